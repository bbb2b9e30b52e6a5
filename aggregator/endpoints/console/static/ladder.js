// The depth panel: the best prices of each side, and which LPs make up each.

import { $, drawRows, drawText, h } from "./dom.js";
import { price, scaled, size, spread } from "./format.js";
import { lpColour, lpLabel } from "./lps.js";
import { tag } from "./reasons.js";

export const DEPTH = 7;
// What a name takes besides its text, and what "+19 more" takes. The style sheet has the same.
const NAME_EXTRA_PX = 22;
const MORE_PX = 62;

const ruler = new OffscreenCanvas(1, 1).getContext("2d");
const namesColumn = $("#depth th:last-child");
let room = 0;

export function drawDepth(instrument, book, whyNone) {
  drawText($("#value-date"), book?.value_date && `value ${book.value_date}`);
  if (!book?.bids?.length && !book?.offers?.length) return drawRows("#depth", [], whyNone);
  const [bids, offers] = [levels(book.bids), levels(book.offers)];
  const largest = [...bids, ...offers].reduce((most, { sum }) => (sum > most ? sum : most), 1n);
  const rungs = (side, all) =>
    Array.from({ length: DEPTH }, (_, depth) => rung(book.symbol, side, all[depth], largest));
  const pips = spread(book.symbol, bids[0]?.price, offers[0]?.price);
  const crossing = book.state === "crossed" && instrument.crossing?.map(lpLabel);
  const touch = h(
    "tr.touch",
    h("td", pips && `${pips} pips`),
    h("td.text.names", { colspan: 4 }, book.state !== "ok" && tag(book.state, "bad"), crossing),
  );
  drawRows("#depth", [...rungs("offer", offers).reverse(), touch, ...rungs("bid", bids)]);
}

/** Note how much room there is for names. Call it when the page changes size. */
export function measureLadder() {
  const { fontSize, fontFamily, paddingLeft, paddingRight } = getComputedStyle(namesColumn);
  ruler.font = `${fontSize} ${fontFamily}`;
  room = namesColumn.clientWidth - parseFloat(paddingLeft) - parseFloat(paddingRight);
}

function levels(rows) {
  const all = [];
  let total = 0n;
  for (const [text, amountText, lp] of rows) {
    if (all.at(-1)?.price !== text) all.push({ price: text, sum: 0n, byLp: new Map() });
    const [level, amount] = [all.at(-1), scaled(amountText)];
    level.byLp.set(lp, (level.byLp.get(lp) ?? 0n) + amount);
    level.sum += amount;
    level.total = total += amount;
  }
  return all;
}

function rung(symbol, side, level, largest) {
  if (!level) return h("tr", h("td", { colspan: 5 }));
  const lps = [...level.byLp].sort(([, a], [, b]) => Number(b - a));
  const segments = lps.map(([lp, amount]) => {
    const share = `${Number((amount * 1000n) / largest) / 10}%`;
    return h("span", { "--colour": lpColour(lp), "--share": share });
  });
  const title = lps.map(([lp, amount]) => `${lp} ${size(amount)}`).join("\n");
  return h(
    "tr",
    { title },
    h(`td.${side}`, price(symbol, level.price)),
    h("td", size(level.sum)),
    h("td.quiet", size(level.total)),
    h("td", h("div.stack", segments)),
    h("td.text.names", names(lps.map(([lp]) => lp).filter(Boolean))),
  );
}

/** Name as many LPs as fit whole, since half a name could be another's, and count the rest. */
function names(lps) {
  let used = 0;
  const ends = lps.map((lp) => (used += ruler.measureText(lp).width + NAME_EXTRA_PX));
  const fit = used <= room ? lps.length : ends.filter((end) => end <= room - MORE_PX).length;
  const named = lps.slice(0, Math.max(fit, 1));
  const others = lps.length - named.length;
  return [
    named.map((lp) => h("span.lp", { "--colour": lpColour(lp) }, lp)),
    others > 0 && h("span.more", `+${others} more`),
  ];
}
