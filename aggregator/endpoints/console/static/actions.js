// The menu of what an operator can do about a feed or an LP.

import { $, draw, h } from "./dom.js";
import { askToReconnect, askToResubscribe } from "./feed-orders.js";
import { askToSwitch, verbFor } from "./switch.js";

const menu = $("#menu");

/** `target` has a `name`, its `feed` if this node has the session, and any `symbols` at fault. */
export function actionsButton(status, target) {
  const onclick = (event) => open(status, target, event.currentTarget);
  const label = `Actions for ${target.name}`;
  return status.client.operator && h("button.actions", { onclick, "aria-label": label }, "Actions");
}

function open(status, target, button) {
  const { name, feed, symbols } = target;
  const item = (verb, whom, ask) => {
    const onclick = () => {
      menu.hidePopover();
      ask();
    };
    return h("button.plain", { onclick, name: verb }, h("span.verb", verb), " ", h("b", whom));
  };
  const verb = verbFor(status, name);
  const items = [
    feed && item("resubscribe", feed, () => askToResubscribe(target)),
    feed && item("reconnect", feed, () => askToReconnect(target)),
    item(verb, name, () => askToSwitch(verb, name, verb === "disable" ? symbols : [])),
  ];
  draw(menu, items.filter(Boolean));
  menu.showPopover();
  const { right, top, bottom } = button.getBoundingClientRect();
  const fitsBelow = bottom + menu.offsetHeight < innerHeight;
  menu.style.left = `${Math.max(right - menu.offsetWidth, 0)}px`;
  menu.style.top = `${fitsBelow ? bottom : top - menu.offsetHeight}px`;
  menu.firstChild.focus();
}
