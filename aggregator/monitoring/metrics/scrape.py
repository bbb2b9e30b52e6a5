"""Every metric, read from the plain counters that the daemon keeps.

A label's value comes from the config or from a fixed list, and never from a peer.

The events of `feed_decoder_events_total` count:

    dropped           prices for a retired request, or for a book that was not asked for
    swaps, skipped    swaps; and whatever else is no bid or offer, such as trades and statistics
    unknown_ids       updates to no live entry, where those are forgiven
    without_id        entries with no id, where those are forgiven
    without_size      entries with no size and no default for it, which are not shown
    without_request   messages with no request id
    unreachable       a snapshot's entries that were dropped because no incremental could name them
    trimmed           entries past `trim_depth`
    rounded           numbers with too many decimals
    not_understood    prices that were held for a field's value

In `subscriber_events_total`, `conflated` is a book that was never sent, and `dropped` is a stalled
reader. A refusal counts under its error code. The packages of the FIX and shared memory endpoints
list their own events.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import get_args

from prometheus_client import Metric, ProcessCollector

from aggregator.channels.hub import LATENCY_BOUNDS_NS
from aggregator.config.access import ANYONE
from aggregator.core.node import Node
from aggregator.core.pacing import paced_chunks, run_paced
from aggregator.monitoring import logs
from aggregator.monitoring.metrics.families import (
    Family,
    MetricRow,
    counter,
    exposition,
    gauge,
    histogram,
)
from aggregator.monitoring.status import VERSION, feed_lag_ns, held_lps, is_live, unready_reason
from aggregator.monitoring.switching import configured_lps
from aggregator.version import commit
from book.holds import REASONS, reasons
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import BID, OFFER, SECOND
from book.scorecard import Card, Scorecards, Tally
from feeds.feed import Feed, FeedState
from feeds.subscriptions.state import SubscriptionState

ENDPOINTS = ("tcp", "ws", "fix")
# A counter that first shows as 1 has no rate, so those that alerts watch start at 0.
SUBSCRIBER_EVENTS = ("conflated", "dropped", "unauthorized")
RESYNC_CAUSES = (
    "loss",
    "refused",
    "stale",
    "no_first_price",
    "unknown_id",
    "bad_value",
    "reopened",
)

_FEED_COUNTS = {
    "logons": ("logons", "Logons that the venue accepted."),
    "disconnects": ("disconnects", "Sessions and attempts to log on that ended."),
    "losses": ("gaps", "Sequence gaps and garbled frames; each withdraws all of a feed's prices."),
    "faults": ("faults", "Price messages that could not be applied."),
    "rejects": ("rejects", "Rejects from the venue, of a request or of any other message."),
    "resent": ("resent_prices", "Price messages that came as resends, and were not shown."),
    "ignored": ("ignored_messages", "Application messages of a type that is not used."),
}
_BOOK = ("symbol", "tenor", "book")
_LP = ("feed", "lp")

_process = ProcessCollector(namespace="fxagg", registry=None)


@dataclass
class LpTotals:
    """The cards that share a label."""

    tally: Tally = field(default_factory=Tally)
    updates: int = 0
    held_ns: Counter[str] = field(default_factory=Counter)


class Scrape:
    def __init__(self, node: Node, scorecards: Scorecards) -> None:
        self._node = node
        self._scorecards = scorecards
        self._feeds = list(node.feeds.values())
        self._books: list[MergedBook] = []
        self._holds: Counter[tuple[str, str]] = Counter()
        self._streams: Counter[tuple[str, str]] = Counter()
        self._connections: Counter[tuple[str, str]] = Counter()
        self._slowed: Counter[str] = Counter()
        self._lps: defaultdict[tuple[str, str], LpTotals] = defaultdict(LpTotals)

    async def render(self) -> list[bytearray]:
        await run_paced(self._survey())
        return await paced_chunks(exposition(self._families()))

    def _survey(self) -> Iterator[None]:
        """Add up, in short steps, whatever takes a long walk to know."""
        node = self._node
        for key in sorted(node.hub.offered()):
            self._books.append(book := node.market.books.get(key) or _unquoted(key))
            for lp, _, _, holds in held_lps(book):
                self._holds.update((lp.partition(":")[0], why) for why in reasons(holds))
            yield
        named = set()
        for feed in self._feeds:
            named |= configured_lps(feed.settings)
            for each in feed.subscriptions.all:
                state = "live" if is_live(each) else each.state
                self._streams[feed.name, state] += len(each.instruments)
            yield
        # With the remains of forgotten cards, or a counter would fall.
        for card in [*self._scorecards.cards.values(), *self._scorecards.remains.values()]:
            if card.feed in named:
                self._add_card(card, card.name if card.name in named else f"{card.feed}:*")
            yield
        for connection in list(node.connections):
            self._connections[connection.endpoint, "open"] += 1
            self._connections[connection.endpoint, "behind"] += connection.behind
            self._slowed[connection.client] += connection.slowed
            self._connections[connection.endpoint, "held"] += connection.subscription_count()
            yield

    def _add_card(self, card: Card, label: str) -> None:
        totals = self._lps[card.feed, label]
        totals.tally.add(card.total())
        totals.updates += card.updates
        totals.held_ns.update(card.held_ns)

    def _families(self) -> Iterator[Family | Metric]:
        yield from self._of_the_node()
        yield from self._of_sessions()
        yield from self._of_streams()
        yield from self._of_books()
        yield from self._of_lps()
        yield from self._of_subscribers()
        yield from self._of_clients()
        for collector in [_process, *self._node.collectors]:
            yield from collector.collect()

    def _of_the_node(self) -> Iterator[Family | Metric]:
        node = self._node
        build = [([VERSION, commit()], 1)]
        yield gauge("build_info", "The version that is running.", ["version", "commit"], build)
        ready = unready_reason(node) is None
        yield gauge("ready", "1 while /readyz answers 200.", [], [((), ready)])
        results = {"ok": "reloaded", "refused": "reload_refused"}
        rows = (([result], node.counts["config", key]) for result, key in results.items())
        yield counter("config_reloads", "Reloads of the config.", ["result"], rows)
        text = "0 from a reload that is refused until one succeeds."
        yield gauge("config_last_reload_successful", text, [], [((), not node.refused_reload)])
        rows = (([why], count) for why, count in logs.discards.items())
        yield counter("log_lines_discarded", "Log lines that were not written.", ["reason"], rows)
        pauses = node.hub.pauses.pauses
        yield counter("pauses", "Times that the daemon stood still for 0.5 s.", [], [((), pauses)])
        off = sum(switch.disabled for switch in node.kill_switch.switches())
        yield gauge("kill_switches", "Switches that have a feed or LP disabled.", [], [((), off)])
        text = "1 while a restart would undo a change to the kill switches."
        unsaved = bool(node.kill_switch.unsaved_since_ns)
        yield gauge("kill_switches_unsaved", text, [], [((), unsaved)])
        text = "From the read of a price to the end of the writes to its subscribers."
        counts, total = node.hub.latency_counts, node.hub.latency_sum_ns
        yield histogram("tick_latency_seconds", text, LATENCY_BOUNDS_NS, counts, total)

    def _of_sessions(self) -> Iterator[Family]:
        states = self._by_feed(lambda f: ((s, f.state == s) for s in get_args(FeedState)))
        yield gauge(
            "feed_state", "1 for the state that a session is in.", ["feed", "state"], states
        )
        rows = self._per_feed(lambda feed: feed.state == "up")
        yield gauge("feed_up", "1 while a session is logged on and in sequence.", ["feed"], rows)
        rows = self._per_feed(lambda feed: feed.liveness.silent)
        yield gauge("feed_silent", "1 while a TestRequest's answer is overdue.", ["feed"], rows)
        rows = self._per_feed(lambda feed: feed.liveness.backlog.behind)
        yield gauge("feed_behind", "1 while a feed is held for being read late.", ["feed"], rows)
        rows = self._per_feed(lambda feed: feed.liveness.backlog.times)
        yield counter("feed_fell_behind", "Times that a feed was read late.", ["feed"], rows)
        lags = (([f.name], ns / SECOND) for f in self._feeds if (ns := feed_lag_ns(f)) is not None)
        yield gauge("feed_lag_seconds", "Last receive time less its SendingTime.", ["feed"], lags)
        rows = self._per_feed(lambda feed: feed.streams.decoder.messages)
        yield counter("feed_messages", "Price messages received.", ["feed"], rows)
        for key, (name, text) in _FEED_COUNTS.items():
            counts = (([feed.name], feed.counts[key]) for feed in self._feeds)
            yield counter(f"feed_{name}", text, ["feed"], counts)

    def _of_streams(self) -> Iterator[Family]:
        states = get_args(SubscriptionState)
        rows = self._by_feed(lambda feed: ((s, self._streams[feed.name, s]) for s in states))
        yield gauge("streams", "Streams that a feed wants, by state.", ["feed", "state"], rows)
        none = dict.fromkeys(RESYNC_CAUSES, 0)
        rows = self._by_feed(lambda feed: (none | feed.subscriptions.resubscriptions).items())
        text = "Subscriptions that were withdrawn and requested again."
        yield counter("feed_resyncs", text, ["feed", "cause"], rows)
        rows = self._by_feed(lambda feed: feed.streams.decoder.counters().items())
        text = "Messages, entries and numbers that the decoder passed over or adjusted."
        yield counter("feed_decoder_events", text, ["feed", "event"], rows)
        rows = self._by_feed(lambda f: ((r, self._holds[f.name, r]) for r in REASONS.values()))
        text = "Prices held out of view now, as one for each LP and book."
        yield gauge("holds", text, ["feed", "reason"], rows)

    def _of_books(self) -> Iterator[Family]:
        text = "Time since any LP last updated a book."
        yield gauge("book_age_seconds", text, _BOOK, self._per_book(self._age_s))
        text = "Best offer less best bid, over their mid; below 0 when crossed."
        yield gauge("book_spread_ratio", text, _BOOK, self._per_book(_spread_ratio))
        yield gauge("book_lps", "LPs with a price on show.", _BOOK, self._per_book(_lps_on_show))
        text = "1 while every feed that has a book is closed by its schedule."
        yield gauge("book_closed", text, _BOOK, self._per_book(self._is_closed))

    def _of_lps(self) -> Iterator[Family]:
        for name, attribute, text in (
            ("observed", "observed_ns", "Time for which an LP was scored"),
            ("shown", "shown_ns", "Time with a price on show"),
            ("at_best", "at_best_ns", "Time at the best price, one side counting half"),
            ("two_sided", "two_sided_ns", "Time with a bid and an offer on show"),
            ("spread_ratio", "spread_ratio_ns", "Two-sided time, weighted by spread over mid"),
        ):
            times = ((lp, getattr(t.tally, attribute) / SECOND) for lp, t in self._lps.items())
            yield counter(f"lp_{name}_seconds", f"{text}, summed over its books.", _LP, times)
        updates = ((lp, totals.updates) for lp, totals in self._lps.items())
        yield counter("lp_updates", "Messages that changed an LP's prices.", _LP, updates)
        held = (
            ((*lp, reason), held_ns / SECOND)
            for lp, totals in self._lps.items()
            for reason, held_ns in totals.held_ns.items()
        )
        text = "Time in which any of an LP's prices was held."
        yield counter("lp_held_seconds", text, [*_LP, "reason"], held)

    def _of_subscribers(self) -> Iterator[Family]:
        node = self._node
        endpoints = sorted({*ENDPOINTS, *(endpoint for endpoint, _ in self._connections)})
        for name, key, text in (
            ("subscribers", "open", "Open subscriber connections."),
            ("subscribers_behind", "behind", "Connections too slow for every tick."),
            ("subscriptions", "held", "Subscriptions on open connections."),
        ):
            rows = (([endpoint], self._connections[endpoint, key]) for endpoint in endpoints)
            yield gauge(name, text, ["endpoint"], rows)
        yield gauge("channels", "Distinct views in use.", [], [((), len(node.hub.channels))])
        keys = {(endpoint, event) for endpoint in ENDPOINTS for event in SUBSCRIBER_EVENTS}
        keys.add(("http", "unauthorized"))
        if node.config.server.tls_cert:
            keys |= {(listener, "tls_failed") for listener in node.addresses}
        keys |= {key for key in node.counts if key[0] != "config"}
        events = ((key, node.counts[key]) for key in sorted(keys))
        text = "Conflated books, dropped connections, refusals and the like."
        yield counter("subscriber_events", text, ["endpoint", "event"], events)

    def _of_clients(self) -> Iterator[Family]:
        names = [each.name for each in self._node.config.clients] or [ANYONE.name]
        usages = {name: self._node.budgets[name].usage for name in names}
        text = "Connections whose work has waited on their client's budget in the last second."
        yield gauge("client_slowed", text, ["client"], (([n], self._slowed[n]) for n in names))
        times = (([name], usage.used_ns / SECOND) for name, usage in usages.items())
        yield counter("client_busy_seconds", "Time spent on a client's work.", ["client"], times)
        waits = (([name], usage.put_off) for name, usage in usages.items())
        text = "Times that a step of a client's work was put off, as it was over its budget."
        yield counter("client_put_off", text, ["client"], waits)

    def _age_s(self, book: MergedBook) -> float | None:
        """By the hub's clock, which in a replay is the recording's."""
        return max(self._node.hub.now().wall - book.recv_ns, 0) / SECOND if book.recv_ns else None

    def _is_closed(self, book: MergedBook) -> bool:
        feeds = map(self._node.feeds.get, self._node.hub.offers.feeds_with(book.key))
        return all(feed is not None and feed.state == "closed" for feed in feeds)

    def _per_feed(self, value: Callable[[Feed], float]) -> Iterator[MetricRow]:
        return (([feed.name], value(feed)) for feed in self._feeds)

    def _by_feed(
        self, values: Callable[[Feed], Iterable[tuple[str, float]]]
    ) -> Iterator[MetricRow]:
        return (([feed.name, label], n) for feed in self._feeds for label, n in values(feed))

    def _per_book(self, measure: Callable[[MergedBook], float | None]) -> Iterator[MetricRow]:
        for book in self._books:
            if (value := measure(book)) is not None:
                yield (book.key.symbol, book.key.tenor, book.key.kind), value


def _unquoted(key: BookKey) -> MergedBook:
    return MergedBook(key, [])


def _spread_ratio(book: MergedBook) -> float | None:
    bids, offers = book.level(BID, 0), book.level(OFFER, 0)
    if not (bids and offers):
        return None
    return 2 * (offers[0].price - bids[0].price) / (offers[0].price + bids[0].price)


def _lps_on_show(book: MergedBook) -> int:
    return sum(book.count_entries(each.lp.name)[0] > 0 for each in book.standings())
