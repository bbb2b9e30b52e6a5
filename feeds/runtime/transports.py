"""What connections in both roles need of the event loop: a timer, and a close that ends."""

import asyncio
import select
from collections.abc import Callable

from book.records import MILLISECOND, SECOND, Instant
from feeds.runtime import clock

LINGER_S = 1
MAX_WAIT_NS = SECOND
STALL_NS = 50 * MILLISECOND


class Timer:
    """Calls back once, at the soonest time that was set, and within a second in any case."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._timer: asyncio.TimerHandle | None = None
        self._due_ns = 0

    def set(self, due_ns: int, now: Instant) -> None:
        due_ns = min(max(due_ns, now.mono), now.mono + MAX_WAIT_NS)
        if self._timer is None or due_ns < self._due_ns:
            self.cancel()
            self._due_ns = due_ns
            # The loop's timers can fire a millisecond early.
            self._arm(due_ns - now.mono + MILLISECOND, polled=False)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _arm(self, wait_ns: int, *, polled: bool) -> None:
        self._timer = asyncio.get_running_loop().call_later(wait_ns / SECOND, self._ring, polled)

    def _ring(self, polled: bool) -> None:
        if not polled and clock.now().mono - self._due_ns > STALL_NS:
            # After a stall timers run before waiting data is read, and the peer would seem silent.
            self._arm(2 * MILLISECOND, polled=True)
        else:
            self._timer = None
            self._callback()


def close_soon(transport: asyncio.Transport) -> None:
    """Close after what is written has gone. A stalled peer would make that wait for ever."""
    if not transport.is_closing():
        transport.close()
        asyncio.get_running_loop().call_later(LINGER_S, transport.abort)


def has_input(transport: asyncio.BaseTransport) -> bool:
    """Say whether bytes, or the end of the connection, are waiting to be read."""
    if transport.is_closing():
        return True
    poll = select.poll()
    poll.register(transport.get_extra_info("socket").fileno(), select.POLLIN)
    return bool(poll.poll(0))
