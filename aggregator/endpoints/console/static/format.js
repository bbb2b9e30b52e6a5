// Prices and sizes as dealers read them. They stay decimal strings and BigInts, and so stay exact.

import { h } from "./dom.js";

const PLACES = 9;
const USUAL_PIP_PLACE = 4;
const PIP_PLACE_BY_BASE = { XAU: 2, XPT: 2, XPD: 2, XAG: 3, BTC: 2, ETH: 2 };
const TWO_PLACE_TERMS = "JPY HUF KRW INR THB PHP CLP COP IDR ISK KZT RUB".split(" ");
const SIZE_UNITS = [["bn", 9], ["m", 6], ["k", 3]];
const LP_COLOURS = [
  "#5bb8f5", "#f2c14e", "#6fd6a0", "#c79bf2", "#f28fad", "#58d3d8",
  "#c3d85a", "#f0a070", "#8fa2ff", "#d9c2a3", "#e58be0", "#9fb7c4",
];

export function scaled(decimal) {
  const [whole, fraction = ""] = decimal.split(".");
  return BigInt(whole + fraction.padEnd(PLACES, "0"));
}

function decimal(value, places) {
  const digits = (value < 0n ? -value : value).toString().padStart(places + 1, "0");
  const point = digits.length - places;
  const fraction = digits.slice(point).replace(/0+$/, "");
  return `${value < 0n ? "-" : ""}${digits.slice(0, point)}${fraction && "."}${fraction}`;
}

function pipPlace(symbol) {
  const [base, terms] = symbol.split("/");
  if (Object.hasOwn(PIP_PLACE_BY_BASE, base)) return PIP_PLACE_BY_BASE[base];
  return TWO_PLACE_TERMS.includes(terms) ? 2 : USUAL_PIP_PLACE;
}

/** Split a price into big figure, pips and tenths. Finer digits stay, with the tenths. */
export function priceParts(symbol, price) {
  const place = pipPlace(symbol);
  const [whole, fraction = ""] = price.split(".");
  const digits = fraction.padEnd(place + 1, "0");
  const pipsAt = place - 2;
  return [`${whole}.${digits.slice(0, pipsAt)}`, digits.slice(pipsAt, place), digits.slice(place)];
}

export function price(symbol, text) {
  if (!text) return h("span.absent", "\u2013");
  const [figure, pips, tenths] = priceParts(symbol, text);
  return h("span.price", h("span.figure", figure), h("b.pips", pips), h("span.tenths", tenths));
}

/** Round an average to a tenth of a pip, against the taker. */
export function rounded(symbol, text, side) {
  const step = 10n ** BigInt(PLACES - pipPlace(symbol) - 1);
  const steps = (scaled(text) + (side === "offer" ? step - 1n : 0n)) / step;
  return decimal(steps * step, PLACES);
}

export function spread(symbol, bid, offer) {
  if (!bid || !offer) return "";
  const pips = decimal(scaled(offer) - scaled(bid), PLACES - pipPlace(symbol));
  return pips.includes(".") ? pips : `${pips}.0`;
}

/** Write a scaled size as 2.5m or 750k. */
export function size(value) {
  const reached = ([, zeros]) => value >= 10n ** BigInt(PLACES + zeros);
  const [unit, zeros] = SIZE_UNITS.find(reached) ?? ["", 0];
  return decimal(value, PLACES + zeros) + unit;
}

export function duration(seconds) {
  const [unit, length] = [["d", 86400], ["h", 3600], ["m", 60]].find(([, n]) => seconds >= n) ?? [];
  return unit ? `${(seconds / length).toFixed(1)}${unit}` : `${Math.round(Math.max(seconds, 0))}s`;
}

export function instrumentName({ symbol, tenor }) {
  return tenor === "SP" ? symbol : `${symbol} ${tenor}`;
}

const colours = new Map();

/** An LP keeps its colour for as long as the page is open. */
export function lpColour(lp) {
  if (!colours.has(lp)) colours.set(lp, LP_COLOURS[colours.size % LP_COLOURS.length]);
  return colours.get(lp);
}

export function lpLabel(lp) {
  return lp && h("span.lp", { "--colour": lpColour(lp), title: lp }, lp);
}
