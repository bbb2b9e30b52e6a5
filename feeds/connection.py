"""One connection to an LP: bytes and timers in, and a call to publish after each."""

import asyncio
from collections.abc import Callable
from typing import cast

from book.records import MILLISECOND, SECOND, Instant
from feeds import clock
from feeds.feed import Feed
from feeds.transports import close_soon

Publish = Callable[[Instant], None]

LONGEST_WAIT_NS = SECOND
STALL_NS = 50 * MILLISECOND
MOST_UNSENT_BYTES = 1 << 20


class Connection(asyncio.Protocol):
    """Its buffer, timer and session end with it, so nothing of it can reach the next one."""

    def __init__(self, feed: Feed, publish: Publish) -> None:
        self.ended = asyncio.Event()
        self._feed = feed
        self._publish = publish
        self._transport: asyncio.Transport | None = None
        self._timer: asyncio.TimerHandle | None = None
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
                self._tick(now)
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
                self._tick(now)
            except Exception:
                self._feed.log.exception("internal error")
                self._end("an internal error; see the log")
            self._publish(now)

    def _end(self, reason: str) -> None:
        if self._timer:
            self._timer.cancel()
        if self._started and self._feed.session:
            self._started = False
            now = clock.now()
            self._feed.session.close(reason, now)
            self._publish(now)

    def _tick(self, now: Instant) -> None:
        wait = min(max(self._feed.tick(now) - now.mono, 0), LONGEST_WAIT_NS)
        if self._timer:
            self._timer.cancel()
        # The loop's timers can fire a millisecond early.
        self._arm(wait + MILLISECOND, now.mono + wait)

    def _arm(self, wait_ns: int, due_ns: int | None) -> None:
        self._timer = asyncio.get_running_loop().call_later(
            wait_ns / SECOND, self._on_timer, due_ns
        )

    def _on_timer(self, due_ns: int | None) -> None:
        if due_ns is not None and clock.now().mono - due_ns > STALL_NS:
            # After a stall timers run before waiting data is read, and the LP would seem silent.
            self._arm(2 * MILLISECOND, None)
        else:
            self.tick()
