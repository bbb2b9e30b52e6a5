"""How lately a link's books are known to have been current.

The daemon answers a ping after every book that it owes. So when the pong comes, each book is at
least as new as the moment at which the ping left, by our own clock.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from math import inf

# So many pings go out in each `max_age`, and no more are sent while so many are unanswered.
PINGS_A_LIMIT = 4


class Pings:
    """`confirmed` is when the last ping that has been answered was sent."""

    def __init__(self, send: Callable[[], object], clock: Callable[[], float]) -> None:
        self.confirmed = -inf
        self._send, self._clock = send, clock
        self._unanswered: deque[float] = deque()
        self._answered = asyncio.Event()
        self._ended = False

    def send(self) -> None:
        self._unanswered.append(self._clock())
        self._send()

    def send_unless_many_wait(self) -> None:
        if len(self._unanswered) < PINGS_A_LIMIT:
            self.send()

    def on_pong(self) -> None:
        self.confirmed = self._unanswered.popleft()
        self._answered.set()

    def end(self) -> None:
        self._ended = True
        self._answered.set()

    async def confirm(self, since: float, max_age: float) -> None:
        """Wait until the books are as new as `since`, or the daemon is too late for `max_age`."""
        if self.confirmed >= since or self._ended:
            return
        if not self._unanswered or self._unanswered[-1] < since:
            self.send()
        # The oldest ping left one interval after the last that was answered.
        patience = self._unanswered[0] + max_age * (1 - 1 / PINGS_A_LIMIT) - self._clock()
        try:
            async with asyncio.timeout(None if max_age == inf else patience):
                while self.confirmed < since and not self._ended:
                    self._answered.clear()
                    await self._answered.wait()
        except TimeoutError:
            pass


class AgeWatch:
    """Pings while any subscription has a `max_age`, and wakes those that become too old or new."""

    def __init__(self, pings: Pings, clock: Callable[[], float]) -> None:
        self._pings, self._clock = pings, clock
        self._wakers: dict[float, set[Callable[[], None]]] = {}
        self._exceeded: set[float] = set()
        self._timer: asyncio.TimerHandle | None = None

    def add(self, max_age: float, wake: Callable[[], None]) -> None:
        is_new = max_age not in self._wakers
        self._wakers.setdefault(max_age, set()).add(wake)
        if is_new:
            self._tick()

    def remove(self, max_age: float, wake: Callable[[], None]) -> None:
        if wakers := self._wakers.get(max_age):
            wakers.discard(wake)
            if not wakers:
                del self._wakers[max_age]
                self._exceeded.discard(max_age)

    def end(self) -> None:
        self._wakers.clear()
        if self._timer:
            self._timer.cancel()

    def on_pong(self, confirmed_before: float) -> None:
        # A book can have been given as too old before the timer saw that it was.
        self._review(confirmed_before)
        self._review(self._pings.confirmed)

    def _tick(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._wakers:
            self._pings.send_unless_many_wait()
            age = self._review(self._pings.confirmed)
            left = (max_age - age for max_age in self._wakers if max_age not in self._exceeded)
            wait = min([min(self._wakers) / PINGS_A_LIMIT, *left])
            self._timer = asyncio.get_running_loop().call_later(max(wait, 0.001), self._tick)

    def _review(self, confirmed: float) -> float:
        age = self._clock() - confirmed
        exceeded = {max_age for max_age in self._wakers if age > max_age}
        for max_age in exceeded ^ self._exceeded:
            for wake in self._wakers[max_age]:
                wake()
        self._exceeded = exceeded
        return age
