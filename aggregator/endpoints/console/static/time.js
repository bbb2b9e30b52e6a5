// Times and ages. They go by the daemon's clock, so the browser's need not be right.

const UNITS = [["d", 86400], ["h", 3600], ["m", 60], ["s", 1]];

/** Write seconds in their two largest units, such as 3m 05s. */
export function duration(seconds) {
  const whole = Math.floor(Math.max(seconds, 0));
  if (whole < 60) return `${whole}s`;
  const at = UNITS.findIndex(([, length]) => whole >= length);
  const [[large, length], [small, step]] = UNITS.slice(at);
  const rest = String(Math.floor((whole % length) / step)).padStart(2, "0");
  return `${Math.floor(whole / length)}${large} ${rest}${small}`;
}

export const age = (nowNs, ns) => (ns ? duration((nowNs - ns) / 1e9) : "\u2013");

/** Write a time of day in UTC, with its date if that is not today's. */
export function moment(nowNs, ns) {
  const [today, then] = [nowNs, ns].map((each) => new Date(each / 1e6).toISOString());
  const date = then.slice(0, 10) === today.slice(0, 10) ? "" : `${then.slice(5, 10)} `;
  return date + then.slice(11, 19);
}
