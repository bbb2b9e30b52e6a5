// The grid of pairs. Every pair has a tile, but only those in view are subscribed and have prices.
// A tile loses its prices with its subscription, so that none can scroll back into view as live.

import { $, draw, h } from "./dom.js";
import { price, scaled, size, spread, words } from "./format.js";
import { choose, count, selected, shown } from "./instruments.js";
import { tag } from "./reasons.js";
import { lpsInTrouble } from "./summary.js";

const PACE = { interval_ms: 250 };
const MOVE_SHOWN_MS = 700;
const MAX_LARGE_TILES = 6;
// A little more than is in view, so that a slow scroll finds its prices waiting.
const MARGIN_PX = 40;

const grid = $("#pairs");

let layout = "";
// By name, the tiles in view: {node, instrument, requests, moves, drawn}.
let inView = new Map();

/** Give each instrument that passes the filter its tile, and keep the selected one in sight. */
export function layOutTiles() {
  const fresh = JSON.stringify([selected()?.name, shown().map((each) => each.name)]);
  grid.dataset.many = count() > MAX_LARGE_TILES;
  if (fresh === layout) return;
  layout = fresh;
  const tiles = shown().map(({ name }) => {
    const pressed = String(name === selected().name);
    const attributes = { "data-pair": name, "aria-pressed": pressed, onclick: () => choose(name) };
    return h("button.tile", attributes, bare(name));
  });
  const none = count() ? "No pair matches the filter." : "No pairs to show.";
  draw(grid, tiles.length ? tiles : [h("p.none", none)]);
  const tile = $('.tile[aria-pressed="true"]');
  if (!tile) return;
  const lowest = tile.offsetTop + tile.offsetHeight - grid.clientHeight;
  grid.scrollTop = Math.min(Math.max(grid.scrollTop, lowest), tile.offsetTop);
}

/** Find the tiles that are in view, and return the subscriptions that they need. */
export function tileRequests() {
  const top = grid.scrollTop - MARGIN_PX;
  const bottom = grid.scrollTop + grid.clientHeight + MARGIN_PX;
  const before = inView;
  inView = new Map();
  shown().forEach((instrument, index) => {
    const { name, symbol, tenor, books } = instrument;
    const node = grid.children[index];
    if (node.offsetTop > bottom || node.offsetTop + node.offsetHeight < top) {
      if (before.get(name)?.node === node) draw(node, [bare(name)]);
      return;
    }
    const requests = books.map((book) => ({ symbol, tenor, book, depth: 1, ...PACE }));
    inView.set(name, { node, instrument, requests, moves: before.get(name)?.moves ?? {} });
  });
  return [...inView.values()].flatMap((tile) => tile.requests);
}

export function drawTiles(link) {
  for (const tile of inView.values()) {
    const book = bookToShow(tile.requests.map((request) => link.latest(request)));
    const moves = ["bids", "offers"].map((side) => move(tile.moves, side, book?.[side]?.[0]?.[0]));
    const inputs = [book, ...moves];
    if (tile.drawn?.every((each, index) => each === inputs[index])) continue;
    tile.drawn = inputs;
    draw(tile.node, book ? contents(tile.instrument, book, moves) : [bare(tile.instrument.name)]);
  }
}

/** Show the sweepable book, or the tickets if only they have prices. Wait to hear of both. */
function bookToShow(books) {
  if (books.includes(undefined)) return undefined;
  const priced = books.filter((book) => book.bids?.length || book.offers?.length);
  const choices = priced.length ? priced : books;
  return choices.find((book) => book.book === "sweepable") ?? choices[0];
}

const bare = (name) => h("span.head", h("strong", name));

function contents({ name, symbol, troubles }, book, [bidMove, offerMove]) {
  const [bid, offer] = [book.bids?.[0], book.offers?.[0]];
  const state = book.type === "error" ? "refused" : book.state;
  const troubled = lpsInTrouble(troubles);
  const names = troubles.map((each) => `${each.name}: ${words(each.reason)}`).join("\n");
  const side = (which, row, way) =>
    h(
      `span.quote.${which}`,
      { "data-move": way },
      price(symbol, row?.[0]),
      h("small", row && size(scaled(row[1]))),
    );
  const head = h(
    "span.head",
    h("strong", name),
    book.book === "single_ticket" && (bid || offer) && tag("ticket", "idle"),
    state !== "ok" && tag(state, "bad"),
    troubled > 0 && h("span.tag.warn", { title: names }, `\u26a0\ufe0e ${troubled}`),
    h("span.date", book.value_date?.slice(5)),
  );
  if (!bid && !offer) return [head, h("span.why", words(book.reason ?? book.message ?? ""))];
  const pips = h("span.spread", spread(symbol, bid?.[0], offer?.[0]));
  return [head, side("bid", bid, bidMove), side("offer", offer, offerMove), pips];
}

/** Say which way a price last moved, for a moment after it did. */
function move(moves, side, text) {
  const last = moves[side];
  if (text !== last?.text) {
    const way = text && last?.text ? (scaled(text) > scaled(last.text) ? "up" : "down") : undefined;
    moves[side] = { text, way, until: performance.now() + MOVE_SHOWN_MS };
  }
  return performance.now() < moves[side]?.until ? moves[side].way : undefined;
}
