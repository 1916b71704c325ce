// The four plots of a structure, live or from a record, with the choices of what they show.

import { Chart, frequencyFigure, inputFigure, responseFigure, stiffnessFigure } from "./charts.js";
import { card, h } from "./dom.js";

const MOST_ELEMENTS = 6;

export class Plots {
  // `changed` is called when the user chooses another element or channel.
  constructor(description, responses, signal, changed) {
    this.limits = description.elements;
    const names = Object.keys(this.limits);
    const all = names.length > MOST_ELEMENTS ? `The weakest ${MOST_ELEMENTS}` : "All elements";
    const choice = (label, ...options) => h("select", { "aria-label": label, onchange: changed }, options);
    const option = (name) => h("option", { value: name }, name);
    this.element = choice("Elements to plot", h("option", { value: "" }, all), names.map(option));
    this.channel = choice("Channel to plot", responses.map(option));
    this.stiffness = new Chart("Stiffness ratios over time", 300, signal);
    this.frequency = new Chart("First frequency over time", 150, signal);
    this.input = new Chart("Ground motion over time", 150, signal);
    this.response = new Chart("Measured and predicted acceleration", 170, signal);
    const forced = description.channels.every((channel) => channel.role !== "ground");
    this.cards = [
      card(["Stiffness", this.element], this.stiffness.node,
        h("p.faint", "Bands are 95 % ranges. A dotted line is held or unknown.")),
      card(forced ? "Force" : "Ground motion", this.input.node),
      card(["Measured against predicted", this.channel], this.response.node),
      card("First frequency", this.frequency.node),
    ];
  }

  drawEstimates({ time, f1_hz, elements }, axis) {
    const lowest = (name) => Math.min(Infinity, ...elements[name].ratio.filter((ratio) => ratio != null));
    const names = Object.keys(this.limits);
    const weakest = [...names].sort((a, b) => lowest(a) - lowest(b)).slice(0, MOST_ELEMENTS);
    const shown = this.element.value ? [this.element.value] : names.filter((name) => weakest.includes(name));
    return Promise.all([
      this.stiffness.draw(stiffnessFigure(time, elements, shown, this.limits), axis),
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
