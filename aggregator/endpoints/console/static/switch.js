// The kill switch: what turning it will do, and which other switches it lifts or leaves.

import { h } from "./dom.js";
import { ask } from "./order.js";
import { age } from "./time.js";

const feedOf = (name) => name.split(":")[0];
const scopeOf = (each) => `${each.name} for ${each.symbol ?? "all pairs"}`;

export function verbFor(status, name) {
  const off = status.disabled.some((each) => each.name === name && each.symbol === null);
  return off ? "enable" : "disable";
}

export function switchButton(status, verb, name, symbol) {
  const onclick = () => askToSwitch(verb, name, symbol ? [symbol] : []);
  const label = verb === "enable" ? "Enable" : "Disable";
  return status.client.operator && h(`button.${verb}`, { onclick, "data-name": name }, label);
}

export function askToSwitch(verb, name, symbols = []) {
  const order = { verb, name, symbols, path: `lps/${encodeURIComponent(name)}/${verb}` };
  if (verb === "disable") return ask({ ...order, effect: disabling });
  let foreseen = [];
  ask({
    ...order,
    // A switch for all pairs cannot be lifted for just one.
    symbols: symbols.length ? symbols : null,
    effect(status, symbol) {
      const { lifted, staying } = sortSwitches(status.disabled, name, symbol);
      foreseen = staying.map(scopeOf);
      return [
        h("p", "Its prices return to the book at once, unless a guard or a switch holds them."),
        ...switchList(status, "lifted", "This lifts:", lifted),
        ...switchList(status, "staying", "These stay disabled:", staying),
      ];
    },
    surprise(answer) {
      const others = answer.still_disabled_by.map(scopeOf).filter((s) => !foreseen.includes(s));
      return others.length ? `Done, but still disabled: ${others.join("; ")}.` : "";
    },
  });
}

function disabling(status, symbol) {
  const prices = symbol ? `Its prices for ${symbol}, in every tenor,` : "Its prices";
  return [h("p", `${prices} leave the book at once, for every subscriber. The session stays up.`)];
}

/** Of the switches on a name, on its feed and on its LPs, say which an enabling lifts. */
function sortSwitches(switches, name, symbol) {
  const lifts = (each) => each.name === name && (symbol === null || each.symbol === symbol);
  const related = (each) => [name, feedOf(name)].includes(each.name) || feedOf(each.name) === name;
  return {
    lifted: switches.filter(lifts),
    staying: switches.filter((each) => related(each) && !lifts(each)),
  };
}

function switchList(status, kind, heading, switches) {
  const item = (each) => {
    const when = `set ${age(status.now_ns, each.since_ns)} ago${each.by && ` by ${each.by}`}`;
    return h("li", h("b", scopeOf(each)), h("span.quiet", `, ${when}`));
  };
  return switches.length ? [h("h3", heading), h(`ul.${kind}`, switches.map(item))] : [];
}
