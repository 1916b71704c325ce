// One structure, live.

import { alarmList, sign } from "./alarms.js";
import { card, h, reporting, table, update } from "./dom.js";
import { fetchDrawing, paint } from "./drawing.js";
import { eventTable } from "./events.js";
import { learning } from "./learning.js";
import { LiveTrend } from "./live_trend.js";
import { modeList } from "./modes.js";
import { Plots } from "./plots.js";
import { download, follow, get, ofStructure, post, repeat } from "./service.js";
import {
  ageBadge, baselineText, duration, faultText, hasModel, levelBadge, priorityBadge, range, ratioText, reasonText, simulatedTag, statusBadge,
  subjects, utc,
} from "./words.js";

const SPAN = 60; // s of estimates that are plotted
const STATUSES = ["unknown", "holding", "tracking"];
const names = ({ elements, groups }) => Object.keys({ ...elements, ...groups }).join();
const MEANINGS = {
  tracking: "Tracking: the present motion shows the ratio.",
  holding: "Holding: the last value that motion showed.",
  unknown: "Unknown: only the range is known.",
};

export async function showStructure(page, signal, name) {
  const route = ofStructure(name);
  const [description, svg] = await Promise.all([get(route, {}, signal), fetchDrawing(route, signal)]);
  const responses = description.channels.filter(({ role }) => role === "response").map((channel) => channel.name);
  const plots = new Plots(description, responses, signal, () => (drawn = null));
  const [heading, notice, elements, alarms, events] = [h(".headline"), h("div"), h("div"), h("div"), h("div")];
  const picture = h(".wide", svg);
  const actions = h(".buttons",
    h("button", { onclick: reporting(() => download(`${route}/history`, { format: "csv" })) }, "Download history"),
    h("button", { onclick: reporting(() => setBaseline(route)) }, "Set a new baseline"));
  const [modes, trend] = [h("div"), new LiveTrend(name, description, signal)];
  const side = h(".side", trend.card, plots.cards);
  page.append(heading, notice, h(".columns",
    h("div", card("Stiffness left", hasModel(description) && picture, elements), card("Alarms", alarms), card("Modes", modes),
      card("Events", events, actions)),
    side));

  let [live, summary, points, drawn, filled, shaken] = [null, null, [], null, false, -Infinity];
  // The trend's plots depend on the modes that are followed.
  let hasBaseline = description.followed_hz.length > 0;
  const followBaseline = () =>
    get(route, {}, signal).then(({ followed_hz }) => followed_hz.join() === description.followed_hz.join() || location.reload(), () => {});
  const showHeadline = () => summary && update(heading, headline(summary, live ?? summary, description));
  follow(signal, { structure: name }, {
    structures: (list) => (([summary] = list.structures), showHeadline()),
    alarms: (list) => update(alarms, alarmList(list.alarms, false, "None is active.")),
    stiffness(latest) {
      if (names(latest) !== names(description)) location.reload();
      if (latest.ambient.has_baseline !== hasBaseline) followBaseline();
      hasBaseline = latest.ambient.has_baseline;
      filled &&= Math.abs(latest.time - live.time) < 5;
      live = latest;
      if (live.samples) points = [...points.filter(({ time }) => time < live.time && time > live.time - SPAN - 10), live];
      paint(svg, live, live.groups, live.channels);
      page.classList.toggle("is-stale", live.stale);
      showHeadline();
      if (live.shaking) shaken = live.time;
      side.classList.toggle("shaken", live.time < shaken + SPAN);
      trend.live = live;
      update(notice, notices(live), changeNotice(live));
      update(modes, learning(live), live.modes.length > 0 && modeList(live.modes, description));
      update(elements, elementTable(live));
    },
  });

  const axis = (seconds) => ({ title: "Seconds before the latest sample", range: [-seconds, 0], live: true });
  repeat(signal, 500, async () => {
    if (!live || drawn === live.samples || !plots.cards.length) return;
    const samples = live.samples;
    if (!filled) {
      const { points: earlier } = await get(`${route}/history`, { limit: 2 * SPAN }, signal);
      [points, filled] = [[...earlier.filter(({ time }) => time < live.time), live], true];
    }
    await plots.drawEstimates(curvesOf(points, live.time, description), axis(SPAN));
    await plots.drawMotion(await get(`${route}/recent`, { channel: plots.channel.value, seconds: 20 }, signal), axis(20));
    if (live.data_age == null || live.data_age > 5) drawn = samples; // by now the last samples have been stored
  });
  repeat(signal, 2000, async () => {
    const list = await get("events", { structure: name, limit: 5 }, signal);
    update(events, eventTable(list.events, false));
  });
}

