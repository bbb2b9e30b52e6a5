// The panels that come from /api/status: the summary, feeds, what is held and why, and scorecards.

import { $, draw, drawRows, h } from "./dom.js";
import { duration, instrumentName, lpColour, lpLabel } from "./format.js";

const MAX_PAIRS_NAMED = 4;
const MAX_ROWS = 200;
const TONES = { up: "good", closed: "idle", down: "bad", parked: "bad", disabled: "bad" };

const tag = (word) => h(`span.tag.${TONES[word] ?? "warn"}`, word.replaceAll("_", " "));
const told = (record, key) => (record.withheld?.includes(key) ? null : record[key]);
const fixed = (value, places) => value?.toFixed(places) ?? "\u2013";
const percent = (share) => (share === null ? "\u2013" : `${(share * 100).toFixed(1)}%`);
const since = (status, ns) => (ns ? duration((status.now_ns - ns) / 1e9) : "\u2013");

/** `before` is the status before this one, from which rates are worked out. */
export function drawHealth(status, before, scorecards) {
  const hidden = "This client does not see feeds or LPs.";
  drawSummary(status);
  const feeds = status.feeds.map((feed) => feedRow(status, before, feed));
  drawRows("#feeds", feeds, "No feeds to show.");
  const troubles = troubleRows(status).slice(0, MAX_ROWS);
  const blind = !status.feeds.length && !status.scorecards.length;
  drawRows("#troubles", troubles, blind ? hidden : "Nothing is held, down or disabled.");
  const scores = scorecards.slice(0, MAX_ROWS).map((score) => scoreRow(status, score));
  drawRows("#scorecards", scores, "No LP to score yet.");
}

function drawSummary(status) {
  const open = status.feeds.filter((feed) => feed.state !== "closed");
  const up = open.filter((feed) => feed.state === "up" && !feed.silent && !feed.behind).length;
  const guarded = status.holds.filter((hold) => !hold.reasons.includes("disabled"));
  const held = new Set(guarded.map((hold) => hold.lp)).size;
  const behind = status.subscribers.filter((each) => each.behind).length;
  const slowed = status.subscribers.filter((each) => each.slowed).length;
  const figure = (label, value, tone) => h("span", `${label} `, h(`b.${tone || ""}`, value));
  draw($("#summary"), [
    figure("Feeds up", `${up}/${open.length}`, up < open.length && "bad"),
    figure("LPs held", held, held && "warn"),
    figure("Disabled", status.disabled.length, status.disabled.length && "bad"),
    figure("Subscribers", status.subscribers.length),
    figure("Behind", behind, behind && "warn"),
    figure("Slowed", slowed, slowed && "warn"),
    figure("Running", duration(status.uptime_s)),
  ]);
}

function feedRow(status, before, feed) {
  const earlier = before?.feeds.find((each) => each.name === feed.name);
  const messages = (told(feed, "messages") ?? NaN) - earlier?.messages;
  const rate = messages >= 0 ? (messages * 1e9) / (status.now_ns - before.now_ns) : null;
  const short = feed.state === "up" && feed.streams_live < feed.streams_wanted;
  return h(
    "tr",
    h("td.text", { title: feed.venue }, h("strong", feed.name)),
    h("td.text", tag(feed.silent ? "silent" : feed.behind ? "behind" : feed.state)),
    h("td.quiet", since(status, feed.since_ns)),
    h(short ? "td.warn" : "td", `${feed.streams_live}/${feed.streams_wanted}`),
    h("td", fixed(rate, 0)),
    h("td", fixed(feed.lag_ms, 1)),
    h(feed.resyncs ? "td" : "td.quiet", fixed(told(feed, "resyncs"), 0)),
    h("td", toggle(status, feed.name)),
  );
}

function troubleRows(status) {
  const row = (who, tags, detail, action) =>
    h("tr", h("td.text", who), h("td.text", tags), h("td.text.detail", detail), h("td", action));
  const notUp = status.feeds.filter((feed) => feed.state !== "up");
  const streams = status.streams.filter(
    (stream) => stream.state !== "live" && !notUp.some((feed) => feed.name === stream.feed),
  );
  const holds = status.holds
    .map((hold) => ({ ...hold, reasons: hold.reasons.filter((why) => why !== "disabled") }))
    .filter((hold) => hold.reasons.length);
  const { journal, cluster } = status;
  const parts = [
    journal?.recording === false && ["Journal", "down", journal.reason],
    cluster?.connected === false && ["NATS", "down", cluster.reason],
    ...(cluster?.peers ?? []).map(
      (peer) => peer.state !== "live" && [`Node ${peer.node}`, peer.state, peer.feeds.join(", ")],
    ),
  ].filter(Boolean);
  return [
    ...parts.map(([name, state, detail]) => row(h("strong", name), tag(state), detail)),
    ...notUp.map((feed) => row(h("strong", feed.name), tag(feed.state), feed.reason)),
    ...status.disabled.map(({ name, symbol, by, since_ns }) => {
      const detail = [symbol ?? "All pairs", ", for ", since(status, since_ns), by && `, by ${by}`];
      const action = button(status, "enable", name, symbol);
      return row(h("strong", name), tag("disabled"), detail, action);
    }),
    ...grouped(holds, (hold) => [hold.lp, hold.reasons]).map(([hold, pairs]) =>
      row(lpLabel(hold.lp), hold.reasons.map(tag), pairs),
    ),
    ...grouped(streams, (each) => [each.feed, each.state, each.reason]).map(
      ([{ feed, state, reason }, pairs]) =>
        row(h("strong", feed), tag(state), [pairs, reason && `: ${reason}`]),
    ),
  ];
}

/** Put the pairs that share a trouble on one line. */
function grouped(records, trouble) {
  const groups = new Map();
  for (const record of records) {
    const key = JSON.stringify(trouble(record));
    if (!groups.has(key)) groups.set(key, [record, new Set()]);
    groups.get(key)[1].add(instrumentName(record));
  }
  return [...groups.keys()].sort().map((key) => {
    const [record, pairs] = groups.get(key);
    const named = [...pairs].sort().slice(0, MAX_PAIRS_NAMED).join(", ");
    const more = pairs.size - MAX_PAIRS_NAMED;
    return [record, more > 0 ? `${named} and ${more} more` : named];
  });
}

function scoreRow(status, score) {
  const held = Object.entries(score.held_s)
    .sort(([, a], [, b]) => b - a)
    .map(([reason, seconds]) => `${reason.replace("_", " ")} ${duration(seconds)}`)
    .join(", ");
  const bar = h("span", { "--colour": lpColour(score.lp), "--share": percent(score.at_best) });
  return h(
    "tr",
    h("td.text", lpLabel(score.lp)),
    h(score.uptime < 0.95 ? "td.warn" : "td", percent(score.uptime)),
    h("td", fixed(score.updates_per_s, 0)),
    h("td", fixed(score.spread_bps, 2)),
    h("td", percent(told(score, "at_best"))),
    h("td.spare", h("div.meter", bar)),
    h("td", fixed(score.lag_ms, 1)),
    h("td.text.detail", held),
    h("td", toggle(status, score.lp)),
  );
}

function toggle(status, name) {
  const off = status.disabled.some((each) => each.name === name && each.symbol === null);
  return button(status, off ? "enable" : "disable", name);
}

function button(status, verb, name, symbol) {
  const data = { "data-verb": verb, "data-name": name, "data-symbol": symbol ?? undefined };
  const label = verb === "enable" ? "Enable" : "Disable";
  return status.client.operator && h(`button.${verb}`, data, label);
}
