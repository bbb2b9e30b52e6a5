// The panels that price amounts: the best single ticket of each size, and the amount bands.

import { drawRows, h } from "./dom.js";
import { price, rounded, scaled, size, spread } from "./format.js";
import { lpLabel } from "./lps.js";

const MAX_TICKET_SIZES = 12;

export function drawTickets(book, whyNone) {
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
  drawRows("#tickets", rows, whyNone);
}

export function drawBands(message, whyNone) {
  const rows = (message?.bands ?? []).map((band) => {
    const { symbol } = message;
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
  drawRows("#bands", rows, whyNone);
}
