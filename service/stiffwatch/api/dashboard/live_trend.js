// A served structure's trend, kept up to date, over a span that the user chooses.

import { h, reporting } from "./dom.js";
import { download, get, ofStructure, repeat } from "./service.js";
import { Trend } from "./trend.js";

const DAY_MS = 86_400_000;
const SPANS = { All: "", Year: 365, Month: 30, Week: 7, Day: 1 }; // days
const MOST_POINTS = 1500;
const MOST_EVENTS = 200; // the newest
const STORED_MS = 3000; // by when a window or an event that the stream has told of is in the store

export class LiveTrend {
  // Give it each new estimate as `live`.
  constructor(name, description, signal) {
    const route = ofStructure(name, "/windows");
    const chosen = reporting(() => (this.trend.revision++, this.draw()));
    const options = Object.entries(SPANS).map(([text, value]) => h("option", { value }, text));
    const span = h("select", { "aria-label": "Span of the trend", onchange: chosen }, options);
    const start = () => (span.value && this.live?.utc ? new Date(Date.parse(this.live.utc) - span.value * DAY_MS).toISOString() : null);
    const save = h("button", { onclick: reporting(() => download(route, { format: "csv", start: start() })) }, "↓ CSV");
    this.trend = new Trend(description, signal, chosen, span, save);
    this.card = this.trend.card;
    this.card.hidden = true;

    let asked = 0;
    this.draw = async () => {
      const [{ utc, change }, first, mine] = [this.live, start(), ++asked];
      const [{ points, total }, { events }] = await Promise.all([
        get(route, { start: first, points: MOST_POINTS }, signal),
        get("events", { structure: name, limit: MOST_EVENTS }, signal),
      ]);
      if (mine !== asked) return;
      this.card.hidden &&= !total;
      if (!this.card.hidden) await this.trend.draw({ points, total, shakings: events, change }, first && [{ utc: first }, { utc }]);
    };

    let [state, since, settled] = [null, 0, false];
    repeat(signal, 1000, async () => {
      if (!this.live) return;
      const now = [this.live.ambient.windows, this.live.shaking, this.live.change?.began_utc].join();
      if (now !== state) [state, since, settled] = [now, Date.now(), false];
      if (settled) return;
      const late = Date.now() > since + STORED_MS;
      await this.draw();
      settled = late;
    });
  }
}
