// Alarms, and acknowledging them.

import { ask, card, h, reporting, update } from "./dom.js";
import { follow, get, post } from "./service.js";
import { levelBadge, structureLink, utc } from "./words.js";

const KINDS = {
  stiffness: "Stiffness", sensor: "Sensor fault", silence: "Silent stream", system: "System", coverage: "Unseen shaking", change: "Lasting loss",
};
const PAGE = 50;

export function showAlarms(page, signal) {
  const [active, past] = [h("div"), h("div")];
  page.append(h("h1", "Alarms"), card("Active", active), card("Past", past));
  let limit = PAGE;
  async function showPast() {
    const { alarms, next } = await get("alarms", { active: false, limit }, signal);
    const more = next && h("button", { onclick: reporting(() => ((limit += PAGE), showPast())) }, "Show more");
    update(past, alarmList(alarms, true, "There is none."), more);
  }
  follow(signal, {}, {
    alarms(list) {
      update(active, alarmList(list.alarms, true, "None is active."), list.next && h("p.faint", "Only the newest are shown."));
      showPast().catch(() => {}); // the stream reports a lost connection
    },
  });
}

export function alarmList(alarms, withStructure, whenEmpty) {
  const weight = (alarm) =>
    alarm.active && 4 * !alarm.acknowledged + 2 * (alarm.level === "critical") + (alarm.kind === "stiffness");
  // Each element of a group has the group's alarm. They are shown, and acknowledged, as one.
  const alike = new Map();
  for (const alarm of [...alarms].sort((a, b) => weight(b) - weight(a))) {
    const { id, structure, subject, element, state, message, acknowledged, confirmed_utc, ended_utc } = alarm;
    const key = element && subject !== element ? [structure, state, message, acknowledged, confirmed_utc, ended_utc].join() : id;
    alike.set(key, [...(alike.get(key) ?? []), alarm]);
  }
  const items = [...alike.values()].map((same) => item(same, withStructure));
  return items.length ? h("ul.alarms", items) : h("p.faint", whenEmpty);
}

function item(same, withStructure) {
  const [alarm] = same;
  const over = alarm.kind === "stiffness" && alarm.state === "confirmed" && alarm.ended_utc ? ", since ended or replaced" : "";
  const seen = alarm.acknowledgements.map(({ by, note, utc: when, revision }) =>
    h("p.faint.seen", `✓ Acknowledged by ${by}, ${utc(when)}${revision < alarm.revision ? ", before it changed" : ""}`,
      note && [": ", h("q", note)]));
  return h("li", { "data-key": alarm.id },
    h("div",
      h("p", levelBadge(alarm.level), " ", withStructure && [structureLink(alarm.structure), ": "], alarm.message),
      h("p.faint", `${KINDS[alarm.kind]}, `, h("b", alarm.state), `${over}. Raised ${utc(alarm.raised_utc)}.`),
      seen),
    alarm.active && !alarm.acknowledged && h("button.primary", { onclick: reporting(() => acknowledge(same)) }, "Acknowledge"));
}

async function acknowledge(same) {
  const [alarm] = same;
  const answer = await sign("Acknowledge", `${alarm.structure}: ${alarm.message}`, false);
  for (const { id, revision } of answer ? same : []) await post(`alarms/${id}/acknowledge`, { ...answer, revision });
}

export function sign(action, text, withStiffness) {
  const form = document.querySelector("#signature form");
  form.querySelector("h2").textContent = form.querySelector(".primary").textContent = action;
  form.stiffness.disabled = form.stiffness.parentNode.hidden = !withStiffness;
  form.note.value = "";
  return ask("signature", text);
}
