"""The price for an amount: a sweep of the sweepable book, or one ticket from the other."""

import re
from collections.abc import Iterable, Iterator
from itertools import count

import msgspec

from book.fixed import parse_size
from book.merged import MergedBook
from book.records import BID, Liquidity
from book.spec import covers

_AMOUNT = re.compile(r"([1-9]\d{0,2}(?:,\d{3})+|\d[\d_]*|(?=\.))(\.\d+)? ?(k|m|mm|mio|b|bn)?")
_EXPONENTS = {"": 0, "k": 3, "m": 6, "mm": 6, "mio": 6, "b": 9, "bn": 9}


class SweepLeg(msgspec.Struct, frozen=True, gc=False):
    """How much to take from one entry."""

    entry: Liquidity
    size: int


class SweepFill(msgspec.Struct, frozen=True):
    vwap: int
    worst: int
    legs: list[SweepLeg]


def parse_amount(text: str) -> int:
    """Read a positive amount as a dealer writes it: `5000000`, `5,000,000`, `5m` or `250k`."""
    text = text.strip()
    match = _AMOUNT.fullmatch(text.lower())
    if match:
        whole = match[1].replace(",", "").replace("_", "")
        text = f"{whole}{match[2] or ''}e{_EXPONENTS[match[3] or '']}"
    amount = parse_size(text)
    if amount <= 0:
        raise ValueError("an amount must be above zero")
    return amount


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
