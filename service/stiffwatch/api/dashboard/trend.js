// Months of ambient motion: ratios, a frequency and the temperatures, with the shaking and any lasting loss marked.

import { Chart, modeFigure, temperatureFigure, trendFigure, uprights } from "./charts.js";
import { card, h, update } from "./dom.js";
import { WHOLE } from "./words.js";

// The first and the last moment of an axis that holds all of these, with a margin.
function around(moments, dated) {
  if (!moments.length) return undefined;
  const seconds = moments.map(({ time, utc }) => (dated ? Date.parse(utc) / 1000 : time));
  const [first, last] = [Math.min(...seconds), Math.max(...seconds)];
  const margin = Math.max(0.02 * (last - first), 60);
  return [first - margin, last + margin].map((time) => ({ time, utc: new Date(1000 * time).toISOString() }));
}

export class Trend {
  // `changed` is called when the user chooses another part or mode. `controls` go in the heading.
  constructor(description, signal, changed, ...controls) {
    this.description = description;
    this.revision = 1; // raise it to undo the user's zoom
    const choice = (label, options) =>
      h("select", { "aria-label": label, onchange: changed, hidden: options.length < 2 }, options.map(([value, text]) => h("option", { value }, text)));
    const parts = Object.keys({ ...description.groups, ...description.elements }).map((name) => [name, name]);
    const modes = description.followed_hz.map((hz, place) => [place + 1, `Mode ${place + 1}, ${hz.toFixed(2)} Hz`]);
    this.part = choice("Part in the trend", [["", "The whole and the weakest part"], ...parts]);
    this.mode = choice("Mode in the trend", [...modes, ["", "All modes"]]);
    this.ratios = modes.length > 0 && new Chart("Trend of the stiffness", 210, signal);
    this.frequencies = new Chart("Trend of the frequencies", modes.length ? 170 : 300, signal);
    this.temperatures = description.thermometers.length > 0 && new Chart("Trend of the temperatures", 140, signal);
    this.note = h("p.faint");
    this.card = card(["Trend", h("span.choices", controls)], h(".choices", this.ratios && this.part, this.mode),
      [this.ratios, this.frequencies, this.temperatures].map((chart) => chart && chart.node), this.note);
    this.card.classList.add("trend");
  }

  // `points` are windows, and `shakings` moments. `span` holds the first and the last to show; by default, all are.
  async draw({ points, total, shakings, change }, span) {
    const began = change && { time: change.began_time, utc: change.began_utc && new Date(1000 * change.began_utc).toISOString() };
    const dated = [...points, ...shakings].every(({ utc }) => utc);
    // Dates stay text, since Plotly would show a number in the reader's own time zone.
    const place = ({ time, utc }) => (dated ? utc?.slice(0, 19) : time / 3600);
    points = points.toSorted((a, b) => (place(a) > place(b)) - (place(a) < place(b)));
    const [x, range] = [points.map(place), (span ?? around([...points, ...shakings], dated))?.map(place)];
    const shown = (moments) => moments.map(place).filter((at) => at != null && range && range[0] <= at && at <= range[1]);
    const [shaken, changes] = [shown(shakings), shown(began ? [began] : [])];
    const axis = { title: dated ? "" : "Hours of record", type: dated ? "date" : "linear", range, live: false, revision: this.revision };
    const draw = (chart, figure) =>
      chart && chart.draw({ ...figure, shapes: [...(figure.shapes ?? []), ...uprights(shaken, changes)], empty: "Not measured in this span" }, axis);
    update(this.note, `A dot is a window of ambient motion${total > points.length ? `: ${points.length} of ${total} are shown` : ""}.`,
      dated && " Dates are UTC.",
      this.ratios && " Ratios have their 95 % band. Expected is the sound structure's frequency in that weather.",
      shaken.length > 0 && " A dotted upright line is shaking.", changes.length > 0 && " The red upright line is where the lasting loss began.");
    await Promise.all([
      draw(this.ratios, trendFigure(x, this.curves(points))),
      draw(this.frequencies, modeFigure(x, points.map(({ modes }) => modes), Number(this.mode.value))),
      draw(this.temperatures, temperatureFigure(x, points.map(({ temperatures }) => temperatures), this.description.thermometers)),
    ]);
  }

  curves(points) {
    const { overall, groups, elements } = this.description;
    const limits = { ...groups, ...elements };
    const latest = points.findLast(({ ratios }) => Object.keys(ratios).length)?.ratios ?? {};
    const weakest = Object.keys(limits).filter((name) => latest[name]).sort((a, b) => latest[a].ratio - latest[b].ratio)[0];
    const part = this.part.value || weakest;
    const curve = (key, name, limits) => ({ name, limits, values: points.map(({ ratios }) => ratios[key]) });
    // The whole goes by another name if an element has its own.
    const whole = limits.overall ? Object.keys(latest).find((name) => !limits[name]) : "overall";
    return [curve(whole, WHOLE, overall), ...(part ? [curve(part, part, limits[part])] : [])];
  }
}
