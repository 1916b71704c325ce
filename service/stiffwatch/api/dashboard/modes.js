// The modes that ambient motion last showed. Their shapes are drawn as reporting/mode_shapes.py draws them.

import { h, table } from "./dom.js";
import { halfWidth } from "./words.js";

const [WIDTH, ROW] = [220, 13];
// Left, top, width and height of the outline, and where a value of 1 moves a sensor.
const FRAMES = { bridge: [20, 42, 180, 44, 14, -34], building: [80, 8, 60, 134, 60, 0] };

export function modeList(modes, description) {
  const followed = modes.some(({ number }) => number);
  const ranged = (value, sd, digits) => h("td.whole", value.toFixed(digits), h("span.faint", ` ± ${halfWidth(sd).toFixed(digits)}`));
  const rows = modes.map(({ number, frequency_hz, frequency_sd, damping_ratio, damping_sd, expected_hz }) => {
    const percent = 100 * (frequency_hz / expected_hz - 1);
    return h("tr", followed && h("th", { scope: "row" }, String(number)),
      ranged(frequency_hz, frequency_sd, 3), ranged(100 * damping_ratio, 100 * damping_sd, 1),
      followed && h("td.whole", `${percent < 0 ? "−" : "+"}${Math.abs(percent).toFixed(1)} %`));
  });
  const slant = description.layout?.kind === "bridge" ? " Motion across the deck is drawn at a slant." : "";
  return [
    table([followed && "Mode", "Frequency (Hz)", "Damping (%)", followed && "Against expected"].filter(Boolean), rows),
    h(".shapes", modes.map((mode) => h("div", h("b", `${mode.frequency_hz.toFixed(2)} Hz`), drawShape(description, mode.shape)))),
    h("p.faint", `Ranges are 95 %. A dot is a sensor's motion, against the largest.${slant}`),
  ];
}

function node(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat());
  return made;
}

const dot = (name, [cx, cy]) => node("circle", { cx, cy, r: 3, "data-sensor": name });
const path = (kind, ...lines) => node("path", { class: kind, d: lines.map((corners) => `M${corners.join("L")}`).join("") });

// Where a sensor has no place, each gets a bar.
function drawShape({ layout, channels }, shape) {
  const sensors = channels.filter(({ name }) => Object.hasOwn(shape, name)).map(({ name, point }) => ({ name, point, value: shape[name] }));
  const [height, parts] = layout && sensors.every(({ point }) => point) ? onOutline(layout, sensors) : bars(sensors);
  const title = node("title", {}, sensors.map(({ name, value }) => `${name} ${value.toFixed(2)}`).join(", "));
  return node("svg", { class: "shape", role: "img", viewBox: `0 0 ${WIDTH} ${height}` }, title, parts);
}

function onOutline({ kind, strokes, supports }, sensors) {
  const [left, top, width, height, dx, dy] = FRAMES[kind];
  const [xs, ys] = [0, 1].map((axis) => strokes.flatMap(({ start, end }) => [start[axis], end[axis]]));
  const share = (at, all) => (at - Math.min(...all)) / (Math.max(...all) - Math.min(...all) || 1);
  const place = ([x, y], value = 0) => [left + width * share(x, xs) + dx * value, top + height * (1 - share(y, ys)) + dy * value];
  // The line joins the sensors of the deck, or those of the floors and the ground.
  const joined = kind === "bridge" ? sensors.filter(({ point }) => !point[1]) : [...sensors, ...Object.values(supports).map((point) => ({ point }))];
  joined.sort((a, b) => a.point[0] - b.point[0] || a.point[1] - b.point[1]);
  return [top + height + 12, [
    path("outline", ...strokes.map(({ start, end }) => [place(start), place(end)])),
    ...(joined.length ? [path("bent", joined.map(({ point, value }) => place(point, value)))] : []),
    ...sensors.flatMap(({ name, point, value }) => [path("stem", [place(point), place(point, value)]), dot(name, place(point, value))]),
  ]];
}

function bars(sensors) {
  const [middle, longest] = [150, 50];
  const rows = sensors.flatMap(({ name, value }, row) => {
    const [y, text] = [ROW * (row + 1) - 3, name.length > 16 ? `${name.slice(0, 15)}…` : name];
    const tip = [middle + longest * value, y];
    return [node("text", { x: middle - longest - 8, y: y + 3, "text-anchor": "end" }, text), path("bent", [[middle, y], tip]), dot(name, tip)];
  });
  return [ROW * sensors.length + 8, [path("outline", [[middle, 2], [middle, ROW * sensors.length + 6]]), ...rows]];
}
