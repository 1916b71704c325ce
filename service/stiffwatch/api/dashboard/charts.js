// The plots. Plotly is large, so it loads only when the first is drawn.

import { h } from "./dom.js";
import { halfWidth } from "./words.js";

const [INK, BLUE, ORANGE, RED, GRID] = ["#1c2733", "#3672ad", "#c96a00", "#b3141f", "#e4e8ec"];
const COLOURS = [BLUE, "#7b4ea3", "#1b8a7a", "#8a6a1f", "#c2477f", "#556270"];
const TRACKING = 2;
const LOG_HZ = { type: "log", tickvals: [0.1, 1, 10, 100].flatMap((decade) => [1, 2, 3, 5, 7].map((n) => n * decade)) };

let loading;
const plotly = () =>
  (loading ??= new Promise((resolve, reject) => {
    const onerror = () => reject((loading = undefined, new Error("Failed to fetch the charts.")));
    document.head.append(h("script", { src: "static/plotly.js", onload: () => resolve(window.Plotly), onerror }));
  }));

// Plotly reads tags in text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const line = (x, y, style, more) => ({ type: "scatter", mode: "lines", x, y, line: style, showlegend: false, name: "", ...more });
const dots = (x, y, color, more) => ({ ...line(x, y, {}, more), mode: "markers", marker: { color, size: x.length > 300 ? 3 : 5 } });
const named = (name) => ({ name: plain(name), showlegend: true });
const known = (values) => values.filter((value) => value != null);

export class Chart {
  constructor(label, height, signal) {
    this.node = h(".chart", { role: "img", "aria-label": label, style: `height:${height}px` });
    this.signal = signal;
    signal.addEventListener("abort", () => window.Plotly?.purge(this.node));
  }

  // `time` gives the axis its title, type and range.
  async draw({ data, unit, range, scale, shapes = [], empty }, time) {
    if (!this.node.isConnected) return;
    const Plotly = await plotly();
    if (this.signal.aborted) return;
    const axis = { gridcolor: GRID, zeroline: false, fixedrange: time.live };
    const blank = !data.some((trace) => trace.y.some((value) => value != null));
    const layout = {
      margin: { l: 56, r: 8, t: 24, b: 36, pad: 4 },
      font: { family: "system-ui, sans-serif", size: 11, color: INK },
      xaxis: { ...axis, type: time.type, title: { text: time.title, standoff: 2 }, range: time.range && [...time.range] },
      yaxis: { ...axis, ...scale, title: { text: unit, standoff: 10 }, range, fixedrange: true, showticklabels: !blank },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
      showlegend: true,
      uirevision: time.revision, // the user's zoom lasts for as long as this does
      dragmode: time.live ? false : "zoom",
      annotations: blank ? [{ text: empty ?? "Nothing to show", xref: "paper", yref: "paper", showarrow: false }] : [],
      shapes,
    };
    await Plotly.react(this.node, data, layout, { responsive: true, displayModeBar: false });
  }

  // Hides what lies after `time`, for playing a record back. Redrawing instead would be too slow.
  revealUntil(time) {
    const area = this.node.querySelector(".nsewdrag")?.getBoundingClientRect();
    if (!area) return;
    const [[start, end], box] = [this.node.layout.xaxis.range, this.node.getBoundingClientRect()];
    const share = Math.min(Math.max((time - start) / (end - start), 0), 1);
    const left = area.left - box.left + share * area.width;
    const place = { left, top: area.top - box.top, width: (1 - share) * area.width, height: area.height };
    for (const [name, pixels] of Object.entries(place)) this.node.style.setProperty(`--${name}`, `${pixels}px`);
    this.node.classList.toggle("playing", share < 1);
  }
}

// A line is dotted where its ratio is held or unknown. The whole has no colour of its own.
export function stiffnessFigure(time, shown) {
  const data = shown.flatMap(({ name, ratio, sd, status, colour }) => {
    const color = COLOURS[colour] ?? INK;
    const tracked = ratio.map((value, row) => (status[row] === TRACKING ? value : null));
    return [
      band(time, ratio, sd, color + (shown.length > 2 ? "14" : "30")),
      line(time, ratio, { color, width: 1.2, dash: "dot" }, { name: plain(name) }),
      line(time, tracked, { color, width: color === INK ? 3 : 2 }, { ...named(name), hoverinfo: "skip" }),
    ];
  });
  const top = Math.max(1.15, ...shown.map(({ ratio }) => Math.max(0, ...known(ratio)) + 0.1));
  return { data, unit: "Stiffness ratio", range: [0, top], shapes: levels(shown) };
}

