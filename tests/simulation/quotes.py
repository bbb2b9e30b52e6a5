"""What a model LP is showing in one book, how that moves, and how each move is spelled in FIX."""

from dataclasses import replace
from decimal import Decimal

from tests.simulation.loop import MS
from tests.support.model import BID, OFFER, Entry
from tests.support.wire import timestamp

MIDS = {"EUR/USD": (108_500, -5), "USD/JPY": (151_200, -3)}
SIZES = [Decimal(millions * 10**6) for millions in (1, 1, 2, 5)]
FIRST_DATE = 20261228
# Few, so that they are used again.
IDS = [f"e{n}" for n in range(8)]


class Prices:
    """`entries` is replaced and never changed, so that each message can keep the one it led to.

    Its subclass has `move` and `roll`, which return what a session needs to tell of the change.
    """

    def __init__(self, symbol, venue, dated):
        self.symbol = symbol
        self.date = FIRST_DATE if dated else 0
        self._lps, self._rng, self._venue = venue.lps, venue.rng, venue
        self._skew = venue.skew + venue.rng.randint(-2, 2)
        self.entries = {}

    def _price(self, side):
        mid, exponent = MIDS[self.symbol]
        away = self._rng.randint(-6, -1) if self._rng.random() < 0.04 else self._rng.randint(1, 7)
        return Decimal(mid + self._skew + (away if side == OFFER else -away)).scaleb(exponent)

    def _expiry(self):
        # By a wrong clock an expiry would mean one time to the LP, and another to the daemon.
        wall_ns = self._venue.wall_ns + 86_400_000 * MS * self._venue.wrong_clock
        return (wall_ns // MS + self._rng.randint(-50, 3000)) * MS


class Quotes(Prices):
    """The entries of W and X, by id. `touched` has those that the last move made or deleted."""

    def __init__(self, symbol, venue, dated):
        super().__init__(symbol, venue, dated)
        self.entries = {id: self._entry(id) for id in IDS[: self._rng.randint(0, 5)]}
        self.touched = []

    def whole(self, action=""):
        """Return each entry's fields: for a W, or with "279=0|" for an X."""
        return [action + _spelled(entry) for entry in self.entries.values()]

    def move(self):
        """Make up to four changes, and return them as the entries of an X."""
        changes, self.touched = [], []
        for _ in range(self._rng.choice((1, 1, 2, 3, 4))):
            before, self.entries = self.entries, dict(self.entries)
            changes.append(self._change())
            for one, other in ((before, self.entries), (self.entries, before)):
                self.touched += [entry for id, entry in one.items() if entry is not other.get(id)]
        return changes

    def roll(self):
        self.date += 1
        self.entries = {id: replace(e, date=self.date) for id, e in self.entries.items()}
        self.touched = list(self.entries.values())
        return [f"279=1|278={id}|64={self.date}" for id in self.entries]

    def _change(self):
        rng, entries = self._rng, self.entries
        id, luck = rng.choice(IDS), rng.random()
        if luck < 0.02:
            entries.clear()
            return "279=0|269=J"
        if id not in entries or luck < 0.1:
            entries[id] = self._entry(id)
            return "279=0|" + _spelled(entries[id])
        old = entries.pop(id)
        if luck < 0.4:
            return f"279=2|278={id}"
        if luck < 0.47 and (free := [each for each in IDS if each != id and each not in entries]):
            entries[free[0]] = replace(old, id=free[0])
            return f"279=1|278={free[0]}|280={id}"
        changes, fields = self._amendment(old)
        entries[id] = replace(old, **changes)
        return f"279=1|278={id}|{fields}"

    def _amendment(self, old):
        luck = self._rng.random()
        if luck < 0.55:
            price = self._price(old.side)
            return {"price": price}, f"270={price}"
        if luck < 0.8:
            size = self._rng.choice([*SIZES, Decimal("0.00")])
            return {"size": size}, f"271={size}"
        if luck < 0.9:
            return {"indicative": not old.indicative}, f"276={'A' if old.indicative else 'I'}"
        expires_ns = self._expiry()
        return {"expires_ns": expires_ns}, f"126={timestamp(expires_ns)}"

    def _entry(self, id):
        rng = self._rng
        side = rng.choice((BID, OFFER))
        return Entry(
            side,
            self._price(side),
            rng.choice(SIZES),
            rng.choice(self._lps),
            date=self.date,
            expires_ns=self._expiry() if rng.random() < 0.08 else 0,
            indicative=rng.random() < 0.05,
            id=id,
        )


def _spelled(entry):
    fields = f"269={entry.side}|278={entry.id}|270={entry.price}|271={entry.size}"
    if originator := entry.lp.partition(":")[2]:
        fields += f"|282={originator}"
    if entry.date:
        fields += f"|64={entry.date}"
    if entry.expires_ns:
        fields += f"|126={timestamp(entry.expires_ns)}"
    return fields + "|276=I" * entry.indicative
