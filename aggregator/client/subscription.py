"""One subscription, through any number of connections."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

from aggregator.client.errors import Refused, Unavailable
from aggregator.client.link import Link
from aggregator.client.records import Update
from aggregator.client.replicas import Message, Replica

U = TypeVar("U", bound=Update)


class Subscription(Generic[U]):
    """Read `latest`, or iterate: each turn waits for a change, then gives the latest.

    `warning` is the daemon's word on an LP's name that it does not know. Only that, `latest`,
    `close` and iteration are for users; the rest is for the Client.
    """

    def __init__(
        self, request: Message, replica: Replica[U], on_close: Callable[["Subscription[Any]"], None]
    ) -> None:
        self.request = request
        self.replica = replica
        self.link: Link | None = None
        self.id = self.channel = 0
        self.warning = ""
        self._on_close = on_close
        self._latest = replica.blank("not subscribed yet")
        self._given: U | None = None
        self._changed = asyncio.Event()
        self._closed = False

    @property
    def latest(self) -> U:
        link = self.link
        # Judged here as well as by a timer, which cannot run while its loop is blocked.
        if link and link.silent:
            return self.replica.blank("nothing has been read from the daemon lately")
        return self._latest

    def close(self) -> None:
        """Unsubscribe. The book goes empty, and iteration ends."""
        if not self._closed:
            self._closed = True
            self._on_close(self)
            self.blank("the subscription is closed")

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> U:
        while not self._closed:
            if self._latest is self._given:
                await self.changed()
            else:
                await self._catch_up()
                if not self._closed:
                    self._given = self._latest
                    return self._latest
        raise StopAsyncIteration

    async def changed(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    def show(self, update: U) -> None:
        self._latest = update
        self._changed.set()

    def blank(self, reason: str) -> None:
        if self._latest.reason != reason:
            self.show(self.replica.blank(reason))
        self.link, self.id, self.channel = None, 0, 0

    async def _catch_up(self) -> None:
        """Read what came while the user's code had the loop, so as not to hand out old prices."""
        # The socket is polled between two turns of the loop.
        await asyncio.sleep(0)
        await asyncio.sleep(0)
        if (link := self.link) and (link.backlogged or link.silent):
            with contextlib.suppress(Unavailable, Refused):
                await link.ask({"op": "ping"})
            link.backlogged = False
