"""A book's state as some set of LPs makes it, and which of them cross."""

from collections.abc import Iterator
from itertools import count, takewhile
from typing import NamedTuple

from book.merged import MergedBook
from book.records import BID, OFFER
from book.spec import LpSet

_EVERY_LP = LpSet()


class BookState(NamedTuple):
    """`high_bids` are the LPs that bid over the best offer, and `low_offers` the reverse."""

    name: str
    high_bids: frozenset[str] = frozenset()
    low_offers: frozenset[str] = frozenset()

    @property
    def crossing(self) -> list[str]:
        return sorted(self.high_bids | self.low_offers)

    @property
    def outliers(self) -> frozenset[str]:
        """Blame the smaller side, since an LP that is far out crosses all of the others.

        A venue's LPs can go wrong together, so they count as one unless they are all there is.
        """
        sides = self.high_bids, self.low_offers
        high, low = ({lp.partition(":")[0] for lp in side} for side in sides)
        for_high, for_low = map(len, sides if high == low else (high, low))
        if for_high == for_low:
            return self.high_bids | self.low_offers
        return self.high_bids if for_high < for_low else self.low_offers


def book_state(book: MergedBook | None, lps: LpSet = _EVERY_LP) -> BookState:
    if book is None:
        return BookState("empty")
    bid, offer = (next(_prices(book, side, lps), (None,))[0] for side in (BID, OFFER))
    if bid is None or offer is None:
        return BookState("empty" if bid is offer else "one_sided")
    if bid <= offer:
        return BookState("ok" if bid < offer else "locked")
    high = takewhile(lambda each: each[0] > offer, _prices(book, BID, lps))
    low = takewhile(lambda each: each[0] < bid, _prices(book, OFFER, lps))
    return BookState("crossed", frozenset(lp for _, lp in high), frozenset(lp for _, lp in low))


def _prices(book: MergedBook, side: int, lps: LpSet) -> Iterator[tuple[int, str]]:
    """Give each price on show with its LP, best first."""
    for level in takewhile(bool, (book.level(side, depth) for depth in count())):
        yield from ((each.price, each.lp.name) for each in level if lps.has(each.lp.name))
