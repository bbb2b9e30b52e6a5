"""One connection to an LP: bytes and timers in, and a call to publish after each."""

import asyncio
import contextlib
import os
import socket
from typing import cast

from book.records import Instant
from feeds.feed import Feed
from feeds.runtime import clock
from feeds.runtime.transports import Timer, close_soon, has_input
from feeds.transport.intake import LARGE_READ_BYTES, Intake
from feeds.transport.read_scheduler import ReadScheduler

MAX_UNSENT_BYTES = 1 << 20
SLICE_BYTES = 64 * 1024


class Connection(Intake, asyncio.Protocol):
    """Its buffer, timer and session end with it, so nothing of it can reach the next one.

    A small read is applied and published at once. A large one waits its turn in the scheduler, with
    reading paused, so that an LP that floods cannot starve the others. When many feeds have work
    at once, so do their small reads, timers and endings.
    """

    def __init__(self, feed: Feed, rota: ReadScheduler) -> None:
        super().__init__(rota.publish, rota.turn)
        self.ended = asyncio.Event()
        self._feed = feed
        self._scheduler = rota
        self._publish = rota.publish
        self._transport: asyncio.Transport | None = None
        self._plain_socket: socket.socket | None = None
        self._timer = Timer(self._on_timer)
        self._started = self._lost = False
        self._backlog: bytes | memoryview = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if not transport.get_extra_info("sslcontext"):
            self._plain_socket = transport.get_extra_info("socket")

    def start(self, password: bytes | None, resume: tuple[int, int] | None) -> None:
        self._started = True
        self._feed.connect(self, clock.now(), password, resume, self._has_unread)
        self.open_to(self._feed)
        if self.ended.is_set():
            self._end("the peer closed the connection")
        self.tick()

    def on_data(self, data: bytes) -> None:
        if not self._started or self._lost:
            return
        waits = len(data) > LARGE_READ_BYTES or self._scheduler.turn.is_spent
        if self._backlog:  # TLS can hand over what it holds while reading is paused
            self._backlog = memoryview(b"".join((self._backlog, data)))
        elif waits and data and self._transport:
            self._backlog = memoryview(data)
            self.open_to(None)
            self._transport.pause_reading()
            self._scheduler.add(self._take_slice)
        else:
            self.go_on(clock.now(), data)

    def go_on(self, now: Instant, data: bytes = b"") -> None:
        self._receive(data, now)
        self._finish(now)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        backlog, self._backlog = self._backlog, b""
        if self._started and backlog:  # a Logout in it would say why
            self._receive(backlog, clock.now())
        reason = f"connection lost: {exc}" if exc else "the peer closed the connection"

        def end(now: Instant) -> bool:
            self.ended.set()
            self._end(reason)
            return False

        if self._started and self._scheduler.turn.is_spent:
            # Its prices go now, and the rest of ending it waits.
            self._lost = True
            self.open_to(None)
            self._feed.streams.condemn()
            self._scheduler.add(end)
            self._publish(clock.now())
        else:
            end(clock.now())

    def write(self, data: bytes) -> None:
        transport = self._transport
        if transport and not transport.is_closing():
            transport.write(data)
            if transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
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
        now = clock.now()
        self._tick(now)
        self._finish(now)

    def _on_timer(self) -> None:
        if self._scheduler.turn.is_spent:
            self._scheduler.add(self._tick)
        else:
            self.tick()

    def _tick(self, now: Instant) -> bool:
        if self._started and not self._lost:
            try:
                self._timer.set(self._feed.tick(now), now)
            except Exception:
                self._feed.log.exception("internal error")
                self._end("an internal error; see the log")
        return False

    def _finish(self, began: Instant) -> None:
        self._scheduler.turn.charge(clock.monotonic_ns() - began.mono)
        self._publish(began)

    def _has_unread(self) -> bool:
        return bool(self._backlog) or self._transport is None or has_input(self._transport)

    def _receive(self, data: bytes | memoryview, now: Instant) -> None:
        try:
            if self._feed.receive(data, now):
                self._timer.set(self._feed.tick(now), now)
        except Exception:
            self._feed.log.exception("internal error")
            self._end("an internal error; see the log")

    def _take_slice(self, now: Instant) -> bool:
        if self._started and self._backlog:
            data, self._backlog = self._backlog[:SLICE_BYTES], self._backlog[SLICE_BYTES:]
            self._receive(data, now)
            if not self._backlog and len(data) == SLICE_BYTES:
                self._backlog = self._read_ahead()
            if self._backlog:
                return True
        self._backlog = b""  # lets go of the read
        if self._transport and not self._transport.is_closing():
            self.open_to(self._feed if self._started else None)
            self._transport.resume_reading()
        return False

    def _read_ahead(self) -> bytes:
        """Read past the paused transport, whose reads are so large that they empty the CPU's cache.

        The end of the stream, or its failure, is left for the transport to find.
        """
        if self._plain_socket and self._transport and not self._transport.is_closing():
            with contextlib.suppress(OSError):
                return os.read(self._plain_socket.fileno(), SLICE_BYTES)
        return b""

    def _end(self, reason: str) -> None:
        self._timer.cancel()
        if self._started and self._feed.session:
            self._started = False
            self.open_to(None)
            now = clock.now()
            self._feed.session.close(reason, now)
            self._finish(now)
