// The plots. Plotly is large, so it loads only when the first is drawn.

import { h } from "./dom.js";
import { halfWidth } from "./words.js";

const [INK, BLUE, ORANGE, RED, GRID] = ["#1c2733", "#3672ad", "#c96a00", "#b3141f", "#e4e8ec"];
const COLOURS = [BLUE, "#7b4ea3", "#1b8a7a", "#8a6a1f", "#c2477f", "#556270"];
const TRACKING = 2;

let loading;
const plotly = () =>
  (loading ??= new Promise((resolve, reject) => {
    const onerror = () => reject((loading = undefined, new Error("Failed to fetch the charts.")));
    document.head.append(h("script", { src: "static/plotly.js", onload: () => resolve(window.Plotly), onerror }));
  }));

// Plotly reads tags in text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const line = (x, y, style, more) => ({ type: "scatter", mode: "lines", x, y, line: style, showlegend: false, name: "", ...more });
const named = (name) => ({ name: plain(name), showlegend: true });
const known = (values) => values.filter((value) => value != null);

export class Chart {
  constructor(label, height, signal) {
    this.node = h(".chart", { role: "img", "aria-label": label, style: `height:${height}px` });
    this.signal = signal;
    signal.addEventListener("abort", () => window.Plotly?.purge(this.node));
  }

  // `time` gives the axis its title and range.
  async draw({ data, unit, range, shapes = [], empty }, time) {
    const Plotly = await plotly();
    if (this.signal.aborted) return;
    const axis = { gridcolor: GRID, zeroline: false, fixedrange: time.live };
    const blank = !data.some((trace) => trace.y.some((value) => value != null));
    const layout = {
      margin: { l: 56, r: 8, t: 24, b: 36, pad: 4 },
      font: { family: "system-ui, sans-serif", size: 11, color: INK },
      xaxis: { ...axis, title: { text: time.title, standoff: 2 }, range: time.range && [...time.range] },
      yaxis: { ...axis, title: { text: unit, standoff: 10 }, range, fixedrange: true, showticklabels: !blank },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
      showlegend: true,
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
    const rows = [...time.keys()].filter((row) => ratio[row] != null);
    const edge = (sign) => rows.map((row) => ratio[row] + sign * halfWidth(sd[row]));
    const across = rows.map((row) => time[row]);
    const band = { fill: "toself", fillcolor: color + (shown.length > 2 ? "14" : "30"), hoverinfo: "skip" };
    const tracked = ratio.map((value, row) => (status[row] === TRACKING ? value : null));
    return [
      line([...across, ...[...across].reverse()], [...edge(1), ...edge(-1).reverse()], { width: 0 }, band),
      line(time, ratio, { color, width: 1.2, dash: "dot" }, { name: plain(name) }),
      line(time, tracked, { color, width: color === INK ? 3 : 2 }, { ...named(name), hoverinfo: "skip" }),
    ];
  });
  const shapes = [["warning", ORANGE, "dash"], ["critical", RED, "dashdot"]].flatMap(([text, color, dash]) =>
    [...new Set(shown.map(({ limits }) => limits[text]))].map((y) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, dash, width: 1 },
      label: { text, textposition: "start", yanchor: "top", font: { size: 10, color } },
    })),
  );
  const top = Math.max(1.15, ...shown.map(({ ratio }) => Math.max(0, ...known(ratio)) + 0.1));
  return { data, unit: "Stiffness ratio", range: [0, top], shapes };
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
