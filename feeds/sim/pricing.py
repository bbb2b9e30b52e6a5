"""Prices: one random walk for each pair, and the ladders that LPs hang around it.

Every walk and ladder draws from a generator of its own, so a seed gives the same prices step for
step whoever subscribes, and a fault on one LP changes nothing for the others.
"""

from collections.abc import Set
from itertools import count
from random import Random
from typing import NamedTuple

from book.fixed import SIZE_SCALE
from book.instrument import BookKind
from book.records import BID, OFFER, SIDES
from feeds.sim.faults import CROSS_MARKET_BPS, OFF_MARKET_BPS, WIDE_BPS, Fault
from feeds.sim.pairs import Pair, value_date

MAX_QUIET_STEPS = 3

_MOVES = (-2, -1, -1, -1, 0, 0, 0, 0, 1, 1, 1, 2)
_RANGE_BPS = 200
# Sizes in half lots: the choices for each rung of a sweepable ladder, and the ticket sizes.
_SWEEPABLE_SIZES = ((1, 2, 2, 3, 4), (4, 5, 6), (8, 10, 12), (16, 20, 30))
_TICKET_SIZES = ((2,), (6,), (10,), (20,), (50,))


class LpQuote(NamedTuple):
    """An entry, with price and size in the books' units. `id` is unique in its LP's ladder."""

    id: int
    side: int
    price: int
    size: int
    lp: str
    originator: str
    date: int
    indicative: bool


class Walk:
    """The true mid of a pair, in ticks. It stays within 2% of the pair's usual level."""

    def __init__(self, pair: Pair, seed: int) -> None:
        self.pair = pair
        self._random = Random(f"{seed} {pair.symbol}")
        self._range = _bps(pair.level, _RANGE_BPS)
        self._stride = max(pair.spread // 8, 1)
        self.mid = pair.level + self._random.randint(-self._range, self._range) // 8

    def step(self) -> None:
        move = self._random.choice(_MOVES) * self._stride
        self.mid += move if abs(self.mid + move - self.pair.level) <= self._range else -move


class LpLadder:
    """One LP's quotes for one book. `faults` is the LP's own set, which its owner changes."""

    def __init__(
        self, walk: Walk, kind: BookKind, lp: str, originator: str, faults: Set[Fault], seed: int
    ) -> None:
        self.lp = lp
        self.originator = originator
        self.quotes: list[LpQuote] = []
        self._walk = walk
        self._faults = faults
        self._tickets = kind == "single_ticket"
        self._random = Random(f"{seed} {walk.pair.symbol} {kind} {lp}")
        self._serials = count(1)
        # For each side, best first: id, price in ticks, and size in half lots.
        self._rungs: list[list[tuple[int, int, int]]] = [[], []]
        self._quiet_steps = 0
        self._reprice()

    def step(self, wall_ns: int) -> bool:
        """Follow the walk, and return whether the quotes changed."""
        self._quiet_steps += 1
        # An LP may sit out a few steps, but not once the mid reaches it: so none crosses another.
        overtaken = not self._rungs[BID][0][1] < self._walk.mid < self._rungs[OFFER][0][1]
        if self._random.random() < 0.5 or overtaken or self._quiet_steps > MAX_QUIET_STEPS:
            self._reprice()
            return self.show(wall_ns)
        return False

    def show(self, wall_ns: int) -> bool:
        """Make the quotes, as the LP's faults bend them, and return whether they changed."""
        faults, pair = self._faults, self._walk.pair
        if Fault.FREEZE in faults and self.quotes:
            return False
        date = value_date(wall_ns, pair.spot_days + (Fault.ROLL in faults))
        rest = (self.lp, self.originator, date, Fault.INDICATIVE in faults)
        half_lot = pair.lot * SIZE_SCALE // 2
        before = self.quotes
        self.quotes = [
            LpQuote(serial, side, (ticks + shift) * pair.tick, halves * half_lot, *rest)
            for side, shift in zip(SIDES, self._shifts(), strict=True)
            for serial, ticks, halves in self._rungs[side]
            if Fault.EMPTY not in faults
        ]
        return self.quotes != before

    def _reprice(self) -> None:
        random, spread = self._random, self._walk.pair.spread
        self._quiet_steps = 0
        for side, outward in ((BID, -1), (OFFER, 1)):
            old, rungs = self._rungs[side], []
            sizes = _TICKET_SIZES if self._tickets else _SWEEPABLE_SIZES[: random.randint(3, 4)]
            distance = spread // 2 + random.randint(0, spread * 3 // 4)
            for rung, choices in enumerate(sizes):
                if rung < len(old) and random.random() < 0.85:
                    serial, _, halves = old[rung]
                else:
                    serial, halves = next(self._serials), random.choice(choices)
                rungs.append((serial, self._walk.mid + outward * distance, halves))
                distance += random.randint(1 + spread // 4, spread * (rung + 2) // 3)
            self._rungs[side] = rungs

    def _shifts(self) -> tuple[int, int]:
        """Return how many ticks the faults move the bids, and the offers."""
        faults, pair, mid = self._faults, self._walk.pair, self._walk.mid
        if not faults:
            return 0, 0
        both = _bps(mid, OFF_MARKET_BPS) * (Fault.OFF_MARKET in faults)
        both += max(_bps(mid, CROSS_MARKET_BPS), 4 * pair.spread) * (Fault.CROSS_MARKET in faults)
        apart = _bps(mid, WIDE_BPS) // 2 * (Fault.WIDE in faults)
        if Fault.CROSS in faults:
            apart = self._rungs[BID][0][1] - self._rungs[OFFER][0][1]
        return both - apart, both + apart


def best_first(quotes: list[LpQuote], side: int) -> list[LpQuote]:
    """Return one side in the order of a `by_lp` view."""
    sign = -1 if side == BID else 1
    return sorted(
        (quote for quote in quotes if quote.side == side),
        key=lambda quote: (sign * quote.price, -quote.size, quote.lp),
    )


def _bps(ticks: int, bps: int) -> int:
    return ticks * bps // 10_000
