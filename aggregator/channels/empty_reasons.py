"""Why a book has no price for a view, going only by the LPs and feeds that the view takes in.

A cross has the reason of its first leg that is empty. If the cause changes while a book stays
empty, subscribers get a new book, usually within half a second. With over 500 empty channels,
allow a millisecond for each.
"""

from collections.abc import Callable

from aggregator.channels.offers import ANY_FEED, Offers
from book.holds import Hold, reasons
from book.merged import MergedBook
from book.spec import ViewSpec

_SILENT = int(Hold.SILENT)


class EmptyReasons:
    """`feed_state` gives the state of one of this node's own feeds, and None for any other."""

    def __init__(self, offers: Offers, feed_state: Callable[[str], str | None]) -> None:
        self._offers = offers
        self._feed_state = feed_state

    def explain(self, book: MergedBook, spec: ViewSpec) -> str:
        """Return nothing if the view's LPs do have a price in the book."""
        lps, holds = spec.lp_set, 0
        for lp, held_for in book.lp_holds().items():
            if lps.has(lp):
                if not held_for:
                    return ""
                holds |= held_for
        if holds:
            return ",".join(reasons(holds))
        streams = [
            each
            for each in book.open_streams()
            if (lps.has(each.lp) if each.lp else lps.has_some_of(each.feed))
        ]
        if streams:
            # A feed that is lost has its streams marked as silent, ahead of closing them.
            return "feed_down" if all(each.holds & _SILENT for each in streams) else "no_prices"
        feeds = self._offers.feeds_with(book.key)
        states = {self._feed_state(f) for f in feeds if f == ANY_FEED or lps.has_some_of(f)}
        if not states.isdisjoint(("up", "recovering")):
            return "stream_down"
        return "no_feed" if not states else "feed_closed" if states == {"closed"} else "feed_down"
