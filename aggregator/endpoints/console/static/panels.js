// The panels of the selected instrument: what they subscribe to, and when each is drawn.

import { drawBands, drawTickets } from "./amounts.js";
import { $, drawText } from "./dom.js";
import { words } from "./format.js";
import { selected } from "./instruments.js";
import { DEPTH, drawDepth } from "./ladder.js";

const INTERVAL_MS = 100;

// Each is {request, absence, draw, drawn}. It has no request if there is nothing to ask for.
let panels = [];

/** Point the panels at the selected instrument, and return the subscriptions that they need. */
export function panelRequests() {
  const instrument = selected();
  const { name, symbol, tenor, books = [] } = instrument ?? {};
  const common = { symbol, tenor, interval_ms: INTERVAL_MS };
  const amounts = $("#amounts").value.split(/,?\s+/).filter(Boolean);
  const byLp = (book, depth) => ({
    request: books.includes(book) && { ...common, book, view: "by_lp", depth },
    absence: `No feed has a ${book.replace("_", "-")} book for this pair.`,
  });
  const bands = name && amounts.length > 0 && { ...common, view: "bands", amounts };
  panels = [
    { ...byLp("sweepable", DEPTH), draw: (book, why) => drawDepth(instrument, book, why) },
    { ...byLp("single_ticket", 1), draw: drawTickets },
    { request: bands, absence: "Type amounts, such as 1m 5m.", draw: drawBands },
  ];
  document.querySelectorAll("h2 .pair").forEach((node) => drawText(node, name));
  drawText($("#scored-pair"), `only ${symbol ?? "the selected pair"}`);
  return panels.map((panel) => panel.request).filter(Boolean);
}

export function drawPanels(link) {
  for (const panel of panels) {
    const message = link.latest(panel.request) ?? null;
    if (message === panel.drawn) continue;
    panel.drawn = message;
    panel.draw(message, whyNone(panel, message));
  }
}

function whyNone({ request, absence }, message) {
  if (!selected()) return "No pair is selected.";
  if (!request) return absence;
  if (!message) return "Waiting for prices.";
  const { reason = "no_prices" } = message;
  if (message.type === "error") return message.message;
  return reason === "no_prices" ? "No prices." : `No prices: ${words(reason)}.`;
}
