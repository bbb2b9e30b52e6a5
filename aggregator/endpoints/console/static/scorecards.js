// The table of LPs and their scores.

import { drawRows, h } from "./dom.js";
import { fixed, told, words } from "./format.js";
import { lpColour, lpLabel } from "./lps.js";
import { switchButton, verbFor } from "./switch.js";
import { duration } from "./time.js";

const MAX_ROWS = 200;
const POOR_UPTIME = 0.95;

const naturally = new Intl.Collator("en", { numeric: true }).compare;
const percent = (share) => (share === null ? "\u2013" : `${(share * 100).toFixed(1)}%`);

export function drawScorecards(status, scorecards) {
  const troubled = new Set(status.troubles.map((each) => each.kind !== "daemon" && each.name));
  const sorted = scorecards.toSorted((a, b) => naturally(a.lp, b.lp));
  const rows = sorted.slice(0, MAX_ROWS).map((score) => scoreRow(status, score, troubled));
  drawRows("#scorecards", rows, "No LP to score yet.");
}

function scoreRow(status, score, troubled) {
  const held = Object.entries(score.held_s).sort(([, a], [, b]) => b - a);
  const heldTexts = held.map(([reason, seconds]) => `${words(reason)} ${duration(seconds)}`);
  const atBest = told(score, "at_best");
  const meter = { "--colour": lpColour(score.lp), "--share": percent(atBest ?? 0) };
  const isTroubled = troubled.has(score.lp) || troubled.has(score.lp.split(":")[0]);
  return h(
    "tr",
    h(isTroubled ? "td.text.warn" : "td.text", lpLabel(score.lp)),
    h(score.uptime < POOR_UPTIME ? "td.warn" : "td", percent(score.uptime)),
    h("td", fixed(score.updates_per_s, 0)),
    h("td", fixed(score.spread_bps, 2)),
    h("td.meter", meter, percent(atBest)),
    h("td", fixed(score.lag_ms, 1)),
    h("td.text.quiet", { title: heldTexts.join(", ") }, heldTexts.join(", ")),
    h("td", switchButton(status, verbFor(status, score.lp), score.lp)),
  );
}
