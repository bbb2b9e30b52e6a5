"""Publishes each changed book once to each of its channels, and writes once to each subscriber."""

import asyncio
import logging
from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterable
from itertools import count
from time import monotonic_ns

from msgspec.structs import replace

from aggregator.channels.bands import BandsChannel
from aggregator.channels.channel import Channel, ChannelKey, Subscriber
from aggregator.channels.deltas import DeltaChannel
from aggregator.channels.pauses import PauseWatch
from aggregator.channels.topic import Topic
from book.instrument import BookKey, Instrument
from book.market import Market
from book.merged import MergedBook
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.runtime import clock

LATENCY_BOUNDS_NS = [us * 1000 for us in (2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000, 20_000)]

log = logging.getLogger("fxagg.channels")


class Hub:
    """Whoever changes a stream calls `publish` before giving the loop back.

    A subscriber with something to write adds itself to `unflushed`. Each of `observers` is shown
    the changed books, after the subscribers have been written to. `topics` are the channels that
    show no book, and run themselves. Each of `expected` says whether an instrument that no source
    offers may yet come. Unless the hub is `timed`, its owner lets prices expire.
    """

    def __init__(
        self, market: Market, now: Callable[[], Instant] = clock.now, *, timed: bool = True
    ) -> None:
        self.market = market
        self.channels: dict[ChannelKey, Channel] = {}
        self.topics: dict[Hashable, Topic] = {}
        self.unflushed: list[Subscriber] = []
        self.observers: list[Callable[[list[MergedBook], Instant], None]] = []
        self.expected: list[Callable[[Instrument], bool]] = []
        self.latency_counts = [0] * (len(LATENCY_BOUNDS_NS) + 1)
        self.latency_sum_ns = 0
        self.now = now
        self.pauses = PauseWatch(self.publish_now)
        self._failed: list[Channel] = []
        self._offers: dict[str, frozenset[BookKey]] = {}
        self._instruments: set[Instrument] = set()
        self._late: dict[BandsChannel, bool] = {}
        self._numbers = count(1)
        self._timer: asyncio.TimerHandle | None = None
        if timed:
            market.due_listeners.append(self._arm)

    def offer(self, source: str, books: Iterable[BookKey]) -> None:
        """Say which books a source of prices has, in place of what it said before."""
        self._offers[source] = frozenset(books)
        self._instruments = {key.instrument for key in self.offered()}

    def offered(self) -> set[BookKey]:
        return {key for keys in self._offers.values() for key in keys}

    def knows(self, instrument: Instrument) -> bool:
        return instrument in self._instruments or any(each(instrument) for each in self.expected)

    def next_number(self) -> int:
        return next(self._numbers)

    def subscribe(self, key: ChannelKey, subscriber: Subscriber) -> Channel:
        """Join a channel. The caller sends its current book. A forbidden view is a ValueError."""
        channel = self.channels.get(key) or self._open(key)
        if subscriber not in channel.subscribers:
            channel.add(subscriber)
        return channel

    def unsubscribe(self, channel: Channel, subscriber: Subscriber) -> None:
        channel.remove(subscriber)
        if channel.subscribers:
            return
        channel.close()
        del self.channels[channel.key]
        for book in channel.books:
            del book.audience[channel]
            if not (book.audience or book.stream_count or book.key.instrument in self._instruments):
                self.market.forget(book.key)

    def publish(self, now: Instant) -> None:
        # Not `now`, which may be from before the pause.
        if clock.monotonic_ns() >= self.pauses.overdue_ns:
            now = self.pauses.on_overdue()
        books = self.market.take_changed(now)
        sent = False
        for book in books:
            if audience := book.audience:
                alone = len(books) == 1 and len(audience) == 1
                for channel in audience:
                    try:
                        if channel.on_change(book.withdrew, now, alone):
                            sent = True
                    except Exception:
                        self._on_failure(channel)
            book.withdrew = False
        if self.unflushed:
            self.flush()
        if sent:
            took = monotonic_ns() - now.mono
            self.latency_counts[bisect_left(LATENCY_BOUNDS_NS, took)] += 1
            self.latency_sum_ns += took
        if self._late:
            self._publish_bands(books, now)
        if self._failed:
            self._drop_subscribers()
        for observer in self.observers:
            observer(books, now)

    def publish_now(self) -> None:
        self.publish(self.now())

    def flush(self) -> None:
        for subscriber in self.unflushed:
            try:
                subscriber.flush()
            except Exception:
                log.exception("internal error")
        self.unflushed.clear()

    def close(self) -> None:
        self.pauses.close()
        if self._arm in self.market.due_listeners:
            self.market.due_listeners.remove(self._arm)
        if self._timer:
            self._timer.cancel()

    def _publish_bands(self, books: list[MergedBook], now: Instant) -> None:
        changed = set(books)
        while self._late:
            channel, withdrew = self._late.popitem()
            try:
                channel.publish(changed, withdrew, now)
            except Exception:
                self._on_failure(channel)
        self.flush()

    def _on_failure(self, channel: Channel) -> None:
        log.exception("internal error")
        self._failed.append(channel)

    def _drop_subscribers(self) -> None:
        """They may hold a price that is gone, and closing is the one end that none can overlook."""
        failed, self._failed = self._failed, []
        for subscriber in {each for channel in failed for each in channel.subscribers}:
            if drop := getattr(subscriber, "drop", None):
                drop("an internal error; see the daemon's log")

    def _open(self, key: ChannelKey) -> Channel:
        key.spec.check(key.book.kind)
        number, book = self.next_number(), self.market.book(key.book)
        channel: Channel
        if key.amounts:
            tickets = self.market.book(replace(key.book, kind="single_ticket"))
            books = book, tickets
            channel = BandsChannel(number, key, books, self.flush, self._late, self.publish_now)
        else:
            kind = DeltaChannel if key.deltas else Channel
            channel = kind(number, key, book, self.flush, self.publish_now)
        self.channels[key] = channel
        for book in channel.books:
            book.audience = book.audience or {}
            book.audience[channel] = None
        return channel

    def _arm(self) -> None:
        """Wake for the next expiry, and at least each second in case the wall clock steps."""
        if self._timer:
            self._timer.cancel()
        if self.market.due_wall_ns != NEVER:
            wait = min(max(self.market.due_wall_ns - self.now().wall, MILLISECOND), SECOND)
            self._timer = asyncio.get_running_loop().call_later(wait / SECOND, self._on_due)

    def _on_due(self) -> None:
        now = self.now()
        self.market.tick(now)
        self.publish(now)
        self._arm()
