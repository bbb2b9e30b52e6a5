// Ties the page together: status by polling, prices by subscription, and one redraw a frame.

import { token } from "./api.js";
import { $, drawText } from "./dom.js";
import { drawFeeds } from "./feeds.js";
import { onChange, takeInstruments } from "./instruments.js";
import { measureLadder } from "./ladder.js";
import { Link } from "./link.js";
import { lpColour } from "./lps.js";
import { drawPanels, panelRequests } from "./panels.js";
import { drawScorecards } from "./scorecards.js";
import { askForToken } from "./sign-in.js";
import { onStatus, onUnauthorized, poll } from "./status.js";
import { drawSummary } from "./summary.js";
import { drawTiles, layOutTiles, tileRequests } from "./tiles.js";
import { drawTroubles } from "./troubles.js";

const LINK_WORDS = { connecting: "Connecting", live: "Live", lost: "Link down" };

const link = new Link(redraw);
let linked = false;
let frame = 0;

function subscribe() {
  link.want([...panelRequests(), ...tileRequests()]);
  // At once, so that no frame has one pair's name over another's prices.
  drawPrices();
}

function redraw() {
  // At once, and not at the next frame: a hidden tab gets none.
  if (document.body.dataset.link !== link.state) document.body.dataset.link = link.state;
  drawText($("#link"), LINK_WORDS[link.state]);
  drawText($("#lost span"), link.refusal && `The daemon said: ${link.refusal}.`);
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    drawPrices();
  });
}

function drawPrices() {
  link.check();
  drawTiles(link);
  drawPanels(link);
}

onStatus((status, scorecards) => {
  status.scorecards.forEach((score) => lpColour(score.lp));
  drawText($("#clock"), `${new Date(status.now_ns / 1e6).toISOString().slice(11, 19)} UTC`);
  drawSummary(status);
  drawTroubles(status);
  drawFeeds(status);
  drawScorecards(status, scorecards);
  if (!linked) link.open(token());
  linked = true;
  takeInstruments(status);
});
onUnauthorized(() => {
  link.close();
  linked = false;
  askForToken();
});
onChange(() => {
  layOutTiles();
  subscribe();
});
new ResizeObserver(() => {
  measureLadder();
  subscribe();
}).observe($("#pairs"));
$("#pairs").onscroll = $("#amounts").oninput = subscribe;
$("#one-pair").onchange = poll;
poll();
