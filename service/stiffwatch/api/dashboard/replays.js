// Uploading a recorded run.

import { card, h, table, update } from "./dom.js";
import { get, ofStructure, post } from "./service.js";
import { priorityBadge, utc } from "./words.js";

export async function showReplays(page, signal) {
  const [{ structures }, { replays }] = await Promise.all([get("structures", { limit: 10000 }, signal), get("replays", {}, signal)]);
  const names = structures.map(({ name }) => name).sort();
  // A run replayed on the wrong structure may give a wrong answer, so none is chosen beforehand.
  const prompt = names.length > 1 && h("option", { value: "" }, "Choose one");
  const structure = h("select", { required: true }, prompt, names.map((name) => h("option", { value: name }, name)));
  const files = h("input", { type: "file", multiple: true, required: true });
  const [button, progress] = [h("button.primary", "Upload and replay"), h("p", { role: "status" })];

  async function onsubmit(event) {
    event.preventDefault();
    const body = new FormData();
    for (const file of files.files) body.append("files", file);
    button.disabled = true;
    update(progress, "Replaying. A short record takes a few seconds.");
    try {
      const { id } = await post(ofStructure(structure.value, "/replays"), body);
      if (!signal.aborted) location.hash = `#/replays/${id}`;
    } catch (error) {
      update(progress, h("span.notice", h("b", "Not replayed. "), error.message));
    }
    button.disabled = false;
  }

  const rows = replays.map((replay) =>
    h("tr", h("th", { scope: "row" }, h("a", { href: `#/replays/${replay.id}` }, replay.records.join(", "))),
      h("td", replay.structure), h("td", priorityBadge(replay.priority)),
      h("td.sentence", replay.finding), h("td.faint.whole", utc(replay.utc))));
  const earlier = table(["Records", "Structure", "Priority", "Finding", "Uploaded"], rows);
  earlier.querySelector("table").classList.add("stacks");
  page.append(
    h("h1", "Replay a recorded run"),
    card("Upload", h("form.upload", { onsubmit },
      h("p.faint", "It starts from the structure file's baseline, and does not touch the live state."),
      h("p.faint", "Choose one file, or one for each channel, up to 256 MB in all."),
      h("label", "Structure", structure), h("label", "Record files", files), h(".buttons", button), progress)),
    card("Earlier uploads", rows.length ? earlier : h("p.faint", "There is none.")));
}
