// Picks the view that the address names. Each gets a signal that ends its work when the user moves on.

import { showAccount } from "./account.js";
import { showAlarms } from "./alarms.js";
import { h } from "./dom.js";
import { showEvents } from "./events.js";
import { showFleet } from "./fleet.js";
import { showReplays } from "./replays.js";
import { isOffline, pause, showConnection } from "./service.js";
import { showStructure } from "./structure.js";

const VIEWS = [
  [/^#\/structures\/(.+)$/, (page, signal, name) => showStructure(page, signal, decodeURIComponent(name))],
  [/^#\/((?:events|replays)\/\d+)$/, showAccount],
  [/^#\/alarms$/, showAlarms],
  [/^#\/events$/, showEvents],
  [/^#\/replays$/, showReplays],
  [/^/, showFleet],
];

const main = document.querySelector("main");
let leaving;

async function show() {
  leaving?.abort();
  const { signal } = (leaving = new AbortController());
  const [pattern, view] = VIEWS.find(([pattern]) => pattern.test(location.hash));
  const section = ["alarms", "events", "replays"].find((name) => location.hash.startsWith(`#/${name}`)) ?? "";
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  const page = h("div");
  main.replaceChildren(page);
  try {
    await view(page, signal, pattern.exec(location.hash)[1]);
    if (!signal.aborted) showConnection(null);
  } catch (error) {
    if (signal.aborted) return;
    if (error.status < 500 || !isOffline(error)) return page.replaceChildren(h("h1", "This cannot be shown"), h("p", error.message));
    showConnection("The service does not answer. Trying again.");
    await pause(2000);
    if (!signal.aborted) show();
  }
}

addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
show();
