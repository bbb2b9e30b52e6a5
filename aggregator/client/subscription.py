"""One subscription, through any number of connections."""

import asyncio
import weakref
from collections.abc import Callable
from math import inf
from typing import Any, Generic, Protocol, Self

from aggregator.client.link import Link
from aggregator.client.lockstep import Unread
from aggregator.client.replicas import NONSENSE, Message, Replica, too_old
from aggregator.client.replicas import U as U


class Watcher(Protocol):
    def on_change(self, subscription: "Subscription[Any]") -> None: ...


class Signal:
    """An asyncio.Event that is never left set, at a third of the cost of one."""

    def __init__(self) -> None:
        self._waiters: list[asyncio.Future[None]] = []

    def wait(self) -> asyncio.Future[None]:
        waiter = asyncio.get_running_loop().create_future()
        if self._waiters:
            self._waiters = [each for each in self._waiters if not each.done()]
        self._waiters.append(waiter)
        return waiter

    def ring(self) -> None:
        while self._waiters:
            if not (waiter := self._waiters.pop()).done():
                waiter.set_result(None)


class Subscription(Generic[U]):
    """Read `latest`, or iterate: each turn waits for a change, then gives the latest.

    From a replay in lockstep, iteration gives every book, and ends with the recording.

    `warning` is the daemon's word on an LP's name that it does not know. Only that, `latest`,
    `close` and iteration are for users; the rest is for the Client. `max_age` is in seconds.
    """

    def __init__(
        self,
        request: Message,
        replica: Replica[U],
        on_close: Callable[["Subscription[Any]"], None],
        max_age: float = inf,
    ) -> None:
        self.request = request
        self.replica = replica
        self.max_age = max_age
        self.link: Link | None = None
        self.id = self.channel = 0
        self.warning = ""
        self.closed = False
        self.unread: Unread[U] | None = None
        self._on_close = on_close
        self._stand_in: U | None = replica.blank("not subscribed yet")
        self._too_old: U | None = None
        self._given: U | None = None
        self._has_news = True
        self._changed = Signal()
        self._watchers: list[weakref.ref[Watcher]] = []

    @property
    def latest(self) -> U:
        link, stand_in = self.link, self._stand_in
        # Judged here as well as by a timer, which cannot run while its loop is blocked.
        if link and link.silent:
            return self.replica.blank("nothing has been read from the daemon lately")
        if stand_in is not None:
            return stand_in
        if link and self.max_age != inf and link.age() > self.max_age:
            self._too_old = self._too_old or too_old(self.replica.blank(""))
            return self._too_old
        try:
            return self.replica.current()
        except NONSENSE as error:
            return self.replica.blank(link.give_up(error) if link else repr(error))

    def close(self) -> None:
        """Unsubscribe. The book goes empty, and iteration ends."""
        if not self.closed:
            self._on_close(self)
            self.blank("the subscription is closed")
            self.closed = True
            self.wake()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> U:
        while not self.closed:
            if self.unread and (self.unread.is_waiting or (self.link and self.link.lockstep)):
                self.unread.reader = asyncio.current_task()
                if (book := self.unread.take()) is not None:
                    self._given = book
                    return book
                if self.unread.is_over:
                    break
                if not (self.link and self.link.lockstep and self.link.lockstep.step()):
                    await self._changed.wait()
                continue
            # News that was waiting came while the user's code had the loop, and so may more have.
            if not (was_waiting := self._has_news):
                await self._changed.wait()
            if (link := self.link) and (was_waiting or link.is_in_doubt(self.max_age)):
                await link.catch_up(self.max_age)
            self._has_news = False
            is_due = not (self.closed or (self.unread and self.unread.is_waiting))
            if is_due and (update := self.latest) is not self._given:
                self._given = update
                return update
        raise StopAsyncIteration

    async def changed(self) -> None:
        await self._changed.wait()

    def watch(self, watcher: Watcher) -> None:
        """Tell a watcher of each change, for as long as something else holds on to it."""
        self._watchers = [*(each for each in self._watchers if each()), weakref.ref(watcher)]

    def wake(self) -> None:
        self._has_news = True
        self._changed.ring()
        for each in self._watchers:
            if watcher := each():
                watcher.on_change(self)

    def on_age(self) -> None:
        """Its book has become too old, or new enough again."""
        if self._stand_in is None:
            self.wake()

    def show_replica(self) -> None:
        self._stand_in = None
        self.wake()

    def show(self, update: U) -> None:
        self._stand_in = update
        self.wake()

    def blank(self, reason: str) -> None:
        if self._stand_in is None or self._stand_in.reason != reason:
            self.show(self.replica.blank(reason))
        self.link, self.id, self.channel = None, 0, 0
