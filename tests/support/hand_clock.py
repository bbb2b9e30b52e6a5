"""A hand-set clock for product code that runs on the test's own event loop."""

import asyncio
import contextlib
import heapq
from itertools import count

from book.records import MILLISECOND, SECOND
from feeds.runtime import clock

PRODUCT = ("aggregator.", "book.", "feeds.")
STEP_MS = 5
READING_MS = 0.02


class HandClock:
    """The product reads this clock, and its `call_later` timers ring by it.

    `asyncio.sleep` and `asyncio.timeout` stay real, and so does the patience of a test.
    """

    def __init__(self, monkeypatch):
        self.reading_ms = 0
        self._loop = asyncio.get_running_loop()
        self._real_call_later = self._loop.call_later
        self._timers, self._order = [], count()
        start = clock.now()
        self._ns = start.mono
        monkeypatch.setattr(clock, "monotonic_ns", self._read)
        monkeypatch.setattr(clock, "time_ns", lambda: start.wall - start.mono + self._read())
        for module in ("client.link", "client.client", "endpoints.subscribe.session"):
            monkeypatch.setattr(f"aggregator.{module}.monotonic", lambda: self._read() / SECOND)
        monkeypatch.setattr(self._loop, "call_later", self._call_later)

    def block(self, ms):
        """Let time pass as it does while the loop is blocked: no timer rings."""
        self._ns += int(ms * MILLISECOND)

    def ring(self):
        """Ring the timers that are due. After a real block, too, they run before any read."""
        while self._timers and self._timers[0][0] <= self._ns:
            _, _, handle, callback, args = heapq.heappop(self._timers)
            if not handle.cancelled():
                callback(*args)

    async def run(self, ms):
        """Let time pass in steps, with a turn of the loop after each."""
        for _ in range(ms // STEP_MS):
            self.block(STEP_MS)
            self.ring()
            await asyncio.sleep(0)

    @contextlib.contextmanager
    def running(self, speed=1):
        """Move a step at a time as the loop turns, so that a stall of the machine takes no time."""

        def step():
            nonlocal timer
            timer = self._real_call_later(STEP_MS / 1000, step)
            self.block(speed * STEP_MS)
            self.ring()

        timer = self._real_call_later(STEP_MS / 1000, step)
        try:
            yield
        finally:
            timer.cancel()

    def _read(self):
        # As with a real clock, what happens later has a later time.
        self._ns += 1 + int(self.reading_ms * MILLISECOND)
        return self._ns

    def _call_later(self, delay, callback, *args, **options):
        if delay <= 0 or not (getattr(callback, "__module__", None) or "").startswith(PRODUCT):
            return self._real_call_later(delay, callback, *args, **options)
        handle = asyncio.Handle(callback, args, self._loop)
        due_ns = self._ns + int(delay * SECOND)
        heapq.heappush(self._timers, (due_ns, next(self._order), handle, callback, args))
        return handle
