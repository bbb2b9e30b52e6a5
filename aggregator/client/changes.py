"""One loop over many subscriptions."""

from collections import OrderedDict
from math import inf
from typing import Generic, Self

from aggregator.client.link import Link
from aggregator.client.replicas import U
from aggregator.client.subscription import Signal, Subscription


class Changes(Generic[U]):
    """Each turn gives a subscription that has changed, and its latest book.

    It starts with each one's current book. After that, the one that has waited longest goes first,
    so a busy pair cannot keep a quiet one waiting. One that is closed is given once more, empty.
    Iteration ends when all are closed. Only iteration is for users; the rest is for the Client.
    """

    def __init__(self, *, open_ended: bool = False) -> None:
        self._open_ended = open_ended
        self._given: dict[Subscription[U], U | None] = {}
        self._changed: OrderedDict[Subscription[U], None] = OrderedDict()
        self._news = Signal()
        self._link: Link | None = None
        self._max_age = inf

    def add(self, subscription: Subscription[U]) -> None:
        if subscription not in self._given:
            self._given[subscription] = None
            self._max_age = min(self._max_age, subscription.max_age)
            subscription.watch(self)
            self.on_change(subscription)

    def expect_no_more(self) -> None:
        self._open_ended = False
        self._news.ring()

    def on_change(self, subscription: Subscription[U]) -> None:
        self._link = subscription.link or self._link
        self._changed[subscription] = None
        self._news.ring()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> tuple[Subscription[U], U]:
        change = self.take() if self.is_fresh else None
        while change is None:
            if not await self.wait():
                raise StopAsyncIteration
            change = self.take()
        return change

    @property
    def is_fresh(self) -> bool:
        """Whether a change can be taken without first reading the socket."""
        link = self._link
        return not (link and link.is_in_doubt(self._max_age))

    async def wait(self) -> bool:
        """Wait until there may be a change to take. Return False if there will be no more."""
        if not self._changed:
            if not (self._given or self._open_ended):
                return False
            if not (self._link and self._link.lockstep and self._link.lockstep.step()):
                await self._news.wait()
        if (link := self._link) and link.is_in_doubt(self._max_age):
            await link.catch_up(self._max_age)
        return True

    def take(self) -> tuple[Subscription[U], U] | None:
        """One thread at a time may call this, and it need not be the event loop's."""
        while self._changed:
            subscription, _ = self._changed.popitem(last=False)
            if (unread := subscription.unread) and unread.is_waiting and not subscription.closed:
                if book := unread.take():
                    self._given[subscription], self._changed[subscription] = book, None
                    return subscription, book
                self._given.pop(subscription, None)
                continue
            was_closed, update = subscription.closed, subscription.latest
            is_news = update is not self._given.get(subscription, update)
            if was_closed:
                self._given.pop(subscription, None)
            elif is_news:
                self._given[subscription] = update
            if is_news:
                return subscription, update
        return None
