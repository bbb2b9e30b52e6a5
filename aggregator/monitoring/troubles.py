"""Everything that an operator should look at, with its reason and its start, as one list."""

from collections.abc import Callable, Iterator, Mapping
from typing import Literal

import msgspec

from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.monitoring.lp_troubles import LpTroubles
from book.instrument import BookKey, Instrument
from book.records import SECOND
from feeds.feed import Feed
from feeds.reference.lp_names import lp_name
from feeds.runtime import clock

# A healthy market has these for a moment all the time.
_PASSING = ("crossing", "no_prices", "waiting")
GRACE_NS = SECOND
MAX_LOOKED_AT_FOR_A_READER = 2000
# These are found by comparing LPs, so they would tell a limited client of the others.
_OF_THE_MARKET = ("crossing", "not_updating")
_DETAILS = {
    "silent": "it has not answered a TestRequest",
    "behind": "its prices are read late",
    "waiting": "no price has come for the request",
    "no_prices": "it has no prices there",
    "not_updating": "its prices have stopped, and are still on show",
    "crossing": "its prices cross another LP's",
}


class Trouble(msgspec.Struct, gc=False):
    """`feed` is set if this node has the session. With no `instruments`, it is about them all."""

    kind: Literal["feed", "lp", "daemon"]
    name: str
    feed: str | None
    reason: str
    detail: str
    since_ns: int
    instruments: list[str] = []


class _Unpriced(msgspec.Struct, frozen=True, gc=False):
    """A request that brings nothing for one book."""

    reason: str
    detail: str
    since_ns: int


