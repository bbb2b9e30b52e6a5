"""The book rules at their plainest, to check the kernel against. It shares no code with it.

Nothing is kept but each stream's entries: every answer is worked out afresh from those.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from itertools import count
from statistics import median

from sortedcontainers import SortedDict

BID, OFFER = 0, 1


@dataclass(frozen=True)
class Entry:
    side: int
    price: Decimal
    size: Decimal
    lp: str
    min_size: Decimal = Decimal(0)
    date: int = 0
    expires_ns: int = 0
    indicative: bool = False
    id: str = ""
    age: int = 0


class ModelBook:
    """One instrument and kind. `streams` maps a feed to its entries, by id or other key."""

    def __init__(self, single_ticket, max_spread_bps=0, max_deviation_bps=0):
        self.single_ticket = single_ticket
        self.max_spread = Fraction(max_spread_bps) / 10_000
        self.max_deviation = Fraction(max_deviation_bps) / 10_000
        self.streams = defaultdict(dict)
        self.disabled = set()
        self._ages = count(1)

    def new(self, feed, entry, key=None):
        age = next(self._ages)
        self.streams[feed][key or entry.id or age] = replace(entry, age=age)

    def change(self, feed, old_id, **changes):
        self.new(feed, replace(self.streams[feed].pop(old_id), **changes))

    def delete(self, feed, entry_id):
        del self.streams[feed][entry_id]

    def empty(self, feed):
        self.streams[feed].clear()

    def drop(self, feed, doomed):
        self.streams[feed] = {key: e for key, e in self.streams[feed].items() if not doomed(e)}

    def judge(self, wall_ns):
        """Return the entries on show, and the reasons for which any others are held."""
        entries = [e for s in self.streams.values() for e in s.values() if e.price > 0 and e.size]
        reasons = set()
        firm = defaultdict(list)
        for entry in entries:
            if entry.indicative:
                reasons.add("indicative")
            elif 0 < entry.expires_ns <= wall_ns:
                reasons.add("expired")
            else:
                firm[entry.lp].append(entry)

        held = {lp: why for lp, own in firm.items() if (why := self._own_fault(lp, own))}
        dates = {lp: max(entry.date for entry in own) for lp, own in firm.items()}
        votes = Counter(d for lp, d in dates.items() if d and held.get(lp) != "disabled")
        date = max(votes, key=lambda each: (votes[each], each), default=0)
        sound = [own for lp, own in firm.items() if lp not in held and dates[lp] in (0, date)]
        mids = [(bid + offer) / 2 for bid, offer in map(_best, sound) if bid and offer]
        if self.max_deviation and len(mids) >= 3:
            for lp, own in firm.items():
                if lp not in held and self._is_off(*_best(own), median(mids)):
                    held[lp] = "off_market"

        let_through = [entry for lp, own in firm.items() if lp not in held for entry in own]
        shown = [entry for entry in let_through if entry.date in (0, date)]
        if len(shown) < len(let_through):
            reasons.add("value_date")
        return Shown(self.single_ticket, shown), reasons | set(held.values())

    def _own_fault(self, lp, entries):
        bid, offer = _best(entries)
        if _among(lp, self.disabled):
            return "disabled"
        if bid and offer and bid > offer:
            return "self_crossed"
        if bid and offer and 0 < self.max_spread < (offer - bid) / ((offer + bid) / 2):
            return "wide"
        return None

    def _is_off(self, bid, offer, middle):
        if bid and offer:
            return abs((bid + offer) / 2 - middle) / middle > self.max_deviation
        return (bid - middle if bid else middle - offer) / middle > self.max_deviation


class Shown:
    """The entries that no guard holds."""

    def __init__(self, single_ticket, entries):
        self.single_ticket = single_ticket
        self.entries = entries
        self.date = max((entry.date for entry in entries), default=0)

    def ladder(self, side, lps=None, uncross=False):
        """Return a side's levels, best first, each in the order of a by-LP view."""
        entries = [entry for entry in self.entries if lps is None or _among(entry.lp, lps)]
        levels = SortedDict(lambda price: -price if side == BID else price)
        for entry in entries:
            if entry.side == side and not (uncross and _crossed_by_newer(entry, entries)):
                levels.setdefault(entry.price, []).append(entry)
        return [
            sorted(level, key=lambda e: (-e.size, e.lp, e.min_size, e.id))
            for level in levels.values()
        ]

    def rows(self, side, aggregated=False, depth=0, size=0, lps=None, uncross=False):
        levels = self.ladder(side, lps, uncross)
        if self.single_ticket:
            seen, rows = Counter(), []
            for entry in (entry for level in levels for entry in level):
                seen[entry.size] += 1
                if (not depth or seen[entry.size] <= depth) and (not size or entry.size <= size):
                    rows.append((entry.price, entry.size, entry.lp))
            return rows
        totals = [sum(entry.size for entry in level) for level in levels]
        if size:
            depth = next((n + 1 for n in range(len(levels)) if sum(totals[: n + 1]) >= size), 0)
        levels = levels[: depth or None]
        if aggregated:
            return [(level[0].price, totals[n], len(level)) for n, level in enumerate(levels)]
        return [(entry.price, entry.size, entry.lp) for level in levels for entry in level]

    def sweep(self, side, amount, lps=None):
        """Return the VWAP, the worst price and the legs, or None."""
        legs, left = [], amount
        for entry in (entry for level in self.ladder(side, lps) for entry in level):
            size = min(left, entry.size)
            if size and size >= entry.min_size:
                legs.append((entry.price, size, entry.lp, entry.id))
                left -= size
        if left:
            return None
        exact = sum(Fraction(leg[0]) * Fraction(leg[1]) for leg in legs) / Fraction(amount)
        against_taker = math.floor if side == BID else math.ceil
        return Fraction(against_taker(exact * 10**9), 10**9), legs[-1][0], legs

    def ticket(self, side, amount, lps=None):
        for entry in (entry for level in self.ladder(side, lps) for entry in level):
            if entry.min_size <= amount <= entry.size:
                return entry.price, entry.size, entry.lp, entry.id
        return None


def state(bids, offers):
    if not (bids and offers):
        return "one_sided" if bids or offers else "empty"
    bid, offer = bids[0][0], offers[0][0]
    return "ok" if bid < offer else "locked" if bid == offer else "crossed"


def _among(lp, names):
    return lp in names or lp.split(":")[0] in names


def _best(entries):
    bid = max((entry.price for entry in entries if entry.side == BID), default=0)
    offer = min((entry.price for entry in entries if entry.side == OFFER), default=0)
    return Fraction(bid), Fraction(offer)


def _crossed_by_newer(entry, entries):
    return any(
        other.price < entry.price if entry.side == BID else other.price > entry.price
        for other in entries
        if other.side != entry.side and other.age > entry.age
    )
