"""Notices that the daemon has not run for a while: it was stopped, swapped out or held up."""

import asyncio
import logging
from collections.abc import Callable

from aggregator.channels.publisher import Pulse
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.runtime import clock

PULSE_NS = 100 * MILLISECOND
MAX_PAUSE_NS = 500 * MILLISECOND

log = logging.getLogger("fxagg.channels")


class PauseWatch(Pulse):
    """Keeps a pulse while anyone listens. Any callback can be the first to run after a pause, so
    whoever is about to show a price calls `on_overdue` if the clock has reached `overdue_ns`.
    """

    def __init__(self, publish: Callable[[], None]) -> None:
        self.overdue_ns = NEVER
        self.pauses = 0
        self._publish = publish
        self._listeners: list[Callable[[Instant], None]] = []
        self._timer: asyncio.TimerHandle | None = None

    def listen(self, listener: Callable[[Instant], None]) -> None:
        self._listeners.append(listener)
        if self._timer is None:
            self._pulse()

    def on_overdue(self) -> Instant:
        """Tell the listeners of a pause, and return the time."""
        now = clock.now()
        paused_ns = now.mono - self.overdue_ns + MAX_PAUSE_NS
        self.overdue_ns = now.mono + MAX_PAUSE_NS
        self.pauses += 1
        for listener in self._listeners:
            listener(now)
        log.warning("paused for %.1f s; each feed is held until it is read", paused_ns / SECOND)
        return now

    def close(self) -> None:
        self.overdue_ns = NEVER
        if self._timer:
            self._timer.cancel()

    def _pulse(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(PULSE_NS / SECOND, self._pulse)
        # One reading, or a pause between two would go unseen.
        now_ns = clock.now().mono
        if now_ns >= self.overdue_ns:
            self._publish()
        else:
            self.overdue_ns = now_ns + MAX_PAUSE_NS
