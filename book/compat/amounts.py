"""The released functions that price one amount. The daemon has `book.pricer` do that."""

from collections.abc import Iterable, Iterator
from itertools import count

import msgspec

from book.merged import MergedBook
from book.records import BID, Liquidity
from book.spec import covers


class SweepLeg(msgspec.Struct, frozen=True, gc=False):
    """How much to take from one entry."""

    entry: Liquidity
    size: int


class SweepFill(msgspec.Struct, frozen=True):
    vwap: int
    worst: int
    legs: list[SweepLeg]


def best_first(
    book: MergedBook, side: int, lps: frozenset[str] | None = None
) -> Iterator[Liquidity]:
    """Yield a side's entries in the order of a by-LP view."""
    for depth in count():
        level = book.level(side, depth)
        if not level:
            return
        if len(level) > 1:
            level.sort(key=lambda entry: (-entry.size, entry.lp.name, entry.min_size, entry.ref))
        yield from level if lps is None else (e for e in level if covers(lps, e.lp.name))


def sweep(
    book: MergedBook, side: int, amount: int, lps: frozenset[str] | None = None
) -> SweepFill | None:
    """Fill the amount best price first, passing over entries whose minimum is more than is left."""
    if book.single_ticket:
        raise ValueError("single-ticket prices are never added up")
    return sweep_of(best_first(book, side, lps), side, amount)


def sweep_of(entries: Iterable[Liquidity], side: int, amount: int) -> SweepFill | None:
    legs = []
    left = amount
    for entry in entries:
        size = min(left, entry.size)
        if size < entry.min_size:
            continue
        legs.append(SweepLeg(entry, size))
        left -= size
        if not left:
            cost = sum(leg.entry.price * leg.size for leg in legs)
            # Against the taker: who sells at the bid gets less, who buys at the offer pays more.
            vwap = cost // amount if side == BID else -(-cost // amount)
            return SweepFill(vwap, entry.price, legs)
    return None


def ticket(
    book: MergedBook, side: int, amount: int, lps: frozenset[str] | None = None
) -> Liquidity | None:
    """Return the best-priced entry that takes the whole amount."""
    return ticket_of(best_first(book, side, lps), amount)


def ticket_of(entries: Iterable[Liquidity], amount: int) -> Liquidity | None:
    return next((entry for entry in entries if entry.min_size <= amount <= entry.size), None)
