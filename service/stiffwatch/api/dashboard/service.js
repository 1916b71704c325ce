// Talking to the public API.

import { ask, h } from "./dom.js";

const RETRY_MS = 1500;
const SILENCE_MS = 6000; // the stream speaks every second

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export const ofStructure = (name, rest = "") => `structures/${encodeURIComponent(name)}${rest}`;
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export async function request(route, { query = {}, headers = {}, ...options } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  for (;;) {
    const token = sessionStorage.getItem("token");
    const authorised = token ? { ...headers, Authorization: `Bearer ${token}` } : headers;
    const reply = await fetch(`api/v1/${route}?${search}`, { ...options, headers: authorised });
    if (reply.ok) return reply;
    const { detail } = await reply.json().catch(() => ({ detail: `The service answers ${reply.status}.` }));
    const needsToken = reply.status === 401 || (reply.status === 403 && token);
    if (!needsToken) throw new Refusal(detail, reply.status);
    if (token !== sessionStorage.getItem("token")) continue;
    const refused = reply.status === 403 ? detail : "That token was not accepted.";
    const reason = token ? refused : "Enter the reading or the operating token.";
    const answer = await ask("token", reason);
    if (!answer) throw new Refusal(reason, reply.status);
    sessionStorage.setItem("token", answer.token.trim());
  }
}

export const get = async (route, query, signal) => (await request(route, { query, signal })).json();

export async function post(route, body) {
  const headers = { "Content-Type": "application/json" };
  const options = body instanceof FormData ? { body } : { body: JSON.stringify(body), headers };
  return (await request(route, { method: "POST", ...options })).json();
}

// A plain link could not carry the token.
export async function download(route, query) {
  const reply = await request(route, { query });
  const name = decodeURIComponent(reply.headers.get("Content-Disposition").split("''")[1]);
  const href = URL.createObjectURL(await reply.blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// Runs `action` again and again until `signal` ends it. The stream is what reports a lost connection.
export async function repeat(signal, ms, action) {
  while (!signal.aborted) {
    if (!document.hidden) await action().catch(unlessOffline);
    await pause(ms);
  }
}

export const isOffline = (error) =>
  error.name === "AbortError" || error instanceof Refusal || /fetch|network|load failed/i.test(error.message);

function unlessOffline(error) {
  if (!isOffline(error)) throw error;
}

// Follows the live stream until `signal` ends it, and connects again whenever it breaks or falls silent.
export async function follow(signal, query, handlers) {
  while (!signal.aborted) {
    const silence = new AbortController();
    let timer;
    const heard = () => {
      clearTimeout(timer);
      timer = setTimeout(() => (document.getElementById("token").open ? heard() : silence.abort()), SILENCE_MS);
    };
    try {
      heard();
      const reply = await request("stream", { query, signal: AbortSignal.any([signal, silence.signal]) });
      for await (const [name, data] of messages(reply)) {
        heard();
        if (name !== "stiffness") showConnection(name === "trouble" ? data.detail : null);
        handlers[name]?.(data);
      }
    } catch (error) {
      unlessOffline(error);
    }
    clearTimeout(timer);
    if (!signal.aborted) showConnection("The service does not answer. Trying again.");
    await pause(RETRY_MS);
  }
}

async function* messages(reply) {
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read; !(read = await reader.read()).done; ) {
    const parts = (rest + read.value).split("\n\n");
    rest = parts.pop();
    for (const [event, data] of parts.map((part) => part.split("\n"))) {
      yield [event.slice("event: ".length), JSON.parse(data.slice("data: ".length))];
    }
  }
}

export function showConnection(problem) {
  const banner = document.getElementById("connection");
  if (problem && banner.hidden) {
    banner.textContent = `Disconnected since ${new Date().toISOString().slice(11, 19)} UTC: what is shown is old. ${problem}`;
  }
  banner.hidden = !problem;
  document.body.classList.toggle("disconnected", Boolean(problem));
}