class Troubles:
    """`looking` brings it up to date. A start that no guard announces is that of the first look."""

    def __init__(
        self,
        node: Node,
        outages: Mapping[str, int],
        is_configured: Callable[[str], bool] = lambda _: False,
        outage_causes: Mapping[str, str] = {},
    ) -> None:
        self.lps = LpTroubles(node, is_configured)
        self.looked_at = 0  # LPs in the last look, each counted once for each of its books
        self._node = node
        self._outages = outages
        self._causes = outage_causes
        self._whole: dict[tuple[str, str, str], Trouble] = {}
        self._unpriced: dict[str, dict[tuple[BookKey, str], _Unpriced]] = {}

    def looking(self) -> Iterator[None]:
        """Look at the books, the feeds and the daemon, in short steps."""
        node, count = self._node, 0
        for book in list(node.market.books.values()):
            count += self.lps.look(book, clock.now().wall)
            yield
        self.looked_at = count
        self.lps.forget_removed_books()
        for feed in list(node.feeds.values()):
            self._unpriced[feed.name] = dict(self._unpriced_of(feed, clock.now().wall))
            yield
        self._unpriced = {name: each for name, each in self._unpriced.items() if name in node.feeds}
        self._look_at_whole()

    def refreshing(self) -> Iterator[None]:
        """Look again for a reader. With many books, the regular looks at those must do."""
        if self.looked_at <= MAX_LOOKED_AT_FOR_A_READER:
            yield from self.looking()
        else:
            self._look_at_whole()

    def _look_at_whole(self) -> None:
        """A trouble that follows another with no recovery between keeps the earlier start."""
        began = {(each.kind, each.name): each.since_ns for each in self._whole.values()}
        self._whole = {}
        for each in self._whole_troubles():
            own_ns = each.since_ns or clock.now().wall
            each.since_ns = min(own_ns, began.get((each.kind, each.name), own_ns))
            self._whole[each.kind, each.name, each.reason] = each

    def listing(
        self, caller: Entitlement, sees: Callable[[Instrument], bool]
    ) -> Iterator[Trouble | None]:
        """Give those that a client may know of, oldest first. None is just a place to pause."""
        found = {key: own for key, each in self._whole.items() if (own := _told(each, caller))}
        now_ns = clock.now().wall
        for each in self._by_book(caller, sees):
            if each and (each.reason not in _PASSING or now_ns - each.since_ns >= GRACE_NS):
                row = found.setdefault((each.kind, each.name, each.reason), each)
                if row is not each:
                    row.since_ns = min(row.since_ns, each.since_ns)
                    row.instruments += each.instruments
            yield None
        for row in sorted(found.values(), key=lambda row: (row.since_ns, row.name, row.reason)):
            yield msgspec.structs.replace(row, instruments=sorted(set(row.instruments)))

    def _whole_troubles(self) -> Iterator[Trouble]:
        for source in self._node.fault_sources:
            for part, reason, detail, since_ns in source():
                yield Trouble("daemon", part, None, reason, detail, since_ns)
        for name, feed in self._node.feeds.items():
            if feed.state not in ("up", "closed"):
                detail = self._causes.get(name) or feed.state.replace("_", " ")
                yield Trouble("feed", name, name, "down", detail, self._outages.get(name, 0))
            elif feed.liveness.silent or feed.liveness.backlog.behind:
                reason = "silent" if feed.liveness.silent else "behind"
                yield Trouble("feed", name, name, reason, _DETAILS[reason], 0)

    def _unpriced_of(
        self, feed: Feed, now_ns: int
    ) -> Iterator[tuple[tuple[BookKey, str], _Unpriced]]:
        before = self._unpriced.get(feed.name, {})
        for each in feed.subscriptions.all if feed.state == "up" else ():
            if each.routes and all(len(route.stream) for route in each.routes):
                continue
            lp = lp_name(feed.name, feed.settings.dialect.lp_names, each.lp)
            streams = {route.stream.book.key: route.stream for route in each.routes}
            for instrument in each.instruments:
                key = BookKey(instrument.symbol, instrument.tenor, each.kind)
                stream = streams.get(key)
                if stream is not None and len(stream):
                    continue
                answered = "no_prices" if stream is not None and stream.updates else "waiting"
                reason = "parked" if each.state == "parked" else answered
                since_ns = before[key, lp].since_ns if (key, lp) in before else now_ns
                yield (key, lp), _Unpriced(reason, each.reason, since_ns)

    def _by_book(
        self, caller: Entitlement, sees: Callable[[Instrument], bool]
    ) -> Iterator[Trouble | None]:
        feeds, absent = self._node.feeds, set()
        for key in list(self._node.market.books):
            for lp, reason, since_ns in self.lps.of_book(key) if sees(key.instrument) else ():
                feed = feeds.get(lp.partition(":")[0])
                compared = reason in _OF_THE_MARKET and not caller.lp_set.is_all
                if compared or not caller.may_see_lp(lp) or _is_told_elsewhere(reason, feed):
                    continue
                name, detail = feed.name if feed else None, _DETAILS.get(reason, "")
                if name and reason == "no_prices":
                    absent |= {(key, lp), (key, name)}
                    requests = self._unpriced.get(name, {})
                    request = requests.get((key, lp)) or requests.get((key, name))
                    if request and request.detail and caller.unrestricted:
                        detail += f": {request.detail}"
                yield Trouble("lp", lp, name, reason, detail, since_ns, [str(key.instrument)])
            yield None
        for name, unpriced in list(self._unpriced.items()):
            for (key, lp), each in unpriced.items():
                # Whether a shared request has prices depends on LPs that the caller may not see.
                hidden = not (caller.sees_lp_names and caller.may_switch(lp))
                told = each.reason != "parked" and (key, lp) in absent
                if hidden or told or not sees(key.instrument):
                    yield None
                    continue
                kind: Literal["lp", "feed"] = "lp" if each.reason == "no_prices" else "feed"
                detail = (caller.unrestricted and each.detail) or _DETAILS.get(each.reason, "")
                pairs = [str(key.instrument)]
                yield Trouble(kind, lp, name, each.reason, detail, each.since_ns, pairs)


def _told(trouble: Trouble, caller: Entitlement) -> Trouble | None:
    if trouble.kind == "daemon":
        return trouble if caller.operator and caller.unrestricted else None
    if not caller.may_see_feed(trouble.name):
        return None
    return trouble if caller.unrestricted else msgspec.structs.replace(trouble, detail="")


def _is_told_elsewhere(reason: str, feed: Feed | None) -> bool:
    """A kill switch has its own list, and one line for a feed is enough for all of its LPs."""
    if reason == "disabled":
        return True
    if feed is None:
        return False
    # No more than these, since another node's copy of the feed may be on show.
    if reason == "no_prices":
        return feed.state != "up"
    if reason == "lagging":
        return feed.liveness.backlog.behind
    return feed.liveness.silent and reason in ("silent", "stale", "frozen")
