"""A channel: one view of one book, shared by everyone who asked for the same."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import msgspec

from aggregator.channels.book_json import BookJson
from book.instrument import BookKey
from book.merged import Book
from book.records import MILLISECOND, SECOND, Instant
from book.spec import ViewSpec
from book.view import View
from feeds import clock

T = TypeVar("T")

log = logging.getLogger("fxagg.channels")


class ChannelKey(msgspec.Struct, frozen=True):
    book: BookKey
    spec: ViewSpec = ViewSpec()
    interval_ms: int = 0


class Subscriber(Protocol):
    """Neither method may wait, nor subscribe or unsubscribe."""

    def on_book(self, channel: "Channel") -> None:
        """Queue the channel's new book, and ask the hub for a `flush` if that is the first."""

    def flush(self) -> None:
        """Write what was queued, in one go."""


class Channel:
    """`seq` counts the changes to `view` that were published."""

    def __init__(self, number: int, key: ChannelKey, book: Book, flush: Callable[[], None]) -> None:
        self.number = number
        self.key = key
        self.view = View(book, key.spec)
        self.seq = 1
        self.subscribers: dict[Subscriber, None] = {}
        self._json = BookJson(self.view, number)
        self._json_line: bytes | None = None
        self._encodings: dict[Callable[[Channel], Any], Any] = {}
        self._flush = flush
        self._interval_ns = key.interval_ms * MILLISECOND
        self._next_turn_ns = 0
        self._timer: asyncio.TimerHandle | None = None

    def json_line(self) -> bytes:
        if self._json_line is None:
            self._json_line = self._json.encode(self.seq)
        return self._json_line

    def encoded(self, encoder: Callable[["Channel"], T]) -> T:
        """Return what a function makes of the current book, calling it once however many ask."""
        if encoder not in self._encodings:
            self._encodings[encoder] = encoder(self)
        result: T = self._encodings[encoder]
        return result

    def on_change(self, withdrew: bool, now: Instant) -> None:
        """Publish the view if it changed. Only a withdrawal does not wait for the interval."""
        if now.mono < self._next_turn_ns and not withdrew:
            if self._timer is None:
                wait = (self._next_turn_ns - now.mono + MILLISECOND) / SECOND
                self._timer = asyncio.get_running_loop().call_later(wait, self._on_turn)
        elif self.view.refresh():
            self.seq += 1
            self._json_line = None
            if self._encodings:
                self._encodings.clear()
            if self._interval_ns:
                self._next_turn_ns = now.mono + self._interval_ns
            for subscriber in self.subscribers:
                try:
                    subscriber.on_book(self)
                except Exception:
                    # This runs inside a feed's read, which a subscriber must never break.
                    log.exception("internal error")

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _on_turn(self) -> None:
        self._timer = None
        self.on_change(False, clock.now())
        self._flush()
