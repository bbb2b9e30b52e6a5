"""Samples what metrics and status need, off the tick path, and logs each change in a hold."""

import asyncio
import gc
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from time import monotonic, monotonic_ns
from typing import Any

from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.config.config import Config, feed_books
from aggregator.core.node import Node, Service
from aggregator.core.pacing import paced, run_paced
from aggregator.monitoring import logs
from aggregator.monitoring.metrics.families import Histogram, histogram
from aggregator.monitoring.status import feed_lag_ns
from aggregator.monitoring.switching import configured_lps
from aggregator.monitoring.troubles import Troubles
from aggregator.version import commit
from book.holds import Hold, reasons
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import MILLISECOND, SECOND
from book.scorecard import Scorecards
from feeds.feed import Feed
from feeds.runtime import clock

SAMPLE_EVERY_S = 0.5
# An LP in a book counts as one. This keeps sampling to a small share of the core.
MAX_SAMPLED_A_SECOND = 1000
MAX_LOOKED_AT_A_SECOND = 4000
PULSE_NS = 50 * MILLISECOND
# Timers go by whole milliseconds, so finer buckets would say nothing.
LOOP_LAG_BOUNDS_NS = [ms * MILLISECOND for ms in (1, 2, 5, 10, 20, 50, 100, 500, 2000)]
GC_PAUSE_BOUNDS_NS = [us * 1000 for us in (50, 100, 200, 500, 1000, 2000, 5000, 20_000, 100_000)]
# The kill switch has a line of its own, and one is enough for all of its pairs.
_GUARDS = ~int(Hold.DISABLED)

log = logging.getLogger("fxagg.guards")