function headline(summary, { overall, f1_hz }, description) {
  const whole = overall.status !== "unknown" &&
    h("p", "As a whole: ", h("b", ratioText(overall)), ` of its baseline stiffness (95 % range ${range(overall)}).`,
      ` First frequency ${f1_hz.toFixed(2)} Hz.`);
  return h(`.finding.${summary.priority}`,
    h("h1", summary.name, simulatedTag(summary), summary.shaking && h("span.tag", "shaking")),
    h("p.lead", priorityBadge(summary.priority), " ", reasonText(summary)),
    whole,
    h("p.faint", "Data: ", ageBadge(summary), " ", baselineText(description)));
}

function notices(live) {
  if (live.data_age == null) return h("p.notice.stale", h("b", "No data. "), "Nothing is known of this structure yet.");
  if (live.stale) {
    const text = `The latest sample is ${duration(live.data_age)} old. What has happened to the structure since is unknown.`;
    return h("p.notice.stale", h("b", "Stale. "), text);
  }
  const faults = Object.entries(live.channels).filter(([, health]) => health !== "ok");
  const listed = faults.map(([name, health]) => `${name} (${faultText(health)})`).join(", ");
  return listed && h("p.notice", h("b", "Sensor faults. "), `Left out: ${listed}.`);
}

function changeNotice({ change }) {
  if (!change) return null;
  const since = change.began_utc ? ` since about ${utc(new Date(1000 * change.began_utc).toISOString())}` : "";
  const where = change.likeliest ? `, most likely in ${change.likeliest}` : "";
  return h("p.notice.change", h("b", "Changed. "), `Stiffness has been lost${since}${where}. Scatter, shaking and weather do not explain it.`);
}

function elementTable(live) {
  const rows = subjects(live).map(([e, name, members]) =>
    h("tr", h("th", { scope: "row" }, name, " ", levelBadge(e.alarm), members), h("td", h("b", ratioText(e))),
      h("td.faint.whole", range(e)), h("td", statusBadge(live.stale ? "stale" : e.status))));
  const meanings = Object.entries(MEANINGS).filter(([status]) => subjects(live).some(([e]) => e.status === status));
  const notes = [live.hold_reason && `Not learning now: ${live.hold_reason}.`, ...meanings.map(([, text]) => text)];
  return [table(["Part", "Ratio", "95 % range", "Status"], rows), h("p.faint", notes.filter(Boolean).join(" "))];
}

function curvesOf(points, now, description) {
  const curve = (values) => ({
    ratio: values.map((value) => value?.ratio ?? null),
    sd: values.map((value) => value?.sd ?? null),
    status: values.map((value) => STATUSES.indexOf(value?.status ?? "unknown")),
  });
  const curves = (kind) =>
    Object.fromEntries(Object.keys(description[kind]).map((name) => [name, curve(points.map((point) => point[kind][name]))]));
  return {
    time: points.map(({ time }) => time - now),
    f1_hz: points.map(({ f1_hz }) => f1_hz),
    overall: curve(points.map(({ overall }) => overall)),
    groups: curves("groups"),
    elements: curves("elements"),
  };
}

async function setBaseline(route) {
  const text = "Do this after a repair. Every ratio starts again from 1. The history, events and alarms stay.";
  const answer = await sign("Set a new baseline", text, true);
  if (answer) await post(`${route}/baselines`, answer);
}
