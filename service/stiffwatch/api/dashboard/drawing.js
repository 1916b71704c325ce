// The structure's drawing comes from the service. It is repainted here as reporting/drawing.py paints it.

import { request } from "./service.js";
import { ALARM_MARKS, ratioText } from "./words.js";

export async function fetchDrawing(route, signal) {
  const text = await (await request(`${route}/drawing.svg`, { signal })).text();
  return document.importNode(new DOMParser().parseFromString(text, "image/svg+xml").documentElement, true);
}

export function paint(svg, elements, channels) {
  for (const group of svg.querySelectorAll("[data-element]")) {
    const element = elements[group.dataset.element];
    if (!element) continue;
    const loss = Math.min(Math.max(Math.trunc((1 - element.ratio.toFixed(2)) * 10 - 1e-9), 0), 4);
    group.setAttribute("class", `element ${element.status} loss${loss}`);
    group.querySelector(".value").textContent = ALARM_MARKS[element.alarm] + ratioText(element);
    const bar = group.querySelector(".bar");
    bar?.setAttribute("x2", bar.dataset.full * Math.min(element.ratio, 1));
  }
  for (const group of channels ? svg.querySelectorAll("[data-channel]") : []) {
    const name = group.dataset.channel;
    group.setAttribute("class", `sensor ${channels[name]}`);
    group.querySelector("title").textContent = `${name}: ${channels[name]}`;
  }
}
