// The instruments that the daemon has, those that pass the filter, and the one that is selected.

import { $ } from "./dom.js";

const letters = (text) => text.toUpperCase().replace(/[^A-Z0-9]/g, "");
const passes = (name) => letters(name).includes(letters($("#filter").value));

let all = [];
let matching = [];
let current;
let whenChanged = () => {};

/** The status writes a forward as EUR/USD@1M. */
export const displayName = (name) => name.replace("@", " ");

export const shown = () => matching;
export const selected = () => current;
export const count = () => all.length;
export const allSymbols = () => all.map((each) => each.symbol);
export const onChange = (listener) => (whenChanged = listener);

export function takeInstruments({ books, troubles }) {
  const byName = new Map();
  for (const { symbol, tenor, book, crossing } of books) {
    const name = tenor === "SP" ? symbol : `${symbol} ${tenor}`;
    if (!byName.has(name)) byName.set(name, { name, symbol, tenor, books: [], troubles: [] });
    byName.get(name).books.push(book);
    if (book === "sweepable") byName.get(name).crossing = crossing;
  }
  for (const trouble of troubles) {
    for (const name of trouble.instruments) byName.get(displayName(name))?.troubles.push(trouble);
  }
  all = [...byName.values()].sort((a, b) => a.symbol.localeCompare(b.symbol) || term(a) - term(b));
  update();
}

export function choose(name) {
  if (!passes(name)) $("#filter").value = "";
  location.hash = new URLSearchParams({ pair: name });
  update();
}

/** The selected instrument is always one that has a tile, and there is none if none has. */
function update() {
  matching = all.filter((each) => passes(each.name));
  const named = (name) => matching.find((each) => each.name === name);
  const chosen = new URLSearchParams(location.hash.slice(1)).get("pair");
  current = named(chosen) ?? named("EUR/USD") ?? matching[0];
  whenChanged();
}

/** Roughly a tenor's days, for sorting: spot first, and what is not understood last. */
function term({ tenor }) {
  const [, number, unit] = tenor.match(/^(\d+)([DWMY])/) ?? [];
  if (unit) return number * { D: 1, W: 7, M: 30, Y: 365 }[unit];
  return { SP: -3, TOD: -2, TOM: -1, SN: 0 }[tenor] ?? Number.MAX_SAFE_INTEGER;
}

$("#filter").oninput = window.onhashchange = update;
