// The kill switch. Rows move as LPs come and go, so a click only asks, naming what it would do.

import { Refusal, call } from "./api.js";
import { $ } from "./dom.js";

const EFFECTS = {
  disable: "Its prices leave the book at once, for every subscriber. The session stays up.",
  enable: "Its prices return to the book at once, unless a guard or another switch holds them.",
};

const dialog = $("#switch");
const form = $("#switch form");

/** `selected` is the pair to offer as the narrower choice; `done` is called after any answer. */
export function askToSwitch({ verb, name, symbol }, selected, done) {
  const label = verb === "enable" ? "Enable" : "Disable";
  const pair = symbol ?? selected;
  $("#switch h2").textContent = `${label} ${name}?`;
  $("#switch .effect").textContent = EFFECTS[verb];
  $("#switch .problem").textContent = "";
  $("#switch fieldset span").textContent = pair;
  // A switch for all pairs cannot be lifted for just one.
  $("#switch fieldset").hidden = !pair || (verb === "enable" && !symbol);
  form.elements.scope.value = symbol ? "pair" : "all";
  form.elements.confirm.textContent = label;
  form.elements.confirm.dataset.does = verb;
  form.elements.cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const query = form.elements.scope.value === "pair" ? { symbol: pair } : {};
    const problem = await send(verb, name, query);
    $("#switch .problem").textContent = problem;
    if (!problem) dialog.close();
    done();
  };
  dialog.showModal();
}

async function send(verb, name, query) {
  try {
    const answer = await call("POST", `lps/${encodeURIComponent(name)}/${verb}`, query);
    const [wider] = answer.still_disabled_by ?? [];
    if (!wider) return "";
    return `Done, but ${wider.name} is still disabled for ${wider.symbol ?? "all pairs"}.`;
  } catch (error) {
    if (error instanceof Refusal) return error.message;
    return "The daemon did not answer, so the switch may not have changed.";
  }
}
