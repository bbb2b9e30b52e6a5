// How an LP is shown: by its name, and by a colour that it has in every panel.

import { h } from "./dom.js";

const LP_COLOURS = [
  "#5bb8f5", "#f2c14e", "#6fd6a0", "#c79bf2", "#f28fad", "#58d3d8",
  "#c3d85a", "#f0a070", "#8fa2ff", "#d9c2a3", "#e58be0", "#9fb7c4",
];

const colours = new Map();

/** An LP keeps its colour for as long as the page is open. */
export function lpColour(lp) {
  if (!colours.has(lp)) colours.set(lp, LP_COLOURS[colours.size % LP_COLOURS.length]);
  return colours.get(lp);
}

export function lpLabel(lp) {
  return lp && h("span.lp", { "--colour": lpColour(lp), title: lp }, lp);
}
