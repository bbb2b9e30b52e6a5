"""Publishes each changed book once to each of its channels, and writes once to each subscriber."""

import asyncio
import logging
from collections.abc import Callable, Hashable, Iterable
from itertools import count

from aggregator.channels.bands import BandsChannel
from aggregator.channels.channel import Channel, ChannelKey, Subscriber
from aggregator.channels.deltas import DeltaChannel
from aggregator.channels.dispatcher import Dispatcher
from aggregator.channels.empty_reasons import EmptyReasons
from aggregator.channels.offers import ANY_FEED
from aggregator.channels.pauses import PauseWatch
from aggregator.channels.price_source import PriceSource
from aggregator.channels.publisher import LATENCY_BOUNDS_NS as LATENCY_BOUNDS_NS
from aggregator.channels.publisher import Publisher
from aggregator.channels.sourcing import Sourcing
from aggregator.channels.topic import Topic
from book.instrument import BookKey, Instrument
from book.market import Market
from book.merged import MergedBook
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.runtime import clock

log = logging.getLogger("fxagg.channels")


class Hub(Publisher):
    """Whoever changes a stream calls `publish` before giving the loop back.

    A subscriber with something to write adds itself to `unflushed`. Each of `observers` is shown
    the changed books, after the subscribers have been written to. `topics` are the channels that
    show no book, and run themselves. Each of `expected` says whether an instrument that no source
    offers may yet come. Unless the hub is `timed`, its owner lets prices expire. `feed_state` gives
    the state of one of the node's own feeds.

    Each of `revision_listeners` is told just before the publication at which a channel changes
    with no tick. Each of `upkeep_listeners` is told that every channel's `plans` or `reasons` have
    been looked at.

    When the guards have more to review than fits a turn, `publish` leaves some books for the next.
    So whoever reads a book other than through a channel has it `judged` first.
    """

    pauses: PauseWatch

    def __init__(
        self,
        market: Market,
        now: Callable[[], Instant] = clock.now,
        *,
        timed: bool = True,
        feed_state: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        dispatcher = Dispatcher(self.publish_now, self.judged)
        super().__init__(market, PauseWatch(self.publish_now), dispatcher, sliced=timed)
        self.channels: dict[ChannelKey, Channel] = {}
        self.topics: dict[Hashable, Topic] = {}
        self.unflushed: list[Subscriber] = dispatcher.unflushed
        self.revision_listeners: list[Callable[[ChannelKey], None]] = []
        self.upkeep_listeners: list[Callable[[str], None]] = []
        self.sourcing = Sourcing()
        self.expected = self.sourcing.expected
        self.now = now
        self.offers = self.sourcing.offers
        # Bound once, or each of thousands of channels would give the collector two more objects.
        self._explain, self._book_of = EmptyReasons(self.offers, feed_state).explain, self._book
        self._numbers = count(1)
        self._timer: asyncio.TimerHandle | None = None
        market.rule_listeners.append(lambda: self.sourcing.disable(market.disabled))
        if timed:
            market.due_listeners.append(self._arm)

    def offer(self, source: str, books: Iterable[BookKey]) -> None:
        """Say which books a source of prices has, in place of what it said before."""
        self.offers.replace(source, {ANY_FEED: books})

    def offered(self) -> set[BookKey]:
        return set(self.offers.books())

    def knows(self, instrument: Instrument) -> bool:
        return self.offers.has(instrument) or any(each(instrument) for each in self.expected)

    def next_number(self) -> int:
        return next(self._numbers)

    def subscribe(self, key: ChannelKey, subscriber: Subscriber) -> Channel:
        """Join a channel. The caller sends its current book. A forbidden view is a ValueError."""
        channel = self.channels.get(key) or self._open(key)
        self.replan(channel)
        channel.freshen()
        if channel.subscribers:
            self.explain_again(channel)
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
        self._forget_unused(channel.books)

    def source_for(self, key: ChannelKey) -> PriceSource:
        """Return a source to read once, and at once. It makes no book."""
        return PriceSource(key.book, self.sourcing.plan(key), self._book_if_any, self._explain)

    def replan(self, channel: Channel) -> None:
        """Have a channel follow any change in what its request stands for."""
        if channel.planned_at == self.sourcing.version or not self._is_open(channel):
            return
        channel.planned_at = self.sourcing.version
        if (source := self._lasting_source(channel.key)).plan != channel.source.plan:
            self._note_revision(channel.key)
            self.publish_now()
            before = channel.books
            channel.follow(source)
            self._forget_unused(before)
            self.flush()

    def explain_again(self, channel: Channel) -> None:
        """Tell an empty channel's subscribers if it is now empty for another reason."""
        if channel.reason and self._is_open(channel) and channel.explainer()() != channel.reason:
            self._note_revision(channel.key)
            self.publish_now()
            if channel.reason and channel.explainer()() != channel.reason:
                channel.revise()
                self.flush()

    def note_upkeep(self, of: str) -> None:
        for listener in self.upkeep_listeners:
            listener(of)

    def judged(self, book: MergedBook) -> MergedBook:
        if book.queued:
            self.market.judge(book, self.now())
        return book

    def publish_now(self) -> None:
        self.publish(self.now())

    def flush(self) -> None:
        self.dispatcher.start_clock()
        self.dispatcher.flush()

    def close(self) -> None:
        self.dispatcher.close()
        self.pauses.close()
        if self._arm in self.market.due_listeners:
            self.market.due_listeners.remove(self._arm)
        if self._timer:
            self._timer.cancel()

    def _open(self, key: ChannelKey) -> Channel:
        key.spec.check(key.book.kind)
        number, source = self.next_number(), self._lasting_source(key)
        channel: Channel
        if key.amounts:
            channel = BandsChannel(number, key, (), self.flush, {}, self.dispatcher, source)
        else:
            kind = DeltaChannel if key.deltas else Channel
            channel = kind(number, key, None, self.flush, self.dispatcher, source)
        channel.planned_at = self.sourcing.version
        self.channels[key] = channel
        channel.join_books()
        return channel

    def _note_revision(self, key: ChannelKey) -> None:
        for listener in self.revision_listeners:
            listener(key)

    def _is_open(self, channel: Channel) -> bool:
        return self.channels.get(channel.key) is channel

    def _lasting_source(self, key: ChannelKey) -> PriceSource:
        return PriceSource(key.book, self.sourcing.plan(key), self._book_of, self._explain)

    def _book(self, key: BookKey) -> MergedBook:
        return self.judged(self.market.book(key))

    def _book_if_any(self, key: BookKey) -> MergedBook:
        book = self.market.books.get(key)
        return self.judged(book) if book else MergedBook(key, [])

    def _forget_unused(self, books: Iterable[MergedBook]) -> None:
        for book in books:
            if not (book.audience or book.stream_count or self.offers.has(book.key.instrument)):
                self.market.forget(book.key)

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
