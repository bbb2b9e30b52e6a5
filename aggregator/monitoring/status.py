"""What /api/status says, cut down to what its caller may see and built a slice at a time."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec

from aggregator.config.access import Entitlement
from aggregator.core.kill_switch import Switch
from aggregator.core.node import Node
from aggregator.core.pacing import paced_chunks, run_paced
from aggregator.monitoring.book_state import book_state
from aggregator.monitoring.troubles import Troubles
from aggregator.version import VERSION as VERSION
from aggregator.version import commit
from book.holds import Hold, reasons
from book.instrument import BookKey, Instrument
from book.merged import MergedBook
from book.records import MILLISECOND, SECOND
from book.scorecard import Scorecards
from book.stream import Stream
from feeds.feed import Feed
from feeds.reference.lp_names import lp_name
from feeds.runtime import clock
from feeds.subscriptions.state import FeedSubscription

# A stream has these for what all of its LPs, or any, have sent.
_OF_ANY_LP = int(Hold.STALE | Hold.INCOMPLETE)

StatusRecord = dict[str, Any]


class StatusReport:
    """One answer. With `symbol` it is about that pair; with `troubled`, sound streams are left out.

    Its parts are read a moment apart, so they need not agree exactly.
    """

    def __init__(
        self,
        node: Node,
        scorecards: Scorecards,
        outages: Mapping[str, int],
        entitlement: Entitlement,
        *,
        symbol: str | None = None,
        troubled: bool = False,
        troubles: Troubles | None = None,
    ) -> None:
        self._node = node
        self._scorecards = scorecards
        self._outages = outages
        self._caller = entitlement
        self._lps = entitlement.lp_set
        self._symbol = symbol
        self._troubled = troubled
        self._troubles = troubles or Troubles(node, outages)

    async def render(self) -> list[bytearray]:
        await run_paced(self._troubles.refreshing())
        return await paced_chunks(self._json())

    def _json(self) -> Iterator[bytes]:
        node, caller, now = self._node, self._caller, clock.now()
        feeds = [feed for feed in node.feeds.values() if caller.may_see_feed(feed.name)]
        status: StatusRecord = {
            "version": VERSION,
            "commit": commit(),
            "now_ns": now.wall,
            "uptime_s": round((now.mono - node.started.mono) / SECOND, 3),
            "ready": unready_reason(node) is None,
            "client": {"name": caller.name, "operator": caller.operator},
        }
        lists = {
            "troubles": self._troubles.listing(caller, self._sees),
            "feeds": map(self._feed, feeds),
            "streams": (each for feed in feeds for each in self._streams(feed)),
            "books": map(self._book, node.hub.sourcing.real_books(caller)),
            "holds": (h for book in list(node.market.books.values()) for h in self._holds(book)),
            "disabled": map(self._disabled, node.kill_switch.switches()),
            "subscribers": self._subscribers(),
            "scorecards": self._scores(),
        }
        yield msgspec.json.encode(status).removesuffix(b"}")
        for name, records in lists.items():
            yield b",%b:" % msgspec.json.encode(name)
            yield from _json_list(records)
        if caller.operator and caller.unrestricted:
            for name, section in list(node.status_sections.items()):
                yield b",%b:%b" % (msgspec.json.encode(name), msgspec.json.encode(section()))
        yield b"}\n"

    def _sees(self, instrument: Instrument) -> bool:
        return self._symbol in (None, instrument.symbol) and self._caller.may_see(instrument)

    def _feed(self, feed: Feed) -> StatusRecord:
        wanted = [
            self._is_live(feed, each, instrument)
            for each in feed.subscriptions.all
            if self._sees_requested_lp(feed, each)
            for instrument in each.instruments
            if self._caller.may_see(instrument)
        ]
        is_whole = self._lps.has_all_of(feed.name)
        lag_ns = feed_lag_ns(feed) if is_whole else None
        record = {
            "name": feed.name,
            "venue": feed.settings.venue,
            "state": feed.state,
            "reason": feed.reason if self._caller.unrestricted else "",
            "since_ns": self._outages.get(feed.name, feed.since_wall_ns),
            "silent": feed.liveness.silent,
            "behind": feed.liveness.backlog.behind,
            "lag_ms": None if lag_ns is None else round(lag_ns / MILLISECOND, 3),
            "messages": feed.streams.decoder.messages,
            "streams_wanted": len(wanted),
            "streams_live": sum(wanted),
            "resyncs": feed.subscriptions.resubscriptions.total(),
        } | {name: feed.counts[name] for name in ("logons", "disconnects", "losses", "rejects")}
        return record if is_whole else record | _withheld("messages", "resyncs", "rejects")

    def _streams(self, feed: Feed) -> Iterator[StatusRecord | None]:
        for subscription in list(feed.subscriptions.all):
            for instrument in subscription.instruments:
                seen = self._sees(instrument) and self._sees_requested_lp(feed, subscription)
                yield self._stream(feed, subscription, instrument) if seen else None

    def _stream(
        self, feed: Feed, subscription: FeedSubscription, instrument: Instrument
    ) -> StatusRecord | None:
        stream = _stream_of(subscription, instrument)
        live = self._is_live(feed, subscription, instrument)
        holds, updates = (0, 0) if stream is None else (stream.holds, stream.updates)
        age_ns = clock.now().mono - stream.updated_ns if stream is not None and updates else None
        counts: StatusRecord = {
            "entries": 0 if stream is None else len(stream),
            "updates": updates,
            "age_ms": None if age_ns is None else age_ns // MILLISECOND,
        }
        if self._is_shared(feed, subscription):
            entries = [] if stream is None else stream.dump()
            own = sum(self._lps.has(entry.lp) for entry in entries)
            counts = {"entries": own, "age_ms": None} | _withheld("updates")
            holds &= ~_OF_ANY_LP
        if self._troubled and live and not holds:
            return None
        state = "requested" if subscription.state == "live" else subscription.state
        return {
            "feed": feed.name,
            **_book_fields(BookKey(instrument.symbol, instrument.tenor, subscription.kind)),
            "lp": requested_lp(feed, subscription),
            "state": "live" if live else state,
            "reason": subscription.reason if self._caller.unrestricted and not live else "",
            **counts,
            "holds": reasons(holds),
        }

    def _sees_requested_lp(self, feed: Feed, subscription: FeedSubscription) -> bool:
        lp = requested_lp(feed, subscription)
        return lp is None or self._caller.may_see_lp(lp)

    def _is_shared(self, feed: Feed, subscription: FeedSubscription) -> bool:
        """Say whether its streams can carry LPs that the caller may not see."""
        return not (subscription.lp or self._lps.has_all_of(feed.name))

    def _is_live(self, feed: Feed, subscription: FeedSubscription, instrument: Instrument) -> bool:
        if not self._is_shared(feed, subscription):
            return is_live(subscription)
        stream = _stream_of(subscription, instrument)
        return stream is not None and any(map(self._lps.has, stream.lps()))

    def _book(self, key: BookKey) -> StatusRecord | None:
        if not self._sees(key.instrument):
            return None
        state = book_state(self._node.market.books.get(key), self._lps)
        crossing = state.crossing if self._caller.sees_lp_names else []
        return _book_fields(key) | {"state": state.name, "crossing": crossing}

    def _holds(self, book: MergedBook) -> list[StatusRecord | None]:
        if not self._sees(book.key.instrument):
            return [None]
        holds: list[StatusRecord | None] = [
            {"lp": lp, **_book_fields(book.key), "reasons": reasons(bits)}
            | {"entries_held": held, "entries_shown": shown}
            | {"since_ns": self._troubles.lps.held_since_ns(book, lp, bits, clock.now().wall)}
            for lp, shown, held, bits in held_lps(book)
            if self._caller.may_see_lp(lp)
        ]
        return holds or [None]

    def _disabled(self, switch: Switch) -> StatusRecord | None:
        allowed = self._caller.instruments
        if (
            switch.symbol
            and allowed is not None
            and all(i.symbol != switch.symbol for i in allowed)
        ):
            return None
        if switch.symbol and self._symbol not in (None, switch.symbol):
            return None
        seen = self._caller.may_see_lp(switch.name) or self._caller.may_see_feed(switch.name)
        if not (switch.disabled and seen):
            return None
        return switch_record(switch) | ({} if self._caller.operator else {"by": ""})

    def _subscribers(self) -> Iterator[StatusRecord | None]:
        for each in list(self._node.connections):
            record = {
                "client": each.client,
                "endpoint": each.endpoint,
                "peer": each.peer,
                "subscriptions": each.subscription_count(),
                "behind": each.behind,
                "slowed": each.slowed,
            }
            yield record if self._caller.operator or each.client == self._caller.name else None

    def _scores(self) -> Iterator[object]:
        wanted = self._sees if self._symbol or self._caller.instruments is not None else None
        for name in sorted(self._scorecards.cards):
            card = self._scorecards.cards.get(name)
            score = card.score(wanted) if card and self._caller.may_see_lp(name) else None
            if card and score and not self._lps.is_all:
                # Time at best is won from the other LPs, and lag is that of a whole feed.
                lag_ms = score.lag_ms if self._lps.has_all_of(card.feed) else None
                yield msgspec.structs.asdict(score) | {"lag_ms": lag_ms} | _withheld("at_best")
            else:
                yield score


def unready_reason(node: Node) -> str | None:
    """Say why subscribers should go to another node, if they should."""
    feeds = node.feeds.values()
    up = [feed for feed in feeds if feed.state == "up" and not feed.liveness.silent]
    if not all(feed.liveness.backlog.behind for feed in up):
        return None
    if feeds and all(feed.state == "closed" for feed in feeds):
        return None
    # Prices can also come from other nodes.
    if any(book.level(side, 0) for book in node.market.books.values() for side in (0, 1)):
        return None
    return "every feed that is up is behind" if up else "no feed is up"


def is_live(subscription: FeedSubscription) -> bool:
    """A first price comes by the fast path, so the subscription learns of it late."""
    state = subscription.state
    return state == "live" or (
        state == "requested" and any(route.stream.updates for route in subscription.routes)
    )


def requested_lp(feed: Feed, subscription: FeedSubscription) -> str | None:
    """Return our name for the one LP that a subscription asks for, if it asks for one."""
    name = lp_name(feed.name, feed.settings.dialect.lp_names, subscription.lp)
    return None if name == feed.name else name


def feed_lag_ns(feed: Feed | None) -> int | None:
    return feed.streams.decoder.lag_ns if feed and feed.state == "up" else None


def held_lps(book: MergedBook) -> list[tuple[str, int, int, int]]:
    """Return each LP that has entries held: its name, how many are shown and held, and why."""
    counts = ((each.lp.name, *book.count_entries(each.lp.name)) for each in book.standings())
    return [each for each in counts if each[2]]


def switch_record(switch: Switch) -> StatusRecord:
    return {
        "name": switch.name,
        "symbol": switch.symbol,
        "by": switch.by,
        "since_ns": switch.wall_ns,
    }


def _withheld(*names: str) -> StatusRecord:
    """These stay numbers, for programs that know nothing of `withheld`."""
    return dict.fromkeys(names, 0) | {"withheld": names}


def _stream_of(subscription: FeedSubscription, instrument: Instrument) -> Stream | None:
    streams = (route.stream for route in subscription.routes)
    return next((each for each in streams if each.book.key.instrument == instrument), None)


def _book_fields(key: BookKey) -> StatusRecord:
    return {"symbol": key.symbol, "tenor": key.tenor, "book": key.kind}


def _json_list(records: Iterable[object]) -> Iterator[bytes]:
    """Encode as it goes, leaving nothing for the collector. None is just a place to pause."""
    separator = b""
    yield b"["
    for record in records:
        if record is None:
            yield b""
        else:
            yield separator + msgspec.json.encode(record)
            separator = b","
    yield b"]"
