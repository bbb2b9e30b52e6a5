// Polls /api/status, and marks the page when what it shows of that is out of date.

import { Refusal, call } from "./api.js";
import { $ } from "./dom.js";
import { selected } from "./instruments.js";

const POLL_MS = 1000;

const listeners = [];
let whenUnauthorized = () => {};
let polls = 0;
let timer = 0;

/** A listener gets each status, and the scorecards to show, which may be for one pair. */
export const onStatus = (listener) => listeners.push(listener);

/** Polling stops when the token is refused, until `poll` is called again. */
export const onUnauthorized = (listener) => (whenUnauthorized = listener);

/** Ask now, and then each second. Return false if the daemon gave no answer that was of use. */
export async function poll() {
  clearTimeout(timer);
  const turn = ++polls;
  const answer = await read().catch((error) => ({ error }));
  if (turn !== polls) return true;
  const { status, scorecards, error } = answer;
  document.body.dataset.status = error ? "lost" : "live";
  if (error instanceof Refusal && error.status === 401) {
    whenUnauthorized();
    return true;
  }
  timer = setTimeout(poll, POLL_MS);
  if (!error) listeners.forEach((listener) => listener(status, scorecards));
  return !error;
}

async function read() {
  const status = await call("GET", "status", { streams: "troubled" });
  const symbol = $("#one-pair").checked && selected()?.symbol;
  const known = status.books.some((book) => book.symbol === symbol);
  const scored = known ? await call("GET", "status", { streams: "troubled", symbol }) : status;
  return { status, scorecards: scored.scorecards };
}
