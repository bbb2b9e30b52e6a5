"""One connection to an LP: bytes and timers in, and a call to publish after each."""

import asyncio
from collections.abc import Callable
from typing import cast

from book.records import Instant
from feeds import clock
from feeds.feed import Feed
from feeds.transports import Alarm, close_soon

Publish = Callable[[Instant], None]

MOST_UNSENT_BYTES = 1 << 20


class Connection(asyncio.Protocol):
    """Its buffer, timer and session end with it, so nothing of it can reach the next one."""

    def __init__(self, feed: Feed, publish: Publish) -> None:
        self.ended = asyncio.Event()
        self._feed = feed
        self._publish = publish
        self._transport: asyncio.Transport | None = None
        self._alarm = Alarm(self.tick)
        self._started = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def start(self, password: bytes | None, resume: tuple[int, int] | None) -> None:
        self._started = True
        self._feed.connect(self, clock.now(), password, resume)
        if self.ended.is_set():
            self._end("the peer closed the connection")
        self.tick()

    def data_received(self, data: bytes) -> None:
        if not self._started:
            return
        now = clock.now()
        try:
            if self._feed.receive(data, now):
                self._alarm.set(self._feed.tick(now), now)
        except Exception:
            self._feed.log.exception("internal error")
            self._end("an internal error; see the log")
        self._publish(now)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.ended.set()
        self._end(f"connection lost: {exc}" if exc else "the peer closed the connection")

    def write(self, data: bytes) -> None:
        transport = self._transport
        if transport and not transport.is_closing():
            transport.write(data)
            if transport.get_write_buffer_size() > MOST_UNSENT_BYTES:
                transport.abort()

    def close(self) -> None:
        if self._transport:
            close_soon(self._transport)

    def log_out(self, reason: str) -> None:
        if self._started and self._feed.session:
            self._feed.session.log_out(reason, clock.now())
            self.tick()

    def abort(self, reason: str) -> None:
        self._end(reason)
        if self._transport:
            self._transport.abort()

    def tick(self) -> None:
        if self._started:
            now = clock.now()
            try:
                self._alarm.set(self._feed.tick(now), now)
            except Exception:
                self._feed.log.exception("internal error")
                self._end("an internal error; see the log")
            self._publish(now)

    def _end(self, reason: str) -> None:
        self._alarm.cancel()
        if self._started and self._feed.session:
            self._started = False
            now = clock.now()
            self._feed.session.close(reason, now)
            self._publish(now)
