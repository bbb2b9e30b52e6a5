"""The book rules at their plainest, to check the kernel against. It shares no code with it.

Nothing is kept but each stream's entries, when each LP last updated, who is frozen and the book's
date: every answer is worked out afresh from those. The minute's hold after a roll is left out.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import count
from statistics import median

from sortedcontainers import SortedDict

BID, OFFER = 0, 1
MS = 1_000_000
# The days from today to a plausible value date. It can still be yesterday where the LP is.
DAYS_TO_SETTLE = {"SP": (-1, 14), "1M": (24, 48)}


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
    """One instrument and kind. `streams` maps a feed to its entries, by id or other key.

    `now` returns the time of an update. Judge the book whenever the product does, since an LP
    stays frozen after the cross has gone.
    """

    def __init__(
        self,
        single_ticket,
        max_spread_bps=0,
        max_deviation_bps=0,
        max_age_ms=0,
        frozen_after_ms=5000,
        tenor="SP",
        now=lambda: 0,
    ):
        self.single_ticket = single_ticket
        self.max_spread = Fraction(max_spread_bps) / 10_000
        self.max_deviation = Fraction(max_deviation_bps) / 10_000
        self.max_age_ns, self.frozen_after_ns = max_age_ms * MS, frozen_after_ms * MS
        self.streams = defaultdict(dict)
        self.disabled = set()
        self.updated_ns = defaultdict(int)
        self._tenor, self._now = tenor, now
        self._frozen = set()
        self._date = 0
        self._ages = count(1)

    def new(self, feed, entry, key=None):
        age = next(self._ages)
        key = key or entry.id or age
        self.delete(feed, key)
        self.streams[feed][key] = replace(entry, age=age)
        self._update(entry.lp)

    def change(self, feed, old_id, **changes):
        self.new(feed, replace(self.delete(feed, old_id), **changes))

    def delete(self, feed, key):
        """Return the entry, if there was one. To delete an entry is to update its LP."""
        if entry := self.streams[feed].pop(key, None):
            self._update(entry.lp)
        return entry

    def empty(self, feed):
        self.drop(feed, lambda _: True)

    def drop(self, feed, doomed):
        for key in [key for key, entry in self.streams[feed].items() if doomed(entry)]:
            self.delete(feed, key)

    def cancel(self, feed, doomed):
        """A cancel says nothing of the quotes that it leaves, so it is no update."""
        self.streams[feed] = {key: e for key, e in self.streams[feed].items() if not doomed(e)}

    def judge(self, wall_ns):
        """Return the entries on show, and the reasons for which any others are held."""
        entries = [e for s in self.streams.values() for e in s.values() if e.price > 0 and e.size]
        earliest, latest = (_date_in(days, wall_ns) for days in DAYS_TO_SETTLE[self._tenor])
        reasons = set()
        firm = defaultdict(list)
        for entry in entries:
            if entry.indicative:
                reasons.add("indicative")
            elif 0 < entry.expires_ns <= wall_ns:
                reasons.add("expired")
            elif entry.date and not earliest <= entry.date <= latest:
                reasons.add("implausible")
            else:
                firm[entry.lp].append(entry)

        while True:
            held = self._judge_lps(firm)
            let_through = [entry for lp, own in firm.items() if lp not in held for entry in own]
            shown = [entry for entry in let_through if entry.date in (0, self._date)]
            if not (left_behind := self._left_behind(shown)):
                break
            self._frozen |= left_behind
        if len(shown) < len(let_through):
            reasons.add("value_date")
        return Shown(self.single_ticket, shown), reasons | set(held.values())

    def _update(self, lp):
        self.updated_ns[lp] = self._now()
        self._frozen.discard(lp)

    def _judge_lps(self, firm):
        """Return why each held LP is held, and let the others choose the book's date."""
        faults = {lp: why for lp, own in firm.items() if (why := self._own_fault(lp, own))}
        sound = {lp: own for lp, own in firm.items() if lp not in faults}
        dates = {lp: max(entry.date for entry in own) for lp, own in sound.items()}

        def is_off_market(lp):
            peers = [own for each, own in sound.items() if dates[each] in (0, dates[lp] or date)]
            mids = [(bid + offer) / 2 for bid, offer in map(_best, peers) if bid and offer]
            enough = self.max_deviation and len(mids) >= 3
            return enough and self._is_off(*_best(sound[lp]), median(mids))

        votes = Counter(dates[lp] for lp in sound if dates[lp] and not is_off_market(lp))
        date = self._date = max(votes, key=lambda each: (votes[each], each), default=self._date)
        return faults | {lp: "off_market" for lp in sound if is_off_market(lp)}

    def _left_behind(self, shown):
        def crossing(lp):
            own = [entry for entry in shown if entry.lp == lp]
            newer = [entry for entry in shown if self.updated_ns[entry.lp] > self.updated_ns[lp]]
            return {other.lp for other in newer if any(crosses(other, entry) for entry in own)}

        idle = {e.lp for e in shown if 0 < self.frozen_after_ns <= self._idle_ns(e.lp)}
        return {lp for lp in idle if len(crossing(lp)) >= 2}

    def _idle_ns(self, lp):
        return self._now() - self.updated_ns[lp]

    def _own_fault(self, lp, entries):
        bid, offer = _best(entries)
        # An entry with no originator might be that of any LP of its feed.
        if _among(lp, self.disabled) or any(name.startswith(f"{lp}:") for name in self.disabled):
            return "disabled"
        if bid and offer and bid > offer:
            return "self_crossed"
        if bid and offer and 0 < self.max_spread < (offer - bid) / ((offer + bid) / 2):
            return "wide"
        if lp in self._frozen:
            return "frozen"
        return "stale" if 0 < self.max_age_ns <= self._idle_ns(lp) else None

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

    def sweep(self, side, amount, lps=None, uncross=False):
        """Return the VWAP, the worst price and the legs, or None."""
        legs, left = [], amount
        for entry in (entry for level in self.ladder(side, lps, uncross) for entry in level):
            size = min(left, entry.size)
            if size and size >= entry.min_size:
                legs.append((entry.price, size, entry.lp, entry.id))
                left -= size
        if left:
            return None
        exact = sum(Fraction(leg[0]) * Fraction(leg[1]) for leg in legs) / Fraction(amount)
        against_taker = math.floor if side == BID else math.ceil
        return Fraction(against_taker(exact * 10**9), 10**9), legs[-1][0], legs

    def ticket(self, side, amount, lps=None, uncross=False):
        for entry in (entry for level in self.ladder(side, lps, uncross) for entry in level):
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


def crosses(one, other):
    bid, offer = (one, other) if one.side == BID else (other, one)
    return one.side != other.side and bid.price > offer.price


def _crossed_by_newer(entry, entries):
    return any(other.age > entry.age and crosses(other, entry) for other in entries)


def _date_in(days, wall_ns):
    day = datetime.fromtimestamp(wall_ns // 10**9, UTC) + timedelta(days)
    return day.year * 10_000 + day.month * 100 + day.day
