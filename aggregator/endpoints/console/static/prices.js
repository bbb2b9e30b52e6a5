// The panels that show prices: the grid of pairs, depth, single tickets and amount bands.

import { $, draw, drawRows, h } from "./dom.js";
import { lpColour, lpLabel, price, rounded, scaled, size, spread } from "./format.js";

export const DEPTH = 7;
const MOVE_SHOWN_MS = 700;
const MAX_TICKET_SIZES = 12;

const moves = new Map();

export function drawPairs(tiles, selected) {
  const drawn = tiles.map((each) => tile(each, each.instrument === selected));
  draw($("#pairs"), drawn.length ? drawn : [h("p.none", "No pairs to show.")]);
}

function tile({ instrument, book, held }, selected) {
  const { name, symbol } = instrument;
  const [bid, offer] = [book?.bids?.[0], book?.offers?.[0]];
  const side = (which, row) =>
    h(
      `span.quote.${which}`,
      { "data-move": move(`${name} ${which}`, row?.[0]) },
      price(symbol, row?.[0]),
      h("small", row ? size(scaled(row[1])) : "\u00a0"),
    );
  const state = book?.type === "error" ? "refused" : (book?.state ?? "ok");
  return h(
    "button.tile",
    { "data-pair": name, "aria-pressed": String(selected) },
    h(
      "span.head",
      h("strong", name),
      state !== "ok" && h("span.tag.bad", state.replace("_", " ")),
      held > 0 && h("span.tag.warn", `${held} held`),
      h("span.date", book?.book === "single_ticket" ? "ticket" : book?.value_date?.slice(5)),
    ),
    side("bid", bid),
    side("offer", offer),
    h("span.spread", spread(symbol, bid?.[0], offer?.[0])),
  );
}

/** Say which way a price last moved, for a moment after it did. */
function move(key, text) {
  const last = moves.get(key);
  if (text !== last?.text) {
    const way = text && last?.text ? (scaled(text) > scaled(last.text) ? "up" : "down") : undefined;
    moves.set(key, { text, way, until: performance.now() + MOVE_SHOWN_MS });
  }
  const { way, until } = moves.get(key) ?? {};
  return performance.now() < until ? way : undefined;
}

export function drawDepth(instrument, book) {
  const date = book?.value_date ? `, value ${book.value_date}` : "";
  $("#depth-note").textContent = instrument ? `${instrument.name}${date}` : "";
  if (!book?.bids) return drawRows("#depth", [], whyNone(instrument, book, "sweepable"));
  const [bids, offers] = [levels(book.bids), levels(book.offers)];
  const largest = [...bids, ...offers].reduce((most, { sum }) => (sum > most ? sum : most), 1n);
  const rungs = (side, all) =>
    Array.from({ length: DEPTH }, (_, depth) => rung(book.symbol, side, all[depth], largest));
  const pips = spread(book.symbol, bids[0]?.price, offers[0]?.price);
  const state = book.state === "ok" ? "" : h("span.tag.bad", book.state.replace("_", " "));
  const lps = [...new Set([...book.bids, ...book.offers].map((row) => row[2]))].sort();
  const touch = h(
    "tr.touch",
    h("td", pips && `${pips} pips`),
    h("td", { colspan: 2 }, state),
    h("td.text.legend", lps.map(lpLabel)),
  );
  drawRows("#depth", [...rungs("offer", offers).reverse(), touch, ...rungs("bid", bids)]);
}

function levels(rows) {
  const all = [];
  let total = 0n;
  for (const [text, amount, lp] of rows) {
    if (all.at(-1)?.price !== text) all.push({ price: text, sum: 0n, entries: [] });
    const level = all.at(-1);
    level.entries.push({ lp, amount: scaled(amount) });
    level.sum += scaled(amount);
    level.total = total += scaled(amount);
  }
  return all;
}

function rung(symbol, side, level, largest) {
  if (!level) return h("tr", h("td", { colspan: 4 }, "\u00a0"));
  const segments = level.entries.map(({ lp, amount }) => {
    const share = `${Number((amount * 1000n) / largest) / 10}%`;
    const look = { "--colour": lpColour(lp), "--share": share, title: `${lp} ${size(amount)}` };
    const feed = lp.slice(0, lp.indexOf(":") + 1);
    return h("span", look, h("i", feed), h("b", lp.slice(feed.length)));
  });
  return h(
    "tr",
    h(`td.${side}`, price(symbol, level.price)),
    h("td", size(level.sum)),
    h("td.quiet", size(level.total)),
    h("td", h("div.stack", segments)),
  );
}

export function drawTickets(instrument, book) {
  const bySize = new Map();
  for (const side of ["bids", "offers"]) {
    for (const row of book?.[side] ?? []) {
      bySize.set(row[1], { [side]: row, ...bySize.get(row[1]) });
    }
  }
  const sizes = [...bySize.keys()].sort((a, b) => (scaled(a) < scaled(b) ? -1 : 1));
  const rows = sizes.slice(0, MAX_TICKET_SIZES).map((amount) => {
    const { bids: bid, offers: offer } = bySize.get(amount);
    return h(
      "tr",
      h("td.text", size(scaled(amount))),
      h("td.text", lpLabel(bid?.[2])),
      h("td.bid", price(book.symbol, bid?.[0])),
      h("td.middle.quiet", spread(book.symbol, bid?.[0], offer?.[0])),
      h("td.offer", price(book.symbol, offer?.[0])),
      h("td.text", lpLabel(offer?.[2])),
    );
  });
  const more = sizes.length - rows.length;
  if (more) rows.push(h("tr", h("td.none", { colspan: 6 }, `and ${more} larger sizes`)));
  drawRows("#tickets", rows, whyNone(instrument, book, "single_ticket"));
}

export function drawBands(instrument, message) {
  const rows = (message?.bands ?? []).map((band) => {
    const { symbol } = instrument;
    const vwap = (side) => band[side].sweep && rounded(symbol, band[side].sweep.vwap, side);
    const cells = (side) => [
      h(`td.${side}`, { title: band[side].sweep?.vwap }, price(symbol, vwap(side))),
      h("td.quiet", price(symbol, band[side].sweep?.worst)),
      h("td", { title: band[side].ticket?.lp }, price(symbol, band[side].ticket?.price)),
    ];
    return h(
      "tr",
      h("td.text", size(scaled(band.amount))),
      cells("bid").reverse(),
      h("td.middle.quiet", spread(symbol, vwap("bid"), vwap("offer"))),
      cells("offer"),
    );
  });
  drawRows("#bands", rows, message?.message ?? "No prices.");
}

function whyNone(instrument, message, kind) {
  if (instrument?.books.includes(kind) !== false) return message?.message ?? "No prices.";
  return `No feed has a ${kind.replace("_", "-")} book for this pair.`;
}
