"""The `status` channel: feeds and LPs as they come and go, with the reason."""

import asyncio
import contextlib
from functools import cache, lru_cache

import msgspec
from msgspec.structs import replace

from aggregator.channels.channel import Subscriber
from aggregator.channels.numbers import NumberFormat, WireMessage
from aggregator.channels.topic import Topic, log
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.core.pacing import paced
from aggregator.endpoints.subscribe.replies import FeedStatusRow, LpStatusRow
from aggregator.monitoring.status import requested_lp
from book.holds import reasons
from book.instrument import BookKey
from book.spec import LpSet
from feeds.feed import Feed

SCAN_EVERY_S = 0.25
MAX_REMEMBERED_LPS = 1024

StateAndReason = tuple[str, str]

_LIVE = ("live", "")


class StatusChannel(Topic):
    """Shared by the clients that may see the same.

    An LP can leave a book inside the kernel, unannounced. So as to cost the tick path nothing,
    the books are scanned instead: on a timer, and whenever a feed changes state.
    """

    def __init__(self, node: Node, scope: Entitlement) -> None:
        super().__init__(node.hub.next_number())
        self._node = node
        self._key = scope
        self._follow_pool()
        self._feeds = self._read_feeds()
        self._lps = {key: lps for key in node.market.books if (lps := self._read_lps(key))}
        self._news: WireMessage = {}
        self._woken = asyncio.Event()
        self._task = asyncio.create_task(self._run(), name="status channel")
        node.feed_listeners.append(self._follow)
        for feed in node.feeds.values():
            feed.listeners.append(self._wake)

    @classmethod
    def join(cls, node: Node, entitlement: Entitlement, subscriber: Subscriber) -> Topic:
        scope = status_scope(entitlement)
        if scope not in node.hub.topics:
            node.hub.topics[scope] = cls(node, scope)
        node.hub.topics[scope].add(subscriber)
        return node.hub.topics[scope]

    def leave(self, subscriber: Subscriber) -> None:
        self.remove(subscriber)
        if not self.subscribers:
            del self._node.hub.topics[self._key]
            self._task.cancel()
            self._node.feed_listeners.remove(self._follow)
            for feed in self._node.feeds.values():
                feed.listeners.remove(self._wake)

    def whole(self, numbers: NumberFormat) -> WireMessage:
        message: WireMessage = msgspec.to_builtins(self.whole_to_encode(numbers))
        return message

    def whole_to_encode(self, numbers: NumberFormat) -> WireMessage:
        lps = [row for key in sorted(self._lps) for row in _lp_rows(key, self._lps[key])]
        return self._head(full=True) | {"feeds": _feed_rows(self._feeds), "lps": lps}

    def change(self, numbers: NumberFormat) -> WireMessage:
        return self._head(full=False) | self._news

    def _head(self, *, full: bool) -> WireMessage:
        return {"type": "status", "channel": self.number, "seq": self.seq, "full": full}

    def _follow_pool(self) -> None:
        pool_lps = self._node.hub.sourcing.pools.get(self._key.pool, LpSet(frozenset()))
        self._scope = replace(self._key, pool_lps=pool_lps) if self._key.pool else self._key
        self._may_see_lp = lru_cache(MAX_REMEMBERED_LPS)(self._scope.may_see_lp)

    def _follow(self, feed: Feed, added: bool) -> None:
        if added:
            feed.listeners.append(self._wake)
        self._woken.set()

    def _wake(self, feed: Feed) -> None:
        self._woken.set()

    async def _run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(SCAN_EVERY_S):
                    await self._woken.wait()
            self._woken.clear()
            try:
                await self._scan()
            except Exception:
                log.exception("internal error")

    async def _scan(self) -> None:
        if self._key.pool:
            self._follow_pool()
        feeds = self._read_feeds()
        feed_news = _differences(self._feeds, feeds)
        feed_news |= dict.fromkeys(self._feeds.keys() - feeds.keys(), ("removed", "reconfigured"))
        books = {}
        lp_news = []
        async for key in paced(sorted(self._node.market.books.keys() | self._lps.keys())):
            before, now = self._lps.get(key, {}), self._read_lps(key)
            if now != before:
                gone = {lp: ("gone", self._why_gone(lp, key)) for lp in before if lp not in now}
                lp_news += msgspec.to_builtins(_lp_rows(key, _differences(before, now) | gone))
            if now:
                books[key] = now
        if feed_news or lp_news:
            self._feeds, self._lps = feeds, books
            self._news = {"feeds": _feed_rows(feed_news), "lps": lp_news}
            self.announce(self._node.hub.dispatcher)

    def _read_feeds(self) -> dict[str, StateAndReason]:
        return {
            name: (feed.state, feed.reason if self._scope.unrestricted else "")
            for name, feed in self._node.feeds.items()
            if self._scope.may_see_feed(name)
        }

    def _read_lps(self, key: BookKey) -> dict[str, StateAndReason]:
        book = self._node.market.books.get(key)
        if book is None or not self._scope.may_see(key.instrument):
            return {}
        holds = book.lp_holds()
        if not self._scope.unrestricted:
            holds = {lp: each for lp, each in holds.items() if self._may_see_lp(lp)}
        if not any(holds.values()):
            return dict.fromkeys(holds, _LIVE)
        return {lp: _state_of(each) if each else _LIVE for lp, each in holds.items()}

    def _why_gone(self, lp: str, key: BookKey) -> str:
        if not self._may_see_lp(lp):
            return "not_in_pool"
        feed = self._node.feeds.get(lp.partition(":")[0])
        if feed is None:
            # Another node's feed. An LP has a standing for as long as its stream is open here.
            book = self._node.market.books.get(key)
            is_open = book is not None and any(each.lp.name == lp for each in book.standings())
            return "no_prices" if is_open else "feed_down"
        if feed.state != "up":
            return "feed_down"
        restarting = any(
            each.state != "live" and each.kind == key.kind and key.instrument in each.instruments
            for each in feed.subscriptions.all
            if requested_lp(feed, each) in (None, lp)
        )
        return "stream_down" if restarting else "no_prices"


def status_scope(entitlement: Entitlement) -> Entitlement:
    """Return the part of an entitlement that decides what its status channel shows."""
    return replace(entitlement.but_for_pool(), name="", operator=False)


@cache
def _state_of(holds: int) -> StateAndReason:
    return "held", ",".join(reasons(holds))


def _differences(
    before: dict[str, StateAndReason], now: dict[str, StateAndReason]
) -> dict[str, StateAndReason]:
    return {name: standing for name, standing in now.items() if standing != before.get(name)}


def _feed_rows(feeds: dict[str, StateAndReason]) -> list[FeedStatusRow]:
    return [{"feed": name, "state": state, "reason": why} for name, (state, why) in feeds.items()]


def _lp_rows(key: BookKey, lps: dict[str, StateAndReason]) -> list[LpStatusRow]:
    symbol, tenor, kind = key.symbol, key.tenor, key.kind
    return [LpStatusRow(lp, symbol, tenor, kind, lps[lp][0], lps[lp][1]) for lp in sorted(lps)]
