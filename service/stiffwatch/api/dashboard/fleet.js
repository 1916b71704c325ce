// All structures, the most urgent first.

import { h, update } from "./dom.js";
import { follow } from "./service.js";
import { ageBadge, priorityBadge, reasonText, simulatedTag, statusBadge, structureLink, valueWithRange } from "./words.js";

const MOST_ROWS = 300;
const PRIORITIES = ["urgent", "high", "unknown", "medium", "low"];

export function showFleet(page, signal) {
  const [headline, rows, more] = [h(".headline"), h("tbody"), h("p.faint")];
  const label = "Find a structure";
  const search = h("input", { type: "search", placeholder: label, "aria-label": label, hidden: true, oninput: draw });
  const headings = ["Priority", "Structure", "Stiffness as a whole (95 % range)", "Inspect first", "Data"];
  const head = h("thead", h("tr", headings.map((text) => h("th", { scope: "col" }, text))));
  page.append(headline, h("section.card", h("h2", "By inspection priority", search), h("table.fleet", head, rows), more));
  let latest;
  follow(signal, { limit: 10000, alarms: false }, { structures: (list) => ((latest = list), draw()) });

  function draw() {
    const found = latest.structures.filter(({ name }) => name.toLowerCase().includes(search.value.toLowerCase()));
    search.hidden = latest.total < 10;
    update(headline, latest.total ? answer(latest.structures) : h("h1", "No structure is being served"));
    update(rows, found.slice(0, MOST_ROWS).map(row));
    update(more, found.length > MOST_ROWS && `${found.length - MOST_ROWS} more have no higher priority. Search to find one.`);
  }
}

function answer(structures) {
  const [first] = structures;
  const count = (test) => structures.filter(test).length;
  const listed = (pairs) => pairs.filter(([number]) => number).map((pair) => pair.join(" ")).join(", ");
  const priorities = listed(PRIORITIES.map((priority) => [count((s) => s.priority === priority), priority]));
  const feeds = listed([[count((s) => s.stale), "without fresh data"], [count((s) => s.shaking), "shaking now"]]);
  const tally = `${structures.length} structures: ${priorities}. ${feeds || "All have fresh data"}.`;
  const title = {
    low: "No structure has a stiffness alarm",
    unknown: ["The state of ", structureLink(first.name), " is unknown"],
  }[first.priority] ?? ["Inspect ", structureLink(first.name), " first"];
  const reason = first.priority === "low" ? "That does not replace an inspection." : reasonText(first);
  return h(`.finding.${first.priority}`, h("h1", title), h("p.lead", reason), structures.length > 1 && h("p.faint", tally));
}

function row(s) {
  const unseen = s.unacknowledged_alarms;
  return h(
    `tr${s.stale ? ".is-stale" : ""}`,
    { "data-key": s.name },
    h("td", priorityBadge(s.priority)),
    h("th", { scope: "row" }, structureLink(s.name), simulatedTag(s), s.shaking && h("span.tag", "shaking"),
      unseen > 0 && h("span.tag.unseen", `${unseen} to acknowledge`), s.priority !== "low" && h(".faint", reasonText(s))),
    // Before the first sample, the ratio is only the model's.
    s.samples ? h("td", valueWithRange(s.overall), " ", !s.stale && statusBadge(s.overall.status)) : h("td.blank", "–"),
    s.inspect_first ? h("td", s.inspect_first) : h("td.blank", "–"),
    h("td", ageBadge(s)),
  );
}
