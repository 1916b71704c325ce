// A stored event or an uploaded run, which can be played back.

import { card, h, reporting, table, update } from "./dom.js";
import { fetchDrawing, paint } from "./drawing.js";
import { modeList } from "./modes.js";
import { Plots } from "./plots.js";
import { download, get } from "./service.js";
import { Trend } from "./trend.js";
import { amount, baselineText, faultText, hasModel, inG, levelBadge, priorityBadge, simulatedTag, structureLink, subjects, utc, valueWithRange } from "./words.js";

const [STATUSES, LEVELS] = [["unknown", "tracking", "tracking"], ["none", "warning", "critical"]];
const LONGEST_PLAY_SECONDS = 20;

export async function showAccount(page, signal, route) {
  const [account, svg] = await Promise.all([get(`${route}/account`, {}, signal), fetchDrawing(route, signal)]);
  const { summary, description, curves } = account;
  const button = (label, file) => h("button", { onclick: reporting(() => download(`${route}/${file}`)) }, `↓ ${label}`);
  const buttons = [
    button("Report", "report.html"),
    curves && [button("History", "history.csv"), account.kind === "event" && button("Waveforms", "waveforms.csv")],
  ];
  const title = account.utc ? `event of ${utc(account.utc)}` : `replay of ${account.records.map(({ name }) => name).join(", ")}`;
  const [controls, right] = [h(".player"), h("div")];
  page.append(
    h(`.finding.${summary.priority}`,
      h("h1", structureLink(description.name), `: ${title}`, simulatedTag(account)),
      h("p.lead", priorityBadge(summary.priority), " ", summary.finding),
      !account.ended && h("p.faint", "The shaking has not ended, so this is provisional. Reload for the latest."),
      !description.calibrated && h("p.faint", hasModel(description) ? "Not calibrated: a low ratio may be the model's error." : baselineText(description)),
      h(".buttons", buttons)),
    ...account.warnings.map((warning) => h("p.notice", h("b", "Warning. "), warning)),
    h(".columns",
      h("div", hasModel(description) && card("Stiffness left", h(".wide", svg), controls),
        (hasModel(description) || description.calibrated) && card("Before and after", changes(summary)),
        account.modes.length > 0 && card("Modes of the last window", modeList(account.modes, description)),
        card("Shaking", shaking(summary)), card("Sensor faults", faults(account))),
      right));
  if (account.trend) {
    const draw = () => trend.draw({ ...account.trend, change: summary.change });
    const trend = new Trend(description, signal, draw);
    right.append(trend.card);
    await draw();
  }
  if (!curves?.time.length) return right.append(card("Plots", h("p.faint", "The waveforms are no longer kept.")));

  const axis = { title: "Seconds", range: [curves.time[0], curves.time.at(-1)], live: false };
  const draw = () => Promise.all([plots.drawEstimates(curves, axis), plots.drawMotion(curves, axis)]);
  const plots = new Plots(description, Object.keys(curves.responses), signal, draw);
  right.append(...plots.cards);
  await draw();
  const play = player(controls, axis.range, signal, (time) => {
    paint(svg, statesAt(time, curves, summary), summary.groups);
    plots.revealUntil(time);
  });
  if (account.kind === "replay" && hasModel(description) && !matchMedia("(prefers-reduced-motion)").matches) play();
}

function player(place, [start, end], signal, show) {
  const oninput = () => (stop(), move());
  const slider = h("input", { type: "range", min: 0, max: 1000, value: 1000, "aria-label": "Moment shown", oninput });
  const [button, clock] = [h("button", { onclick: () => (timer ? stop() : play()) }), h("output")];
  const step = 1000 / (20 * Math.min(end - start, LONGEST_PLAY_SECONDS));
  let timer;
  function move() {
    const time = slider.value === "1000" ? end : start + ((end - start) * slider.value) / 1000;
    clock.value = `${time.toFixed(1)} s`;
    show(time);
  }
  function stop() {
    timer = clearInterval(timer);
    update(button, "▶ Play");
  }
  function play() {
    let position = slider.value % 1000;
    update(button, "❚❚ Pause");
    timer = setInterval(() => {
      slider.value = position += step;
      move();
      if (position >= 1000) stop();
    }, 50);
  }
  signal.addEventListener("abort", stop);
  place.append(button, slider, clock);
  stop();
  move();
  return play;
}

function statesAt(time, curves, summary) {
  const row = Math.max(curves.time.findLastIndex((each) => each <= time), 0);
  const states = (kind) => Object.fromEntries(Object.entries(summary[kind]).map(([name, change]) => {
    const { ratio, status, alarm } = curves[kind][name] ?? {};
    if (ratio?.[row] == null) return [name, { ...change.before, alarm: change.alarm_before }];
    return [name, { ratio: ratio[row], status: STATUSES[status[row]], alarm: LEVELS[alarm[row]] }];
  }));
  return { elements: states("elements"), groups: states("groups") };
}

function changes(summary) {
  const cell = (value) => h("td", value ? valueWithRange(value) : h("span.faint", "not determined"));
  const alarm = (e) => levelBadge(e.alarm) || (e.highest_alarm !== "none" && h("span.faint.whole", `was ${e.highest_alarm}`));
  const rows = subjects(summary).map(([e, name, members]) =>
    h("tr", h("th", { scope: "row" }, name, " ", alarm(e), members), [e.before, e.lowest, e.after].map(cell)));
  const hertz = [summary.f1_hz_before, summary.f1_hz_lowest, summary.f1_hz_after]
    .map((hz) => h("td.whole", hz ? `${hz.toFixed(2)} Hz` : "–"));
  rows.push(h("tr", h("th", { scope: "row" }, "First frequency"), hertz));
  return [
    table(["Part", "Before", "Lowest", "After"], rows),
    h("p.faint", "Each ratio has its 95 % range. For a “?”, only the range is known. Lowest is while it was tracked."),
  ];
}

function shaking(summary) {
  const drift = ({ displacement, ratio }) =>
    amount(displacement, 1000, "mm") + (ratio ? `, ${(100 * ratio).toFixed(2)} % of the height` : "");
  const facts = [
    ["Length", `${summary.seconds.toFixed(1)} s`],
    ["Peak ground acceleration", inG(summary.peak_ground_acceleration)],
    ["Peak ground velocity", amount(summary.peak_ground_velocity, 100, "cm/s")],
    ...summary.spectral_accelerations.map(({ period, acceleration }) => [`Spectral acceleration at ${period} s`, inG(acceleration)]),
    ...summary.peak_drifts.map((each) => [`Peak drift, ${each.place}`, drift(each)]),
  ];
  return h("table", h("tbody", facts.map(([name, value]) => h("tr", h("th", { scope: "row" }, name), h("td", value)))));
}

function faults({ summary, origin }) {
  const rows = summary.sensor_faults.map(({ channel, fault, first_time, seconds }) =>
    h("tr", h("th", { scope: "row" }, channel), h("td", faultText(fault)),
      h("td", `${(first_time - origin).toFixed(1)} s`), h("td", `${seconds.toFixed(2)} s`)));
  return rows.length ? table(["Channel", "Fault", "First seen", "In all"], rows) : h("p.faint", "None was found.");
}
