"""An event loop with no clock and no sockets, which runs one callback at a time."""

import asyncio
import contextlib
import contextvars
import heapq
import socket
from collections import deque
from itertools import count
from types import SimpleNamespace
from unittest.mock import patch

MS = 1_000_000
SECOND = 1000 * MS
EPOCH_NS = 1_798_192_800 * SECOND  # 2026-12-25 10:00:00 UTC


class Call:
    __slots__ = ("args", "callback", "context", "outside")

    def __init__(self, callback, args, context):
        self.callback, self.args, self.outside = callback, args, False
        self.context = context or contextvars.copy_context()

    def cancel(self):
        self.callback = None


class Loop(asyncio.AbstractEventLoop):
    """`after_each` runs after every callback. `dialers` and `listeners` are keyed by port.

    What is set with `at` happens outside the daemon, and so goes on while the daemon is `frozen`.
    """

    def __init__(self):
        self.ns = SECOND
        self.thawed_ns = self.frozen_ns = 0
        self.frozen = False
        self.callbacks = 0
        self.errors = []
        self.dialers = {}
        self.listeners = {}
        self.after_each = lambda: None
        self._ready = deque()
        self._timers = []
        self._serials = count()

    @property
    def wall_ns(self):
        return EPOCH_NS + self.ns

    @contextlib.contextmanager
    def installed(self):
        with (
            patch("feeds.runtime.clock.time_ns", lambda: EPOCH_NS + self.ns),
            patch("feeds.runtime.clock.monotonic_ns", lambda: self.ns),
            patch("feeds.transport.connection.has_input", Socket.has_input),
            patch("aggregator.endpoints.subscribe.service.monotonic", self.time),
            patch("aggregator.endpoints.subscribe.session.monotonic", self.time),
        ):
            asyncio._set_running_loop(self)
            try:
                yield
            finally:
                self._wind_up()
                asyncio._set_running_loop(None)

    def _wind_up(self):
        """A task left over from a failed seed would be collected during the next one."""
        self.after_each = lambda: None
        for _ in range(10):
            for task in asyncio.all_tasks(self):
                task.cancel()
            self._timers.clear()
            with contextlib.suppress(Exception, asyncio.CancelledError):
                self.run_for(0)

    def run_for(self, ms):
        until = self.ns + int(ms * MS)
        ready, timers = self._ready, self._timers
        while ready or (timers and timers[0][0] <= until):
            if ready:
                call = ready.popleft()
            else:
                due, _, call = heapq.heappop(timers)
                self.ns = max(self.ns, due)
            if call.callback:
                self.callbacks += 1
                call.context.run(call.callback, *call.args)
                self.after_each()
        self.ns = max(self.ns, until)

    def finish(self, coroutine):
        task = self.create_task(coroutine)
        for wait_ms in (0, *[100] * 100):
            self.run_for(wait_ms)
            if task.done():
                return task.result()
        raise AssertionError(f"{coroutine.__qualname__} did not finish in 10 s")

    def freeze(self, ms, rng):
        """Stop the daemon. On waking, a timer or any of its sockets may be the first to run."""
        if self.ns > self.thawed_ns + 100 * MS:
            self.frozen_ns = self.ns
        until, timers, overdue = self.ns + int(ms * MS), self._timers, []
        self.frozen = True
        while timers and timers[0][0] <= until:
            due, _, call = heapq.heappop(timers)
            if not call.outside:
                overdue.append(call)
            elif call.callback:
                self.ns = max(self.ns, due)
                call.callback(*call.args)
        self.frozen = False
        self.ns = self.thawed_ns = until
        for call in self._ready:
            overdue.insert(rng.choice((0, rng.randint(0, len(overdue)), len(overdue))), call)
        self._ready.clear()
        self._ready.extend(overdue)

    def at(self, ns, callback, *args):
        self._set(ns, Call(callback, args, None)).outside = True

    def _set(self, ns, call):
        heapq.heappush(self._timers, (ns, next(self._serials), call))
        return call

    def time(self):
        return self.ns / SECOND

    def call_soon(self, callback, *args, context=None):
        self._ready.append(Call(callback, args, context))
        return self._ready[-1]

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self.time() + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        # As in uvloop, timers go by whole milliseconds and can be early.
        return self._set(int(when * 1000 + 1e-6) * MS, Call(callback, args, context))

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, **options):
        return asyncio.Task(coro, loop=self, **options)

    def run_in_executor(self, executor, func, *args):
        future = self.create_future()
        future.set_result(func(*args))
        return future

    async def create_connection(self, protocol_factory, host, port, **_):
        await self.dialers[port](protocol_factory)

    async def create_server(self, protocol_factory, host, port, **_):
        self.listeners[port] = protocol_factory
        bound = SimpleNamespace(getsockname=lambda: (host, port))
        return SimpleNamespace(sockets=[bound], close=lambda: None)

    def call_exception_handler(self, context):
        self.errors.append(f"{context['message']}: {context.get('exception')!r}")

    def get_debug(self):
        return False

    def is_closed(self):
        return False


class Socket(asyncio.Transport):
    """The daemon's end of a connection. Its peer has `on_bytes`, `on_close` and `has_input`.

    The peer is shown bytes as they are written, since that is when they must be true. While it is
    `stalled` they also pile up, and past `room` the protocol is paused.
    """

    def __init__(self, loop, protocol, peer, room=1 << 30):
        sock = SimpleNamespace(family=socket.AF_INET, setsockopt=lambda *_: None, fileno=lambda: -1)
        super().__init__({"peername": ("127.0.0.1", 1), "socket": sock})
        self.reading = True
        self.protocol = protocol
        self.stalled = self.paused = False
        self._loop, self._peer, self._room = loop, peer, room
        self._unsent = 0
        self._closing = False

    def deliver(self, data):
        if not self._closing:
            self.protocol.data_received(data)

    def has_input(self):
        return self._closing or self._peer.has_input()

    def drain(self):
        self.stalled, self._unsent = False, 0
        if self.paused and not self._closing:
            self.paused = False
            self.protocol.resume_writing()

    def write(self, data):
        if self._closing:
            raise RuntimeError("unable to perform operation on a closed transport")
        self._peer.on_bytes(bytes(data))
        self._unsent += len(data) * self.stalled
        if self._unsent > self._room and not self.paused:
            self.paused = True
            self.protocol.pause_writing()

    def close(self):
        if not self._closing:
            self._closing = True
            self._loop.call_soon(self._lose)

    abort = write_eof = close

    def _lose(self):
        self._peer.on_close()
        self.protocol.connection_lost(None)

    def is_closing(self):
        return self._closing

    def can_write_eof(self):
        return True

    def get_write_buffer_size(self):
        return self._unsent

    def set_write_buffer_limits(self, high=None, low=None):
        """`room` stands for these, and is far smaller so that a short run fills it."""

    def pause_reading(self):
        self.reading = False

    def resume_reading(self):
        self.reading = True
