// The list of past events.

import { card, h, reporting, table, update } from "./dom.js";
import { follow, get, repeat } from "./service.js";
import { inG, priorityBadge, simulatedTag, structureLink, utc } from "./words.js";

const PAGE = 50;

export function showEvents(page, signal) {
  const list = h("div");
  page.append(h("h1", "Events"), card("The newest first", list));
  let limit = PAGE;
  async function draw() {
    const { events, next } = await get("events", { limit }, signal);
    const more = next && h("button", { onclick: reporting(() => ((limit += PAGE), draw())) }, "Show more");
    update(list, eventTable(events, true), more);
  }
  repeat(signal, 3000, draw);
  follow(signal, { limit: 1, alarms: false }, {}); // only to show a lost connection
}

export function eventTable(events, full) {
  if (!events.length) return h("p.faint", "No shaking has been recorded yet.");
  // The API lists them as they were stored, and a sender that catches up after an outage stores old ones late.
  const byTime = [...events].sort((a, b) => Date.parse(b.utc) - Date.parse(a.utc));
  const rows = byTime.map(({ id, summary, ...event }) =>
    h("tr", { "data-key": id },
      h("th", { scope: "row" }, h("a", { href: `#/events/${id}` }, utc(event.utc)),
        !event.ended && h("span.tag", "not ended"), full && simulatedTag(event)),
      full && h("td", structureLink(event.structure)),
      h("td", priorityBadge(summary.priority)),
      h("td.whole", { "data-label": "Peak ground" }, inG(summary.peak_ground_acceleration)),
      full && h("td.sentence", summary.finding)));
  const node = table(["Triggered", full && "Structure", "Priority", "Peak ground", full && "Finding"].filter(Boolean), rows);
  node.querySelector("table").classList.toggle("stacks", full);
  return node;
}
