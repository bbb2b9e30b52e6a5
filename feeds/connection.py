"""One connection to an LP: bytes and timers in, and a call to publish after each."""

import asyncio
from collections.abc import Callable
from typing import cast

from book.records import MILLISECOND, Instant
from feeds import clock
from feeds.feed import Feed
from feeds.transports import Alarm, close_soon

Publish = Callable[[Instant], None]

MOST_UNSENT_BYTES = 1 << 20
SLICE_BYTES = 16 * 1024
TURN_NS = MILLISECOND


class Connection(asyncio.Protocol):
    """Its buffer, timer and session end with it, so nothing of it can reach the next one.

    A large read is worked off a turn at a time, with reading paused, so that an LP that floods
    keeps other LPs, subscribers and timers waiting for one turn and a slice at most.
    """

    def __init__(self, feed: Feed, publish: Publish) -> None:
        self.ended = asyncio.Event()
        self._feed = feed
        self._publish = publish
        self._transport: asyncio.Transport | None = None
        self._alarm = Alarm(self.tick)
        self._started = False
        self._backlog: bytes | memoryview = b""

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
        if self._backlog:  # TLS can hand over what it holds while reading is paused
            self._backlog = memoryview(b"".join((self._backlog, data)))
        elif len(data) > SLICE_BYTES and self._transport:
            self._backlog = memoryview(data)
            self._transport.pause_reading()
            self._take_turn()
        else:
            now = clock.now()
            self._receive(data, now)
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

    def _receive(self, data: bytes | memoryview, now: Instant) -> None:
        try:
            if self._feed.receive(data, now):
                self._alarm.set(self._feed.tick(now), now)
        except Exception:
            self._feed.log.exception("internal error")
            self._end("an internal error; see the log")

    def _take_turn(self) -> None:
        if not self._started:
            return
        now = clock.now()
        while self._backlog and self._started:
            data, self._backlog = self._backlog[:SLICE_BYTES], self._backlog[SLICE_BYTES:]
            self._receive(data, now)
            if clock.now().mono - now.mono >= TURN_NS:
                break
        asyncio.get_running_loop().call_soon(self._take_turn if self._backlog else self._read_on)
        self._publish(now)

    def _read_on(self) -> None:
        if self._transport and not self._transport.is_closing() and not self._backlog:
            self._backlog = b""  # lets go of the read
            self._transport.resume_reading()

    def _end(self, reason: str) -> None:
        self._alarm.cancel()
        if self._started and self._feed.session:
            self._started = False
            now = clock.now()
            self._feed.session.close(reason, now)
            self._publish(now)
