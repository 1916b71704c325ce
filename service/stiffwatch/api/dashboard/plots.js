// The four plots of a structure, live or from a record, with the choices of what they show.

import { Chart, frequencyFigure, inputFigure, responseFigure, stiffnessFigure } from "./charts.js";
import { card, h } from "./dom.js";
import { WHOLE } from "./words.js";

const MOST_PARTS = 6; // the weakest

export class Plots {
  // `changed` is called when the user chooses another element or channel.
  constructor(description, responses, signal, changed) {
    this.description = description;
    const names = [...Object.keys(description.groups), ...Object.keys(description.elements)];
    const choice = (label, ...options) => h("select", { "aria-label": label, onchange: changed }, options);
    const option = (name) => h("option", { value: name }, name);
    this.element = choice("Parts to plot", h("option", { value: "" }, "The whole and the known parts"), names.map(option));
    this.channel = choice("Channel to plot", responses.map(option));
    this.stiffness = new Chart("Stiffness ratios over time", 300, signal);
    this.frequency = new Chart("First frequency over time", 150, signal);
    this.input = new Chart("Ground motion over time", 150, signal);
    this.response = new Chart("Measured and predicted acceleration", 170, signal);
    const forced = description.channels.every((channel) => channel.role !== "ground");
    const input = card(forced ? "Force" : "Ground motion", this.input.node);
    // With no model nothing is predicted, and the stiffness changes only from window to window.
    if (!names.length) this.cards = description.channels.some(({ role }) => role !== "response") ? [input] : [];
    else this.cards = [
      card(["Stiffness", this.element], this.stiffness.node,
        h("p.faint", "Bands are 95 % ranges. A dotted line is held or unknown.")),
      input,
      card(["Measured against predicted", this.channel], this.response.node),
      card("First frequency", this.frequency.node),
    ];
  }

  drawEstimates({ time, f1_hz, overall, groups, elements }, axis) {
    const { description } = this;
    const [curves, limits] = [{ ...groups, ...elements }, { ...description.groups, ...description.elements }];
    const names = Object.keys(curves);
    const isKnown = (name) => curves[name].status.at(-1) > 0;
    // A group stands for its elements unless each is known.
    const hidden = Object.keys(groups).flatMap((name) => (limits[name].elements.every(isKnown) ? name : limits[name].elements));
    const lowest = (name) => Math.min(Infinity, ...curves[name].ratio.filter((ratio) => ratio != null));
    const known = names.filter((name) => !hidden.includes(name) && (curves[name].status.some(Boolean) || !overall));
    const weakest = known.sort((a, b) => lowest(a) - lowest(b)).slice(0, MOST_PARTS);
    const chosen = this.element.value ? [this.element.value] : names.filter((name) => weakest.includes(name));
    const few = names.length <= MOST_PARTS;
    const shown = chosen.map((name, place) => ({ name, ...curves[name], limits: limits[name], colour: few ? names.indexOf(name) : place }));
    if (overall) shown.unshift({ name: WHOLE, ...overall, limits: description.overall });
    return Promise.all([
      this.stiffness.draw(stiffnessFigure(time, shown), axis),
      this.frequency.draw(frequencyFigure(time, f1_hz), axis),
    ]);
  }

  drawMotion({ inputs, responses }, axis) {
    const response = responses[this.channel.value];
    return Promise.all([this.input.draw(inputFigure(inputs), axis), response && this.response.draw(responseFigure(response), axis)]);
  }

  revealUntil(time) {
    for (const chart of [this.stiffness, this.frequency, this.input, this.response]) chart.revealUntil(time);
  }
}
