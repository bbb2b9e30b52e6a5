"""The open sessions of one listener: their heartbeats, their access after a reload, their end."""

import asyncio
import contextlib

from aggregator.endpoints.subscribe.replies import ShutdownNotice
from aggregator.endpoints.subscribe.session import SWEEP_S, SubscriberSession
from feeds.runtime.transports import LINGER_S

SWEPT_A_TURN = 50


class SubscriberSessions:
    """A session stays here until its connection is lost, which can be a moment after it ends."""

    def __init__(self) -> None:
        self._all: dict[SubscriberSession, None] = {}  # ordered, so that a simulated run repeats
        self._none_left = asyncio.Event()
        self._stopping = False
        self._timer: asyncio.TimerHandle | None = None

    def add(self, session: SubscriberSession) -> None:
        self._all[session] = None
        self._none_left.clear()
        self._timer = self._timer or asyncio.get_running_loop().call_later(SWEEP_S, self._sweep)
        if self._stopping:
            _say_goodbye(session)
        else:
            session.open()

    def remove(self, session: SubscriberSession) -> None:
        session.release()
        self._all.pop(session, None)
        if not self._all:
            self._none_left.set()
            if self._timer:
                self._timer.cancel()
                self._timer = None

    def reauthorize(self) -> None:
        for session in list(self._all):
            session.reauthorize()

    async def stop(self) -> None:
        self._stopping = True
        for session in list(self._all):
            _say_goodbye(session)
        if self._all:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LINGER_S):
                    await self._none_left.wait()
        for session in list(self._all):
            session.transport.abort()

    def _sweep(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(SWEEP_S, self._sweep)
        self._sweep_some(list(self._all))

    def _sweep_some(self, left: list[SubscriberSession]) -> None:
        """A heartbeat to each of a thousand connections would be a long turn."""
        for session in left[:SWEPT_A_TURN]:
            if session in self._all:
                session.sweep()
        if len(left) > SWEPT_A_TURN:
            asyncio.get_running_loop().call_soon(self._sweep_some, left[SWEPT_A_TURN:])


def _say_goodbye(session: SubscriberSession) -> None:
    session.end(ShutdownNotice(type="shutdown"), "shutdown")
