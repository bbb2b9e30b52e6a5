// How the daemon's words for states and troubles are shown. A word that is not here is a warning.

import { h } from "./dom.js";
import { words } from "./format.js";

const TONES = new Map([
  ["up", "good"],
  ["closed", "idle"],
  ...["down", "parked", "disabled", "reload_refused", "not_saved"].map((word) => [word, "bad"]),
]);

// For a trouble that comes with no detail.
const MEANINGS = new Map(
  Object.entries({
    behind: "its messages are being read late, so its prices are held",
    expired: "its prices are past their expiry, and are held",
    frozen: "it stopped updating while others crossed it, so it is held",
    halted: "the venue has halted trading",
    incomplete: "a snapshot has come only in part, and is held",
    indicative: "its prices are not firm, and are held",
    lagging: "its prices arrive late, and are held",
    off_market: "it is too far from the other LPs, so it is held",
    parked: "the venue refused the request",
    self_crossed: "its bid is above its own offer, so it is held",
    silent: "it does not answer, so its prices are held",
    stale: "it has not updated within max_age_ms, so it is held",
    value_date: "its value date is not the book's, so it is held",
    wide: "its spread is too wide, so it is held",
  }),
);

export const tag = (word, tone = TONES.get(word) ?? "warn") => h(`span.tag.${tone}`, words(word));
export const meaning = (reason) => MEANINGS.get(reason) ?? "";
