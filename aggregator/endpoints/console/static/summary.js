// The figures along the top, and the count of troubles in the tab's title.

import { $, draw, h } from "./dom.js";
import { duration } from "./time.js";

export function drawSummary(status) {
  const open = status.feeds.filter((feed) => feed.state !== "closed");
  const up = open.filter((feed) => feed.state === "up" && !feed.silent && !feed.behind).length;
  const troubled = lpsInTrouble(status.troubles);
  const behind = status.subscribers.filter((each) => each.behind).length;
  const slowed = status.subscribers.filter((each) => each.slowed).length;
  const figure = (label, value, tone) => h("span", `${label} `, h(`b.${tone || ""}`, value));
  draw($("#summary"), [
    figure("LPs in trouble", troubled, troubled && "bad"),
    figure("Feeds up", `${up}/${open.length}`, up < open.length && "bad"),
    figure("Disabled", status.disabled.length, status.disabled.length && "bad"),
    figure("Subscribers", status.subscribers.length),
    figure("Behind", behind, behind && "warn"),
    figure("Slowed", slowed, slowed && "warn"),
    figure("Running", duration(status.uptime_s)),
  ]);
  $("h1").title = [status.version, status.commit].filter(Boolean).join(" ");
  document.title = status.troubles.length ? `(${status.troubles.length}) fxagg` : "fxagg";
}

/** A feed in trouble counts as one LP, unless some of its own are counted. */
export function lpsInTrouble(troubles) {
  const names = (kind) => troubles.filter((each) => each.kind === kind).map((each) => each.name);
  const lps = new Set(names("lp"));
  const counted = new Set([...lps].map((lp) => lp.split(":")[0]));
  return lps.size + new Set(names("feed").filter((feed) => !counted.has(feed))).size;
}
