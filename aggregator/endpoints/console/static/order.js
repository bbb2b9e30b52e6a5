// The dialog that stands between a click and an operator's order, and says what the order will do.

import { Refusal, call } from "./api.js";
import { $, draw, drawText, h } from "./dom.js";
import { allSymbols, selected } from "./instruments.js";
import { onStatus, poll } from "./status.js";

const dialog = $("#order");
const form = $("#order form");
const { scope, symbol: symbolField, confirm, cancel } = form.elements;

let status = null;
let order = null;

/**
 * Ask whether to give an order, which has:
 * - `verb`, `name` and `path`;
 * - `symbols`, the pairs that it is likely to be about, or null if it cannot be for one pair;
 * - `effect(status, symbol)`, which describes it;
 * - `surprise(answer)`, if an answer can need more words. The dialog then stays open with them.
 */
export function ask(given) {
  order = given;
  const { verb, name, symbols } = order;
  const label = verb[0].toUpperCase() + verb.slice(1);
  const choices = symbols ? [...new Set([...symbols, ...allSymbols()])] : [];
  drawText($("#order h2"), `${label} ${name}?`);
  drawText($("#order .problem"), "");
  drawText(confirm, label);
  draw(symbolField, choices.map((each) => h("option", { value: each }, each)));
  $("#order fieldset").hidden = !choices.length;
  symbolField.value = symbols?.[0] ?? selected()?.symbol ?? choices[0];
  scope.value = symbols?.length === 1 ? "pair" : "all";
  confirm.dataset.does = verb;
  confirm.disabled = false;
  describe();
  dialog.showModal();
}

const chosenSymbol = () => (scope.value === "pair" ? symbolField.value : null);
const describe = () => draw($("#order .effect"), order.effect(status, chosenSymbol()));

async function send({ path, surprise }, symbol) {
  try {
    const answer = await call("POST", path, symbol === null ? {} : { symbol });
    return surprise?.(answer) ?? "";
  } catch (error) {
    if (error instanceof Refusal) return error.message;
    return "The daemon did not answer, so this may or may not have been done.";
  }
}

form.onsubmit = async (event) => {
  event.preventDefault();
  const sent = order;
  confirm.disabled = true;
  const problem = await send(sent, chosenSymbol());
  poll();
  if (sent !== order) return;
  confirm.disabled = false;
  drawText($("#order .problem"), problem);
  if (!problem) dialog.close();
  else if (!dialog.open) dialog.showModal();
};
form.onchange = ({ target }) => {
  if (target === symbolField) scope.value = "pair";
  describe();
};
cancel.onclick = () => dialog.close();

// Another operator may turn a switch while this one reads.
onStatus((fresh) => {
  status = fresh;
  if (dialog.open) describe();
});
