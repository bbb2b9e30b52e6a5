"""Crosses, inverses and term amounts at their plainest, in exact fractions.

Every entry is turned into an exchange: so much of one currency for so much of another. That way
nothing here knows which way round a pair is quoted.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

from tests.support.model import BID, OFFER, Entry


@dataclass(frozen=True)
class Exchange:
    """`most` and `least` are in the currency that it is `of`. `rate` turns that into the other."""

    symbol: str
    entry: Entry
    of: str
    rate: Fraction
    most: Fraction
    least: Fraction

    def turned(self):
        other = next(each for each in self.symbol.split("/") if each != self.of)
        sizes = self.most * self.rate, self.least * self.rate
        return Exchange(self.symbol, self.entry, other, 1 / self.rate, *sizes)

    def leg(self, amount):
        """Return the order on the real entry that exchanges an amount."""
        size = amount if self.symbol.startswith(self.of) else amount * self.rate
        return self.symbol, self.entry.side, Fraction(self.entry.price), down(size), self.entry.id


def down(size):
    return Fraction(math.floor(size * 10**8), 10**8)


def against_taker(price, side):
    return Fraction((math.floor if side == BID else math.ceil)(price * 10**9), 10**9)


def exchanges(books, base, term, side, **options):
    """Return one side of `base/term`, best first, from `books`: each pair's `model.Shown`."""
    is_direct = f"{base}/{term}" in books
    symbol = f"{base}/{term}" if is_direct else f"{term}/{base}"
    levels = books[symbol].ladder(side if is_direct else OFFER - side, **options)
    quoted = [
        Exchange(symbol, e, symbol[:3], Fraction(e.price), Fraction(e.size), Fraction(e.min_size))
        for level in levels
        for e in level
    ]
    return quoted if is_direct else [each.turned() for each in quoted]


def slices(path, side, single_ticket):
    """Return each row as its price, its exact size, and the exchanges that it is made of."""
    if len(path) == 1:
        rows = [(each.rate, each.most, (each,)) for each in path[0]]
    else:
        rows = list((_paired_tickets if single_ticket else _paired)(*path))
    rows = [(against_taker(rate, side), size, parts) for rate, size, parts in rows]
    return best_first([row for row in rows if 0 < row[0] <= 9 * 10**9], side)


def best_first(rows, side):
    return sorted(rows, key=lambda row: -row[0] if side == BID else row[0])


def _paired(firsts, seconds):
    unused = [each.most for each in seconds]
    for first in firsts:
        left = first.most * first.rate
        for place, second in enumerate(seconds):
            through = min(left, unused[place])
            if through and through >= max(first.least * first.rate, second.least):
                left, unused[place] = left - through, unused[place] - through
                yield first.rate * second.rate, through / first.rate, (first, second)


def _paired_tickets(firsts, seconds):
    for first in firsts:
        fits = [(min(first.most * first.rate, each.most), each) for each in seconds]
        fits = [fit for fit in fits if fit[0] >= max(first.least * first.rate, fit[1].least)]
        if fits:
            through, second = max(fits, key=lambda fit: fit[0])
            yield first.rate * second.rate, through / first.rate, (first, second)


def levels(rows):
    return [list(level) for _, level in groupby(rows, lambda row: row[0])]


def trade(path, amount, in_term=False, single_ticket=False, minimums=True):
    """Deal an amount leg by leg. Return what comes of it, the orders, and the last exchanges."""
    legs = [[each.turned() for each in leg] for leg in reversed(path)] if in_term else path
    orders, lasts = [], []
    for leg in legs:
        left, amount, own = amount, 0, []
        for each in leg:
            taken = min(left, each.most)
            if taken and taken >= each.least * minimums and (taken == left or not single_ticket):
                left, amount, last = left - taken, amount + taken * each.rate, each
                own.append(each.leg(taken))
        if left:
            return None
        own = [order for order in own if order[3]]
        orders = own + orders if in_term else orders + own
        lasts = [last.turned(), *lasts] if in_term else [*lasts, last]
    return amount, orders, lasts


def price(path, side, amount, in_term=False, single_ticket=False):
    """Return the VWAP, the worst price and the orders, or None."""
    if not (traded := trade(path, amount, in_term, single_ticket)):
        return None
    other, orders, lasts = traded
    worst = against_taker(math.prod(each.rate for each in lasts), side)
    vwap = against_taker(amount / other if in_term else other / amount, side)
    return (vwap, worst, orders) if all(0 < each <= 9 * 10**9 for each in (vwap, worst)) else None
