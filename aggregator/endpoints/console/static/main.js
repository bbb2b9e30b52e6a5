// Ties the page together: status by polling, prices by subscription, and one redraw a frame.

import { Refusal, call, setToken, token } from "./api.js";
import { $ } from "./dom.js";
import { instrumentName, lpColour } from "./format.js";
import { drawHealth } from "./health.js";
import { Link } from "./link.js";
import { DEPTH, drawBands, drawDepth, drawPairs, drawTickets } from "./prices.js";
import { askToSwitch } from "./switch.js";

const POLL_MS = 1000;
const TILE_INTERVAL_MS = 250;
const PANEL_INTERVAL_MS = 100;
const LINK_WORDS = { connecting: "Connecting", live: "Live", lost: "Link down" };

const link = new Link(redraw);
let status = null;
let instruments = [];
let linked = false;
let polls = 0;
let pollTimer = 0;
let frame = 0;

function selected() {
  const name = new URLSearchParams(location.hash.slice(1)).get("pair");
  const named = (wanted) => instruments.find((each) => each.name === wanted);
  return named(name) ?? named("EUR/USD") ?? instruments[0];
}

function shown() {
  const letters = (text) => text.toUpperCase().replace(/[^A-Z0-9]/g, "");
  return instruments.filter((each) => letters(each.name).includes(letters($("#filter").value)));
}

function topRequest({ symbol, tenor, books }) {
  const book = books.includes("sweepable") ? "sweepable" : "single_ticket";
  return { symbol, tenor, book, depth: 1, interval_ms: TILE_INTERVAL_MS };
}

function panelRequests(instrument) {
  if (!instrument) return {};
  const { symbol, tenor, books } = instrument;
  const common = { symbol, tenor, interval_ms: PANEL_INTERVAL_MS };
  const byLp = (book, depth) => books.includes(book) && { ...common, book, view: "by_lp", depth };
  const amounts = $("#amounts").value.split(/,?\s+/).filter(Boolean);
  return {
    depth: byLp("sweepable", DEPTH),
    tickets: byLp("single_ticket", 1),
    bands: amounts.length > 0 && { ...common, view: "bands", amounts },
  };
}

function subscribe() {
  const panels = Object.values(panelRequests(selected())).filter(Boolean);
  link.want([...shown().map(topRequest), ...panels]);
  redraw();
}

function redraw() {
  // At once, and not at the next frame: a hidden tab gets none.
  document.body.dataset.link = link.state;
  $("#link").textContent = LINK_WORDS[link.state];
  frame ||= requestAnimationFrame(drawPrices);
}

function drawPrices() {
  frame = 0;
  $("#clock").textContent = `${new Date().toISOString().slice(11, 19)} UTC`;
  const tiles = shown().map((each) => ({
    instrument: each,
    book: link.latest(topRequest(each)),
    held: each.held.size,
  }));
  const instrument = selected();
  const { depth, tickets, bands } = panelRequests(instrument);
  drawPairs(tiles, instrument);
  drawDepth(instrument, link.latest(depth));
  drawTickets(instrument, link.latest(tickets));
  drawBands(instrument, link.latest(bands));
}

function instrumentsIn({ books, holds }) {
  const byName = new Map();
  for (const { symbol, tenor, book } of books) {
    const name = instrumentName({ symbol, tenor });
    if (!byName.has(name)) byName.set(name, { name, symbol, tenor, books: [], held: new Set() });
    byName.get(name).books.push(book);
  }
  for (const hold of holds) byName.get(instrumentName(hold))?.held.add(hold.lp);
  return [...byName.values()];
}

async function poll() {
  clearTimeout(pollTimer);
  const turn = ++polls;
  try {
    const fresh = await call("GET", "status", { streams: "troubled" });
    const symbol = $("#one-pair").checked && selected()?.symbol;
    const known = fresh.books.some((book) => book.symbol === symbol);
    const scored = known ? await call("GET", "status", { streams: "troubled", symbol }) : fresh;
    if (turn === polls) onStatus(fresh, scored.scorecards);
  } catch (error) {
    if (turn !== polls) return;
    document.body.dataset.status = "lost";
    if (error instanceof Refusal && error.status === 401) return askForToken();
  }
  if (turn === polls) pollTimer = setTimeout(poll, POLL_MS);
}

function onStatus(fresh, scorecards) {
  document.body.dataset.status = "live";
  $("#sign-in").close();
  $("#sign-out").hidden = !token();
  fresh.scorecards.forEach((score) => lpColour(score.lp));
  drawHealth(fresh, status, scorecards);
  status = fresh;
  instruments = instrumentsIn(status);
  if (!linked) link.open(token());
  linked = true;
  subscribe();
}

function askForToken() {
  link.close();
  linked = false;
  $("#sign-in .problem").textContent = token() ? "No client has that token." : "";
  setToken("");
  if (!$("#sign-in").open) $("#sign-in").showModal();
}

document.addEventListener("click", ({ target }) => {
  const data = target.closest("button")?.dataset ?? {};
  if (data.pair) location.hash = new URLSearchParams({ pair: data.pair });
  if (data.verb) askToSwitch({ ...data }, selected()?.symbol, poll);
});
$("#sign-in form").onsubmit = (event) => {
  event.preventDefault();
  setToken(event.target.elements.token.value);
  event.target.reset();
  poll();
};
$("#sign-in").oncancel = (event) => event.preventDefault();
$("#sign-out").onclick = () => {
  setToken("");
  location.reload();
};
$("#filter").oninput = $("#amounts").oninput = window.onhashchange = subscribe;
$("#one-pair").onchange = poll;
poll();