function band(time, ratio, sd, fillcolor) {
  const rows = [...time.keys()].filter((row) => ratio[row] != null);
  const edge = (sign) => rows.map((row) => ratio[row] + sign * halfWidth(sd[row]));
  const across = rows.map((row) => time[row]);
  const style = { fill: "toself", fillcolor, hoverinfo: "skip" };
  return line([...across, ...[...across].reverse()], [...edge(1), ...edge(-1).reverse()], { width: 0 }, style);
}

const levels = (shown) =>
  [["warning", ORANGE, "dash"], ["critical", RED, "dashdot"]].flatMap(([text, color, dash]) =>
    [...new Set(shown.map(({ limits }) => limits[text]))].map((y) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, dash, width: 1 },
      label: { text, textposition: "start", yanchor: "top", font: { size: 10, color } },
    })),
  );

export const uprights = (shakings, changes) =>
  [[shakings, INK, "dot"], [changes, RED, "solid"]].flatMap(([places, color, dash]) =>
    places.map((x) => ({ type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line: { color, dash, width: 1.2 } })),
  );

// The scale has a least range, so that scatter does not look like a loss.
export function trendFigure(x, shown) {
  const ratios = shown.map(({ values }) => values.map((value) => value?.ratio ?? null));
  const data = shown.flatMap(({ name, values }, place) => {
    const color = place ? BLUE : INK;
    return [band(x, ratios[place], values.map((value) => value?.sd), `${color}24`), dots(x, ratios[place], color, named(name))];
  });
  const all = known(ratios.flat());
  const range = [Math.min(0.85, ...all) - 0.05, Math.max(1.05, ...all) + 0.05];
  return { data, unit: "Stiffness ratio", range, shapes: levels(shown).filter(({ y0 }) => y0 > range[0]) };
}

// `modes` are those of each window. With no `number`, all are shown.
export function modeFigure(x, modes, number) {
  const found = modes.flatMap((each, row) => each.filter((mode) => !number || mode.number === number).map((mode) => ({ ...mode, at: x[row] })));
  const [at, measured, expected] = ["at", "frequency_hz", "expected_hz"].map((key) => found.map((mode) => mode[key]));
  if (!number) return { data: [dots(at, measured, BLUE)], unit: "Hz", scale: LOG_HZ };
  const data = [line(at, expected, { color: ORANGE, width: 1 }, named("expected")), dots(at, measured, BLUE, named("measured"))];
  return { data, unit: "Hz", scale: { type: "linear" } };
}

export function temperatureFigure(x, readings, names) {
  const data = names.map((name, place) => dots(x, readings.map((each) => each[name] ?? null), COLOURS.at(-1 - (place % 6)), named(name)));
  return { data, unit: "°C" };
}

export function frequencyFigure(time, f1_hz) {
  const values = known(f1_hz);
  const range = values.length ? [0.9 * Math.min(...values), 1.05 * Math.max(...values)] : undefined;
  return { data: [line(time, f1_hz, { color: BLUE, width: 2 })], unit: "Hz", range };
}

// The scale has a floor, so that a sensor's noise does not look like an earthquake.
function waveRange(series) {
  const peak = Math.max(0.2, ...series.flatMap(known).map(Math.abs));
  return [-1.1 * peak, 1.1 * peak];
}

export function inputFigure(inputs) {
  const [name, curve] = Object.entries(inputs).find(([, curve]) => known(curve.measured).length) ?? [];
  if (!curve) return { data: [], unit: "", empty: "No channel measures it" };
  const data = [line(curve.time, curve.measured, { color: INK, width: 1 }, named(name))];
  return { data, unit: curve.unit, range: waveRange([curve.measured]) };
}

export function responseFigure({ time, measured, predicted, fit }) {
  const share = fit == null ? "" : ` (${Math.floor(100 * fit)} % fit)`;
  const data = [
    line(time, measured, { color: INK, width: 1.6 }, named("measured")),
    line(time, predicted, { color: ORANGE, width: 1 }, named(`predicted${share}`)),
  ];
  return { data, unit: "m/s²", range: waveRange([measured]), empty: "Too little motion to compare" };
}
