// Prices and sizes as dealers read them. They stay decimal strings and BigInts, and so stay exact.

import { h } from "./dom.js";

const PLACES = 9;
const USUAL_PIP_PLACE = 4;
const PIP_PLACE_BY_BASE = { XAU: 2, XPT: 2, XPD: 2, XAG: 3, BTC: 2, ETH: 2 };
const TWO_PLACE_TERMS = "JPY HUF KRW INR THB PHP CLP COP IDR ISK KZT RUB".split(" ");
const SIZE_UNITS = [["bn", 9], ["m", 6], ["k", 3]];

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

export const fixed = (value, places) => value?.toFixed(places) ?? "\u2013";
export const words = (code) => code.replaceAll("_", " ");

/** Read a figure of the status, which is 0 on the wire if this client may not see it. */
export const told = (record, key) => (record.withheld?.includes(key) ? null : record[key]);
