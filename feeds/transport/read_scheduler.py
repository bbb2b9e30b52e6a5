"""Shares the loop among feeds that have more to apply than a few messages."""

import asyncio
from collections import deque
from collections.abc import Callable

from book.records import MILLISECOND, Instant
from feeds.runtime import clock
from feeds.runtime.turn import TurnMeter

Publish = Callable[[Instant], None]
# Does some work, and says whether there is more.
ReadStep = Callable[[Instant], bool]

TURN_NS = MILLISECOND
ROUND_NS = 4 * MILLISECOND


class ReadScheduler:
    """Each waiting feed gets a turn, and their books are published once for the whole round.

    Between rounds the loop runs, so small reads, subscribers and timers wait for one at most. What
    feeds do out of turn goes on `turn`; once that is spent, the rest of it waits here too.
    """

    def __init__(self, publish: Publish) -> None:
        self.publish = publish
        self.turn = TurnMeter(ROUND_NS)
        self._waiting: deque[ReadStep] = deque()
        self._going_round = False

    def add(self, step: ReadStep) -> None:
        if not self._going_round:
            self._going_round = True
            asyncio.get_running_loop().call_soon(self._go_round)
        self._waiting.append(step)

    def _go_round(self) -> None:
        began = clock.now()
        try:
            self._give_turns(began)
        finally:
            # Whatever one step raises, the other feeds wait with their reading paused.
            self._going_round = bool(self._waiting)
            if self._waiting:
                asyncio.get_running_loop().call_soon(self._go_round)
            # Expiry goes by the wall clock as it is now, and latency counts from the start.
            self.publish(Instant(clock.now().wall, began.mono))

    def _give_turns(self, began: Instant) -> None:
        now = began
        for _ in range(len(self._waiting)):
            step, turn_ends_ns = self._waiting.popleft(), now.mono + TURN_NS
            more = True
            while more and now.mono < turn_ends_ns:
                more = step(now)
                now = clock.now()
            if more:
                self._waiting.append(step)
            if now.mono - began.mono >= ROUND_NS:
                break
