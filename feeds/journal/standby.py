"""Decides which streams are in the market's books, when journals have several copies of a feed.

For each feed and book, the copy on show is the first-named one that is healthy. The others are kept
up to date in books that nobody reads, as are the streams of symbols that were not asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final, Protocol

from book.guards.ages import dump_ages, restore_age
from book.holds import UNHEALTHY, Hold
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.records import Instant
from book.stream import Stream
from book.transfer import move_stream, unread_book
from feeds.streams.registry import Streams

_FROZEN: Final = int(Hold.FROZEN)


class FeedCopy(Protocol):
    rank: tuple[int, int]
    streams: Streams


@dataclass(slots=True, eq=False)
class _Copies:
    """One feed's part of one book. `frozen_ns` is when each LP was last found frozen."""

    key: BookKey
    feed: str
    shown: FeedCopy
    streams: dict[FeedCopy, list[Stream]] = field(default_factory=dict)
    frozen_ns: dict[str, int] = field(default_factory=dict)


class Placement:
    """Call `settle` before the books are read. With `symbols`, no others have books.

    Each of `listeners` hears of a stream that is now in the market, with True, and of one that has
    closed or is about to leave it, with False. Each of `swap_listeners` hears of a book and the
    copy that has taken over in it.
    """

    def __init__(
        self, market: Market, symbols: set[str] | None = None, mono_ns: Callable[[], int] = int
    ) -> None:
        self.symbols = symbols
        self.listeners: list[Callable[[Stream, bool], None]] = []
        self.swap_listeners: list[Callable[[BookKey, FeedCopy], None]] = []
        self.unsettled: dict[_Copies, None] = {}
        # A price can make these healthy, and no event says so.
        self.mending: dict[FeedCopy, dict[_Copies, None]] = {}
        self._market = market
        self._mono_ns = mono_ns
        self._copies: dict[tuple[str, BookKey], _Copies] = {}
        self._with_standby: dict[BookKey, dict[_Copies, None]] = {}
        market.hold_listeners.append(self._on_holds)

    def wants(self, symbol: str) -> bool:
        return self.symbols is None or symbol in self.symbols

    def shown_copy(self, feed: str, key: BookKey) -> FeedCopy | None:
        copies = self._copies.get((feed, key))
        return copies.shown if copies else None

    def book_for(self, copy: FeedCopy, key: BookKey) -> MergedBook:
        """Return the book in which a new stream starts."""
        shown = self.shown_copy(copy.streams.settings.name, key)
        is_shown = self.wants(key.symbol) and shown in (copy, None)
        return self._market.book(key) if is_shown else unread_book(key)

    def add(self, copy: FeedCopy, stream: Stream) -> bool:
        """Return whether its symbol is wanted."""
        key = stream.book.key
        if not self.wants(key.symbol):
            return False
        copies = self._copies.setdefault((stream.feed, key), _Copies(key, stream.feed, copy))
        if stream not in (streams := copies.streams.setdefault(copy, [])):
            streams.append(stream)
            self.unsettle(stream)
            if copies.shown is copy:
                self._show(copy, stream)
        return True

    def remove(self, copy: FeedCopy, stream: Stream) -> None:
        if copies := self._copies.get((stream.feed, stream.book.key)):
            copies.streams[copy].remove(stream)
            self.unsettled[copies] = None
            if copies.shown is copy:
                self._tell(stream, False)

    def unsettle(self, stream: Stream) -> None:
        copies = self._copies.get((stream.feed, stream.book.key))
        if copies and len(copies.streams) > 1:
            self.unsettled[copies] = None

    def on_prices(self, copy: FeedCopy) -> None:
        self.unsettled |= self.mending.pop(copy, {})

    def settle(self) -> None:
        unsettled, self.unsettled = self.unsettled, {}
        for copies in unsettled:
            copies.streams = {copy: each for copy, each in copies.streams.items() if each}
            others = self._with_standby.get(copies.key, {})
            others.pop(copies, None)
            if copies.streams:
                self._choose(copies)
            elif self._copies.get((copies.feed, copies.key)) is copies:
                del self._copies[copies.feed, copies.key]
            if len(copies.streams) > 1:
                if not self._with_standby:
                    self._market.review_listeners.append(self._before_review)
                self._with_standby.setdefault(copies.key, others)[copies] = None

    def _before_review(self, books: list[MergedBook], now: Instant) -> None:
        """A copy is swapped as it goes stale, and not when its daemon's timer got round to it."""
        for book in [each for each in books if each.needs_review]:
            for copies in self._with_standby.get(book.key, ()):
                if any(map(self._is_stale, copies.streams.get(copies.shown, ()))):
                    self.unsettled[copies] = None
        self.settle()

    def _on_holds(self, book: MergedBook, lp: str, before: int, after: int) -> None:
        copies = self._copies.get((lp.partition(":")[0], book.key))
        if after & ~before & _FROZEN and copies and len(copies.streams) > 1:
            copies.frozen_ns[lp] = self._mono_ns()

    def _is_stale(self, stream: Stream) -> bool:
        limit_ns = self._market.policy.limits(stream.feed, stream.book.key.instrument).max_age_ns
        return (
            bool(stream.holds & Hold.STALE) or 0 < limit_ns <= self._mono_ns() - stream.updated_ns
        )

    def _is_healthy(self, streams: list[Stream]) -> bool:
        return any(s.updates and not (s.holds & UNHEALTHY or self._is_stale(s)) for s in streams)

    def _choose(self, copies: _Copies) -> None:
        by_copy = copies.streams
        best = min(by_copy, key=lambda copy: (not self._is_healthy(by_copy[copy]), copy.rank))
        if best is not copies.shown:
            for stream in by_copy.get(copies.shown, ()):
                self._tell(stream, False)
                move_stream(stream, unread_book(copies.key), copies.shown.streams.lp_named, 0)
            copies.shown = best
            for stream in sorted(by_copy[best], key=lambda stream: stream.updated_ns):
                _hold_frozen(stream, copies.frozen_ns)
                self._show(best, stream)
            for listener in self.swap_listeners:
                listener(copies.key, best)
        for copy, streams in by_copy.items() if len(by_copy) > 1 else ():
            if any(not each.updates or self._is_stale(each) for each in streams):
                self.mending.setdefault(copy, {})[copies] = None

    def _show(self, copy: FeedCopy, stream: Stream) -> None:
        old, book = stream.book, self._market.book(stream.book.key)
        if old is not book:
            old.purge()
            move_stream(stream, book, copy.streams.lp_named, old.recv_ns)
        self._tell(stream, True)

    def _tell(self, stream: Stream, is_shown: bool) -> None:
        for listener in self.listeners:
            listener(stream, is_shown)


def _hold_frozen(stream: Stream, frozen_ns: dict[str, int]) -> None:
    """No guard saw this copy, so its LPs keep the verdict on the other until they update."""
    for lp, (age_ns, _) in dump_ages(stream).items():
        if (updated_ns := stream.book.updated_ns - age_ns) <= frozen_ns.get(lp, -1):
            restore_age(stream, lp, updated_ns, _FROZEN)
