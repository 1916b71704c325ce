// The structure's drawing comes from the service. It is repainted here as reporting/drawing.py paints it.

import { request } from "./service.js";
import { ALARM_MARKS } from "./words.js";

export async function fetchDrawing(route, signal) {
  const text = await (await request(`${route}/drawing.svg`, { signal })).text();
  return document.importNode(new DOMParser().parseFromString(text, "image/svg+xml").documentElement, true);
}

// `groups` names each group's elements. A group stands for them unless each is known.
export function paint(svg, states, groups, channels) {
  const shown = { ...states.elements };
  for (const [name, { elements }] of Object.entries(groups)) {
    if (!states.groups[name] || elements.every((element) => states.elements[element]?.status !== "unknown")) continue;
    for (const element of elements) shown[element] = { ...states.groups[name], ofGroup: true };
  }
  for (const node of svg.querySelectorAll("[data-element]")) {
    if (!shown[node.dataset.element]) continue;
    const { ratio, status, alarm, ofGroup } = shown[node.dataset.element];
    const blank = status === "unknown" && alarm === "none";
    const loss = blank ? 0 : Math.min(Math.max(Math.trunc((1 - ratio.toFixed(2)) * 10 - 1e-9), 0), 4);
    node.setAttribute("class", `element ${status} loss${loss}`);
    const value = ratio.toFixed(2) + (status === "unknown" ? "?" : "");
    for (const label of node.querySelectorAll(".value")) {
      label.textContent = blank ? "?" : ALARM_MARKS[alarm] + (ofGroup ? `(${value})` : value);
    }
    const bar = node.querySelector(".bar");
    bar?.setAttribute("x2", bar.dataset.full * (blank ? 1 : Math.min(ratio, 1)));
  }
  for (const group of channels ? svg.querySelectorAll("[data-channel]") : []) {
    const name = group.dataset.channel;
    group.setAttribute("class", `sensor ${channels[name]}`);
    group.querySelector("title").textContent = `${name}: ${channels[name]}`;
  }
}
