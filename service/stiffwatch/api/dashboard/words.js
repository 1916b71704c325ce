// How values and states are put. No state is told by colour alone.

import { h } from "./dom.js";

const PRIORITY_MARKS = { urgent: "◆", high: "▲", unknown: "?", medium: "■", low: "–" };
const STATUS_MARKS = { tracking: "▶", holding: "❚❚", unknown: "?", stale: "⊘" };
export const ALARM_MARKS = { none: "", warning: "▲ ", critical: "◆ " };

const mark = (text) => h("span.mark", { "aria-hidden": "true" }, text);

export const priorityBadge = (priority) => h(`span.badge.${priority}`, mark(PRIORITY_MARKS[priority]), priority);
export const levelBadge = (level) => level !== "none" && h(`span.badge.${level}`, mark(ALARM_MARKS[level]), level);
export const statusBadge = (status) => h(`span.status.${status}`, mark(STATUS_MARKS[status]), status);
export const simulatedTag = (item) => item.simulated && h("span.tag", "simulated");

export const halfWidth = (sd) => 1.96 * sd; // of the 95 % range
// Ends that would be equal are rounded outwards, as by `rounded_range` in ranges.py.
export function range({ ratio, sd }) {
  let [low, high] = [100 * Math.max(ratio - halfWidth(sd), 0), 100 * (ratio + halfWidth(sd))];
  if (Math.round(low) === Math.round(high)) [low, high] = [Math.floor(low), Math.max(Math.ceil(high), Math.floor(low) + 1)];
  return `${(Math.round(low) / 100).toFixed(2)}–${(Math.round(high) / 100).toFixed(2)}`;
}
export const ratioText = ({ ratio, status }) => (status === "unknown" ? "?" : ratio.toFixed(2));
export const WHOLE = "As a whole";
export const valueWithRange = (value) => [h("b", ratioText(value)), " ", h("span.faint.whole", range(value))];
export const utc = (moment) => `${moment.slice(0, 10)} ${moment.slice(11, 19)} UTC`;
export const amount = (value, scale, unit) => (value == null ? "not measured" : `${Number((value * scale).toPrecision(3))} ${unit}`);
export const inG = (value) => amount(value, 1 / 9.80665, "g");

// The service's reason must not sound newer than it is.
export const reasonText = ({ reason, alarm, stale }) => reason + (alarm !== "none" && stale ? " The data is stale." : "");

// Each with its heading: the whole, then the groups, then the elements. An earlier release stored only elements.
export function subjects({ overall, groups, elements }) {
  const members = (group) => h(".faint", `${group.elements.join(", ")} together`);
  return [
    ...(overall ? [[overall, h("b", WHOLE)]] : []),
    ...Object.entries(groups).map(([name, group]) => [group, name, members(group)]),
    ...Object.entries(elements).map(([name, element]) => [element, name]),
  ];
}

export const hasModel = ({ elements }) => Object.keys(elements).length > 0;

// With no model, there is no written stiffness to fall back on.
export const baselineText = (description) =>
  description.calibrated ? "" : hasModel(description) ? "Not calibrated: ratios are against the model as written." : "There is no baseline yet, so only the modes are measured.";

export const faultText = (health) => health.replace("_", " ");

export function duration(seconds) {
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

export function ageBadge({ data_age, stale }) {
  if (data_age == null) return h("span.status.stale", mark(STATUS_MARKS.stale), "no data");
  if (stale) return h("span.status.stale", mark(STATUS_MARKS.stale), `stale, ${duration(data_age)}`);
  return h("span.status.fresh", `${data_age < 1 ? "under 1 s" : duration(data_age)} old`);
}

export const structureLink = (name) => h("a", { href: `#/structures/${encodeURIComponent(name)}` }, name);
