"""A channel: one view of one book, shared by everyone who asked for the same."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import msgspec

from aggregator.channels.book_json import BookJson
from aggregator.channels.numbers import NumberFormat, ScaledRow, WireMessage
from aggregator.channels.topic import Topic, log
from book.instrument import BookKey, iso_date
from book.merged import MergedBook
from book.records import BID, MILLISECOND, OFFER, SECOND, Instant
from book.spec import ViewSpec
from book.view import View
from feeds.runtime import clock


class ChannelKey(msgspec.Struct, frozen=True):
    """With `amounts` it is the bands view, which reads both kinds of book."""

    book: BookKey
    spec: ViewSpec = ViewSpec()
    interval_ms: int = 0
    deltas: bool = False
    amounts: tuple[int, ...] = ()
    legs: bool = False


class Subscriber(Protocol):
    """Neither method may wait, nor subscribe or unsubscribe.

    One that has a `drop(reason)` is closed by it if one of its channels fails.
    """

    def on_book(self, channel: "Channel") -> None:
        """Queue the channel's new book, and ask the hub for a `flush` if that is the first."""

    def flush(self) -> None:
        """Write what was queued, in one go."""


class LineReader(Subscriber, Protocol):
    """A subscriber that takes `json_line` as it is, so that a channel can write to it directly."""

    behind: bool
    quiet: int
    transport: asyncio.Transport

    def queue(self, data: bytes) -> None: ...


class Channel(Topic):
    """Sends the whole view each time it changes. `settle` lets the guards judge the books now."""

    def __init__(
        self,
        number: int,
        key: ChannelKey,
        book: MergedBook,
        flush: Callable[[], None],
        settle: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(number)
        self.key = key
        self.books: tuple[MergedBook, ...] = (book,)
        self.view = View(book, key.spec)
        self._line_readers: dict[LineReader, Callable[[bytes], None]] = {}
        self._others: dict[Any, None] = {}
        self._refresh: Callable[[], bool] = self.view.refresh
        self._encode = BookJson(self.view, number).encode
        self._json_line: bytes | None = None
        self._flush = flush
        self._settle = settle
        self._interval_ns = key.interval_ms * MILLISECOND
        self._next_turn_ns = 0
        self._timer: asyncio.TimerHandle | None = None

    def add(self, subscriber: Subscriber) -> None:
        self.subscribers[subscriber] = self._others[subscriber] = None

    def write_lines_to(self, reader: LineReader) -> None:
        """Put a subscriber on the short path."""
        if not (self.key.deltas or self.key.amounts):
            del self._others[reader]
            self._line_readers[reader] = reader.transport.write

    def remove(self, subscriber: Any) -> None:
        del self.subscribers[subscriber]
        self._others.pop(subscriber, None)
        self._line_readers.pop(subscriber, None)

    def json_line(self) -> bytes:
        if self._json_line is None:
            self._json_line = self._encode(self.seq)
        return self._json_line

    def whole(self, numbers: NumberFormat) -> WireMessage:
        book = self.key.book
        return {
            "type": "book",
            "channel": self.number,
            "seq": self.seq,
            "symbol": book.symbol,
            "tenor": book.tenor,
            "book": book.kind,
            "view": "aggregated" if self.key.spec.aggregated else "by_lp",
            **self._body(self.view.rows(BID), self.view.rows(OFFER), numbers),
        }

    def on_change(self, withdrew: bool, now: Instant, alone: bool = False) -> bool:
        """Publish the view if it changed, and return whether it did.

        Only a withdrawal does not wait for the interval. If this channel is `alone` in having
        news, there is nothing to batch its line with, so it is written at once.
        """
        if self._interval_ns:
            if not self._take_turn(withdrew, now):
                return False
        elif not self._refresh():
            return False
        self.seq += 1
        self._json_line = None
        if self._encodings:
            self._encodings.clear()
        if self._line_readers:
            self._json_line = line = self._encode(self.seq)
            for reader, write in self._line_readers.items():
                try:
                    if reader.behind:
                        reader.on_book(self)
                    elif alone:
                        write(line)
                        reader.quiet = 0
                    else:
                        reader.queue(line)
                except Exception:
                    # A lost connection refuses writes before its protocol is told.
                    if not reader.transport.is_closing():
                        log.exception("internal error")
        if self._others:
            self._tell(self._others)
        return True

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _body(
        self, bids: Iterable[ScaledRow], offers: Iterable[ScaledRow], numbers: NumberFormat
    ) -> WireMessage:
        return {
            "state": self.view.state,
            "value_date": iso_date(self.view.date),
            "recv_ns": max(self.view.recv_ns, 0),
            "bids": numbers.rows(bids),
            "offers": numbers.rows(offers),
        }

    def _take_turn(self, withdrew: bool, now: Instant) -> bool:
        if now.mono < self._next_turn_ns and not withdrew:
            if self._timer is None:
                wait = (self._next_turn_ns - now.mono + MILLISECOND) / SECOND
                self._timer = asyncio.get_running_loop().call_later(wait, self._on_turn)
            return False
        if not self._refresh():
            return False
        self._next_turn_ns = now.mono + self._interval_ns
        return True

    def _on_turn(self) -> None:
        # After a pause, this timer can be the first thing to run.
        self._settle()
        self._timer = None
        Channel.on_change(self, False, clock.now())
        self._flush()
