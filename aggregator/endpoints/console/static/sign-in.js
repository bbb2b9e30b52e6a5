// Asks for a token. Nothing works without one, so the dialog stays until one is accepted.

import { setToken, token } from "./api.js";
import { $, drawText } from "./dom.js";
import { onStatus, poll } from "./status.js";

const dialog = $("#sign-in");
const say = (problem) => drawText($("#sign-in .problem"), problem);

let needed = false;

export function askForToken() {
  needed = true;
  say(token() ? "No client has that token." : "");
  setToken("");
  if (!dialog.open) dialog.showModal();
}

onStatus(() => {
  needed = false;
  dialog.close();
  $("#sign-out").hidden = !token();
});

$("#sign-in form").onsubmit = async (event) => {
  event.preventDefault();
  // HTTP drops the spaces around a token and the WebSocket does not, so only one would take it.
  setToken(event.target.elements.token.value.trim());
  event.target.reset();
  if (!(await poll())) say("The daemon did not answer. Trying again.");
};

// A browser lets a page refuse one Escape, and closes the dialog at the next.
dialog.oncancel = (event) => event.preventDefault();
dialog.onclose = () => needed && dialog.showModal();

$("#sign-out").onclick = () => {
  setToken("");
  location.reload();
};
