"""Decides the holds on each LP's part of one book."""

from collections.abc import Set
from typing import Final

import msgspec

from book.guards.limits import GuardPolicy
from book.guards.prices import is_off_market, is_wide, quadruple_median
from book.guards.value_date import DateVote
from book.holds import Hold
from book.merged import Book, Lp

# Plain integers: this can run on every tick, and flag arithmetic is slow.
_DISABLED: Final = int(Hold.DISABLED)
_WIDE: Final = int(Hold.WIDE)
_OFF_MARKET: Final = int(Hold.OFF_MARKET)
_SELF_CROSSED: Final = int(Hold.SELF_CROSSED)
_VALUE_DATE: Final = int(Hold.VALUE_DATE)


class Disabled(msgspec.Struct, frozen=True, gc=False):
    """An LP or a whole feed that an operator turned off, for one pair or for all."""

    name: str
    symbol: str | None = None


def is_disabled(disabled: Set[Disabled], lp: Lp, symbol: str) -> bool:
    return bool(disabled) and any(
        Disabled(name, scope) in disabled for name in (lp.name, lp.feed) for scope in (None, symbol)
    )


class Judge:
    """One book's guards. `holds` has each LP's holds as of the last review, its date included."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.instrument = book.key.instrument
        self.vote = DateVote()
        self.holds: dict[str, int] = {}

    def review(self, policy: GuardPolicy, disabled: Set[Disabled], wall_ns: int) -> None:
        book = self.book
        standings = {each.lp.name: each for each in book.standings()}
        limits = {lp: policy.limits(s.lp.feed, self.instrument) for lp, s in standings.items()}
        if any(each.waived != limits[lp].waived for lp, each in standings.items()):
            # Waivers decide which entries an LP's best prices are taken from, so they come first.
            for lp, each in standings.items():
                book.judge(lp, each.holds, limits[lp].waived)
            standings = {each.lp.name: each for each in book.standings()}

        holds = {}
        for lp, each in standings.items():
            holds[lp] = each.holds & _SELF_CROSSED & ~each.waived
            holds[lp] |= _DISABLED * is_disabled(disabled, each.lp, self.instrument.symbol)
            holds[lp] |= _WIDE * is_wide(each, limits[lp].max_spread)

        votes = {lp: s.date for lp, s in standings.items() if s.date and not holds[lp] & _DISABLED}
        book.set_date(self.vote.count(votes, standings, wall_ns))
        for lp, each in standings.items():
            if each.date and each.date != book.date:
                holds[lp] |= _VALUE_DATE & ~each.waived

        # LPs held as off market still count, so the median follows a market that really jumps.
        median = quadruple_median(each for lp, each in standings.items() if not holds[lp])
        for lp, each in standings.items():
            holds[lp] |= _OFF_MARKET * is_off_market(each, median, limits[lp].max_deviation)
            # The kernel holds by date entry by entry, so undated entries stay.
            book.judge(lp, holds[lp] & ~_VALUE_DATE, each.waived)

        self.holds = holds
        book.always_review = any(each.max_spread or each.max_deviation for each in limits.values())
        book.needs_review = False
