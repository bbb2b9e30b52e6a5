// The table of feeds.

import { actionsButton } from "./actions.js";
import { drawRows, h } from "./dom.js";
import { fixed, told } from "./format.js";
import { tag } from "./reasons.js";
import { age } from "./time.js";

let before = null;

export function drawFeeds(status) {
  drawRows("#feeds", status.feeds.map((feed) => feedRow(status, feed)), "No feeds to show.");
  before = status;
}

function feedRow(status, feed) {
  const earlier = before?.feeds.find((each) => each.name === feed.name);
  const messages = (told(feed, "messages") ?? NaN) - earlier?.messages;
  const rate = messages >= 0 ? (messages * 1e9) / (status.now_ns - before.now_ns) : null;
  const short = feed.state === "up" && feed.streams_live < feed.streams_wanted;
  const state = feed.silent ? "silent" : feed.behind ? "behind" : feed.state;
  // The feed's own time is that of its logon, which says nothing of a silence.
  const isIt = (each) => each.kind === "feed" && each.name === feed.name && each.reason === state;
  const since = state === feed.state ? feed.since_ns : status.troubles.find(isIt)?.since_ns;
  return h(
    "tr",
    h("td.text", { title: `${feed.name} (${feed.venue})` }, h("strong", feed.name)),
    h("td.text", { title: feed.reason }, tag(state)),
    h("td.quiet", age(status.now_ns, since)),
    h(short ? "td.warn" : "td", `${feed.streams_live}/${feed.streams_wanted}`),
    h("td", fixed(rate, 0)),
    h("td", fixed(feed.lag_ms, 1)),
    h(feed.resyncs ? "td" : "td.quiet", fixed(told(feed, "resyncs"), 0)),
    h("td", actionsButton(status, { name: feed.name, feed: feed.name })),
  );
}
