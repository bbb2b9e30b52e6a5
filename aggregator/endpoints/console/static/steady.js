// A list whose rows keep their places while items come and go.

const LINGER_MS = 5000;
const MAX_GONE = 200;

export class SteadyList {
  #rows = [];

  /**
   * Take the items that there are now, and return the rows as {item, gone}. An item has a unique
   * `key`, a `subject` that it may share with others, and a `rank`.
   *
   * An item that has gone lingers, and its row goes to the next item of its subject. Any other new
   * item goes last. While `inUse`, no row is dropped or moved. Otherwise they are sorted by rank.
   */
  update(items, inUse) {
    const now = performance.now();
    const keys = new Set(items.map((item) => item.key));
    const byKey = new Map(this.#rows.map((row) => [row.item.key, row]));
    const gone = this.#rows.filter((row) => (row.gone = !keys.has(row.item.key)));
    for (const item of items) {
      const isVacant = (row) => row.gone && row.item.subject === item.subject;
      let row = byKey.get(item.key) ?? gone.find(isVacant);
      if (!row) this.#rows.push((row = {}));
      Object.assign(row, { item, gone: false, seen: now });
    }
    let lingering = 0;
    const lingers = (row) => (inUse || now - row.seen < LINGER_MS) && ++lingering <= MAX_GONE;
    this.#rows = this.#rows.filter((row) => !row.gone || lingers(row));
    if (!inUse) this.#rows.sort((a, b) => a.item.rank - b.item.rank);
    return this.#rows;
  }
}
