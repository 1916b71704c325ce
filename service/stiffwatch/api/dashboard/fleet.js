// All structures, the most urgent first.

import { h, update } from "./dom.js";
import { follow } from "./service.js";
import { ageBadge, priorityBadge, simulatedTag, statusBadge, structureLink, valueWithRange } from "./words.js";

const MOST_ROWS = 300;

export function showFleet(page, signal) {
  const [headline, rows, more] = [h(".headline"), h("tbody"), h("p.faint")];
  const search = h("input", { type: "search", placeholder: "Find a structure", "aria-label": "Find a structure", hidden: true, oninput: draw });
  const headings = ["Priority", "Structure", "Weakest element", "Stiffness left (95 % range)", "Data"];
  const head = h("thead", h("tr", headings.map((text) => h("th", { scope: "col" }, text))));
  page.append(headline, h("section.card", h("h2", "By inspection priority", search), h("table.fleet", head, rows), more));
  let latest;
  follow(signal, { limit: 10000 }, { structures: (list) => ((latest = list), draw()) });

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
  const counts = [
    [count((s) => s.priority === "urgent"), "urgent"],
    [count((s) => s.priority === "high"), "high"],
    [count((s) => s.stale), "without fresh data"],
    [count((s) => s.shaking), "shaking now"],
  ].filter(([number]) => number);
  const tally = `Of ${structures.length} structures: ${counts.map((pair) => pair.join(" ")).join(", ") || "all have fresh data"}.`;
  const title = {
    low: "No structure is under an alarm limit",
    unknown: ["The state of ", structureLink(first.name), " is unknown"],
  }[first.priority] ?? ["Inspect ", structureLink(first.name), " first"];
  const reason = first.priority === "low" ? "That measures stiffness only. It does not replace an inspection." : first.reason;
  return h(`.finding.${first.priority}`, h("h1", title), h("p.lead", reason), structures.length > 1 && h("p.faint", tally));
}

function row(s) {
  const unseen = s.unacknowledged_alarms;
  return h(
    `tr${s.stale ? ".is-stale" : ""}`,
    { "data-key": s.name },
    h("td", priorityBadge(s.priority)),
    h("th", { scope: "row" }, structureLink(s.name), simulatedTag(s), s.shaking && h("span.tag", "shaking"),
      unseen > 0 && h("span.tag.unseen", `${unseen} to acknowledge`), s.priority !== "low" && h(".faint", s.reason)),
    h("td", s.weakest_element),
    h("td", valueWithRange({ ratio: s.weakest_ratio, sd: s.weakest_sd, status: s.weakest_status }), " ", statusBadge(s.weakest_status)),
    h("td", ageBadge(s)),
  );
}
