// Alarms, and acknowledging them.

import { ask, card, h, reporting, update } from "./dom.js";
import { follow, get, post } from "./service.js";
import { levelBadge, structureLink, utc } from "./words.js";

const KINDS = { stiffness: "Stiffness", sensor: "Sensor fault", silence: "Silent stream", system: "System", coverage: "Unseen shaking" };
const PAGE = 50;

export function showAlarms(page, signal) {
  const [active, past] = [h("div"), h("div")];
  page.append(h("h1", "Alarms"), card("Active", active), card("Past", past));
  let limit = PAGE;
  async function showPast() {
    const { alarms, next } = await get("alarms", { active: false, limit }, signal);
    const more = next && h("button", { onclick: reporting(() => ((limit += PAGE), showPast())) }, "Show more");
    update(past, alarmList(alarms, true, "There is none."), more);
  }
  follow(signal, {}, {
    alarms(list) {
      update(active, alarmList(list.alarms, true, "None is active."), list.next && h("p.faint", "Only the newest are shown."));
      showPast().catch(() => {}); // the stream reports a lost connection
    },
  });
}

export function alarmList(alarms, withStructure, whenEmpty) {
  const weight = (alarm) =>
    alarm.active && 4 * !alarm.acknowledged + 2 * (alarm.level === "critical") + (alarm.kind === "stiffness");
  const items = [...alarms].sort((a, b) => weight(b) - weight(a)).map((alarm) => item(alarm, withStructure));
  return items.length ? h("ul.alarms", items) : h("p.faint", whenEmpty);
}

function item(alarm, withStructure) {
  const over = alarm.kind === "stiffness" && alarm.state === "confirmed" && alarm.ended_utc ? ", since ended or replaced" : "";
  const seen = alarm.acknowledgements.map(({ by, note, utc: when, revision }) =>
    h("p.faint.seen", `✓ Acknowledged by ${by}, ${utc(when)}${revision < alarm.revision ? ", before it changed" : ""}`,
      note && [": ", h("q", note)]));
  return h("li", { "data-key": alarm.id },
    h("div",
      h("p", levelBadge(alarm.level), " ", withStructure && [structureLink(alarm.structure), ": "], alarm.message),
      h("p.faint", `${KINDS[alarm.kind]}, `, h("b", alarm.state), `${over}. Raised ${utc(alarm.raised_utc)}.`),
      seen),
    alarm.active && !alarm.acknowledged && h("button.primary", { onclick: reporting(() => acknowledge(alarm)) }, "Acknowledge"));
}

async function acknowledge(alarm) {
  const answer = await sign("Acknowledge", `${alarm.structure}: ${alarm.message}`, false);
  if (answer) await post(`alarms/${alarm.id}/acknowledge`, { ...answer, revision: alarm.revision });
}

export function sign(action, text, withStiffness) {
  const form = document.querySelector("#signature form");
  form.querySelector("h2").textContent = form.querySelector(".primary").textContent = action;
  form.stiffness.disabled = form.stiffness.parentNode.hidden = !withStiffness;
  form.note.value = "";
  return ask("signature", text);
}
