// How the watch on ambient motion is going, and how far the baseline has been learned.

import { h } from "./dom.js";
import { utc } from "./words.js";

export function learning({ learning: { state, windows, of_windows, reason }, ambient, window_utc }) {
  const bar = h("progress", { max: of_windows, value: windows, "aria-label": "Learning a baseline" });
  const progress = {
    collecting: [h("p", h("b", "Learning a baseline: "), `${windows} of ${of_windows} windows of traffic and wind, five minutes each.`), bar],
    fitting: [h("p", h("b", "Learning a baseline: "), "it counts from the end of the next window."), bar],
    waiting: h("p", h("b", "No baseline is being learned. "), reason),
    failed: h("p", reason),
  }[state];
  const notes = [
    window_utc && `As measured in the window that ended ${utc(window_utc)}.`,
    ambient.message && `Nothing new: ${ambient.message}.`,
    state === "learned" && "The service has learned the baseline by itself.",
  ];
  return h(".learning", progress, h("p.faint", notes.filter(Boolean).join(" ")));
}
