// An operator's orders to a feed's session: request its prices again, or log out and on again.

import { h } from "./dom.js";
import { ask } from "./order.js";

const MAX_LPS_NAMED = 8;

export function askToResubscribe({ name, feed, symbols = [] }) {
  const effect = (status, symbol) => {
    const prices = symbol ? `prices for ${symbol}, in every tenor,` : "prices";
    const text =
      `The feed's ${prices} are withdrawn and requested again. ` +
      "They stay out of the book until the LP answers. The session stays up.";
    return [h("p", text), ...others(status, name)];
  };
  ask({ ...order("resubscribe", feed), symbols, effect });
}

export function askToReconnect({ name, feed }) {
  const text =
    "fxagg sends a Logout, then connects and logs on again. All of the feed's prices are " +
    "withdrawn, and stay out of the book until the LP answers.";
  const effect = (status) => [h("p", text), ...others(status, name)];
  ask({ ...order("reconnect", feed), symbols: null, effect });
}

function order(verb, feed) {
  return { verb, name: feed, path: `feeds/${encodeURIComponent(feed)}/${verb}` };
}

/** Warn that the LPs of a shared feed go together. */
function others(status, name) {
  const [feed] = name.split(":");
  const lps = status.scorecards.map((each) => each.lp).filter((lp) => lp.startsWith(`${feed}:`));
  if (name === feed && !lps.length) return [];
  const whole = `This affects the whole feed${name === feed ? "" : `, and not only ${name}`}.`;
  const more = lps.length > MAX_LPS_NAMED ? ` and ${lps.length - MAX_LPS_NAMED} more` : "";
  const named = lps.length ? ` It carries ${lps.slice(0, MAX_LPS_NAMED).join(", ")}${more}.` : "";
  return [h("p.warn", whole + named)];
}