class Monitoring(Service, Collector):
    """Whoever builds a status or a scrape holds `reporting`, so that their slices never add up.

    `outages` has, for each feed that should be up and is not, the time at which that began.
    """

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.scorecards = Scorecards(
            node.market,
            lag_ns=lambda feed: feed_lag_ns(node.feeds.get(feed)),
            is_closed=lambda feed: feed in node.feeds and node.feeds[feed].state == "closed",
            is_kept=self._is_configured,
        )
        self.reporting = asyncio.Lock()
        self.outages: dict[str, int] = {}
        # A feed drops its reason each time that it tries to log on.
        self._outage_causes: dict[str, str] = {}
        self.troubles = Troubles(node, self.outages, self._is_configured, self._outage_causes)
        self._loop_lag = Histogram(LOOP_LAG_BOUNDS_NS)
        self._gc_pauses = Histogram(GC_PAUSE_BOUNDS_NS)
        self._gc_started_ns = 0
        self._trips: Counter[tuple[str, str]] = Counter()
        self._hold_lines = logs.RepeatLimit()
        self._reconfigured: set[str] = set()

    @classmethod
    def of(cls, node: Node) -> "Monitoring":
        return next(each for each in node.collectors if isinstance(each, cls))

    async def start(self) -> None:
        commit()  # now, as the first call may wait for git
        self.node.collectors.append(self)
        self.node.market.hold_listeners.append(self._on_holds)
        self.node.feed_listeners.append(self._on_feed)
        gc.callbacks.append(self._on_collection)
        self._samplers = [
            asyncio.create_task(_repeat(self._sample), name="scorecards"),
            asyncio.create_task(_repeat(self._look_for_troubles), name="troubles"),
        ]
        self._pulse(monotonic_ns())

    async def reload(self, old: Config) -> None:
        logs.follow(self.node.config.log)
        self._reconfigured |= {feed.name for feed in old.feeds}

    async def stop(self) -> None:
        gc.callbacks.remove(self._on_collection)
        self._timer.cancel()
        for sampler in self._samplers:
            sampler.cancel()
        await asyncio.wait(self._samplers)

    def collect(self) -> Iterator[Metric]:
        for name, text, each in (
            ("event_loop_lag_seconds", "How late a timer ran.", self._loop_lag),
            ("gc_pause_seconds", "Pauses for garbage collection.", self._gc_pauses),
        ):
            yield histogram(name, text, each.bounds_ns, each.counts, each.sum_ns)
        text = "Times that a guard began to hold an LP in a book for its prices or its date."
        trips = CounterMetricFamily("fxagg_guard_trips", text, labels=["feed", "reason"])
        for labels, count in self._trips.items():
            trips.add_metric(labels, count)
        yield trips

    async def _sample(self) -> float:
        await self._forget_what_was_removed()
        await run_paced(self.scorecards.sampling(monotonic_ns()))
        return self.scorecards.sampled / MAX_SAMPLED_A_SECOND

    async def _look_for_troubles(self) -> float:
        await run_paced(self.troubles.looking())
        return self.troubles.looked_at / MAX_LOOKED_AT_A_SECOND

    async def _forget_what_was_removed(self) -> None:
        """A pair that a reload took away must not count as downtime for ever."""
        feeds, self._reconfigured = self._reconfigured, set()
        if not feeds:
            return
        wanted = {feed.name: feed_books(feed) async for feed in paced(self.node.config.feeds)}
        await run_paced(
            self.scorecards.keep_only(
                lambda feed, key: feed not in feeds or key in wanted.get(feed, ())
            )
        )

    def _is_configured(self, lp: str) -> bool:
        feed = self.node.feeds.get(lp.partition(":")[0])
        return feed is not None and lp in configured_lps(feed.settings)

    def _pulse(self, due_ns: int) -> None:
        now_ns = monotonic_ns()
        self._loop_lag.observe(max(now_ns - due_ns, 0))
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(PULSE_NS / SECOND, self._pulse, now_ns + PULSE_NS)

    def _on_collection(self, phase: str, _: dict[str, Any]) -> None:
        if phase == "start":
            self._gc_started_ns = monotonic_ns()
        elif self._gc_started_ns:
            self._gc_pauses.observe(monotonic_ns() - self._gc_started_ns)

    def _on_feed(self, feed: Feed, added: bool) -> None:
        self._end_outage(feed)
        if added:
            feed.listeners.append(self._on_feed_state)

    def _on_feed_state(self, feed: Feed) -> None:
        if feed.state in ("up", "closed"):
            self._end_outage(feed)
            return
        self.outages.setdefault(feed.name, feed.since_wall_ns)
        if feed.reason:
            self._outage_causes[feed.name] = feed.reason

    def _end_outage(self, feed: Feed) -> None:
        self.outages.pop(feed.name, None)
        self._outage_causes.pop(feed.name, None)

    def _on_holds(self, book: MergedBook, lp: str, before: int, after: int) -> None:
        """This runs on the tick path, so the line is made after the tick has gone out."""
        self.troubles.lps.on_holds(book.key, lp, after, before & ~after, clock.now().wall)
        before, after, feed = before & _GUARDS, after & _GUARDS, lp.partition(":")[0]
        if before == after:
            return
        if feed in self.node.feeds:
            for reason in reasons(after & ~before):
                self._trips[feed, reason] += 1
        if self._hold_lines.allows(feed, self.node.config.log.max_repeats, monotonic()):
            asyncio.get_running_loop().call_soon(_log_holds, book.key, feed, lp, before, after)


async def _repeat(job: Callable[[], Awaitable[float]]) -> None:
    """The job returns the seconds of rest that keep it to its share of the core."""
    while True:
        rest_s = 0.0
        try:
            rest_s = await job()
        except Exception:
            log.exception("internal error")
        await asyncio.sleep(max(SAMPLE_EVERY_S, rest_s))


def _log_holds(key: BookKey, feed: str, lp: str, before: int, after: int) -> None:
    details = {"feed": feed, "lp": lp, "symbol": key.symbol, "reasons": reasons(after)}
    if after:
        log.warning('LP "%s": %s held: %s', lp, key, ", ".join(reasons(after)), extra=details)
    else:
        log.info('LP "%s": %s no longer %s', lp, key, ", ".join(reasons(before)), extra=details)
