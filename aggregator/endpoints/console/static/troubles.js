// The trouble panel: who is in trouble, why, in which pairs and since when; then the kill switches.

import { actionsButton } from "./actions.js";
import { $, draw, drawText, h } from "./dom.js";
import { choose, displayName } from "./instruments.js";
import { lpLabel } from "./lps.js";
import { meaning, tag } from "./reasons.js";
import { SteadyList } from "./steady.js";
import { switchButton } from "./switch.js";
import { age, moment } from "./time.js";

const MAX_ROWS = 200;
const MAX_PAIRS_NAMED = 2;
// Under a pointer that was left there, ended rows would pile up and push new ones out of sight.
const ABANDONED_MS = 60_000;
const RANKS = { daemon: 0, feed: 1, lp: 2, switch: 3 };

const list = new SteadyList();
const panel = $("#troubles");

let touched = 0;
document.onpointermove = document.onkeydown = () => void (touched = performance.now());

export function drawTroubles(status) {
  const items = [...status.troubles, ...status.disabled.map(asTrouble)].map(asItem);
  const rows = list.update(items, isInUse());
  const counts = [
    status.troubles.length && `${status.troubles.length} now`,
    status.disabled.length && `${status.disabled.length} disabled`,
    rows.length > MAX_ROWS && `the first ${MAX_ROWS} are listed`,
  ];
  drawText($("#trouble-count"), counts.filter(Boolean).join(", "));
  panel.dataset.troubled = status.troubles.length > 0;
  drawList(status, rows.slice(0, MAX_ROWS));
}

function isInUse() {
  const held = panel.matches(":hover, :has(:focus-visible)") || $(":popover-open, dialog[open]");
  return held && performance.now() - touched < ABANDONED_MS;
}

function asTrouble({ name, symbol, by, since_ns }) {
  const detail = `turned off by ${by || "an operator"}`;
  const instruments = symbol ? [symbol] : [];
  return { kind: "switch", name, symbol, reason: "disabled", detail, since_ns, instruments };
}

function asItem(trouble) {
  const { kind, name, reason, symbol } = trouble;
  // A switch never takes another's row, where a click on Enable would mean something else.
  const subject = JSON.stringify(kind === "switch" ? [name, symbol] : [name]);
  return { ...trouble, subject, key: `${subject} ${kind} ${reason}`, rank: RANKS[kind] ?? 0 };
}

function drawList(status, rows) {
  const blind = !status.feeds.length && !status.scorecards.length;
  const none = blind
    ? h("li.none", "This client sees no feed or LP.")
    : h("li.none.good", "No LP or feed is in trouble, and nothing is disabled.");
  const drawn = rows.map((row) =>
    troubleRow(status, row, () => {
      row.expanded = !row.expanded;
      drawList(status, rows);
    }),
  );
  draw($("#troubles ul"), drawn.length ? drawn : [none]);
}

function troubleRow(status, { item, gone, expanded }, toggle) {
  const { kind, name, reason, detail, since_ns } = item;
  const why = detail || meaning(reason);
  const more = { onclick: toggle, "aria-expanded": String(Boolean(expanded)) };
  return h(
    `li.${gone ? "gone" : "current"}.${expanded ? "expanded" : ""}`,
    h(
      "span.what",
      h("strong.who", { title: name }, kind === "lp" ? lpLabel(name) : name),
      tag(reason, gone ? "idle" : undefined),
      h("span.where", pairs(item, expanded, more)),
    ),
    gone ? h("b.age.quiet", "ended") : h("b.age", age(status.now_ns, since_ns)),
    h("button.why.plain", { ...more, title: why }, why),
    h("time", since_ns > 0 && `since ${moment(status.now_ns, since_ns)}`),
    h("span.act", !gone && action(status, item)),
  );
}

function pairs({ kind, instruments }, expanded, more) {
  if (!instruments.length) return kind !== "daemon" && "all pairs";
  const named = (expanded ? instruments : instruments.slice(0, MAX_PAIRS_NAMED)).map(displayName);
  const others = instruments.length - named.length;
  return [
    h("span.named", named.map((name) => h("button.plain", { onclick: () => choose(name) }, name))),
    others > 0 && h("button.more.plain", more, `+${others}`),
  ];
}

function action(status, { kind, name, feed, symbol, instruments }) {
  if (kind === "switch") return switchButton(status, "enable", name, symbol);
  const symbols = [...new Set(instruments.map((each) => each.split("@")[0]))];
  return (feed || kind !== "daemon") && actionsButton(status, { name, feed, symbols });
}
