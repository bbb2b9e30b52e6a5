"""The daemon's journal."""

import asyncio
import logging
from collections.abc import Iterator
from typing import Any

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.channels.channel import ChannelKey
from aggregator.core.kill_switch import Switch
from aggregator.core.node import Fault, Node, Service
from book.records import NEVER, SECOND
from feeds.feed import Feed
from feeds.journal import records
from feeds.journal.journal import Journal
from feeds.journal.recorder import EVENT_BYTES
from feeds.runtime import clock
from feeds.runtime.reading import plain_settings

CLOSE_TIMEOUT_S = 5

log = logging.getLogger("fxagg.journal")


class Recording(Service):
    """It must start before the feeds do, and stop after them."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.journal: Journal | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._planned_by: object = None

    async def start(self) -> None:
        node = self.node
        if node.config.journal is None:
            return
        lone = node.config.cluster is None
        journal = self.journal = Journal(node.config.journal, node.market, clock.now(), lone=lone)
        journal.checkpoint_listeners.append(self._note_setup)
        self._note_setup()
        node.hub.observers.append(journal.published)
        node.hub.sourcing.listeners.append(self._on_sourcing)
        node.hub.revision_listeners.append(self._on_revision)
        node.hub.upkeep_listeners.append(self._on_upkeep)
        node.market.rule_listeners.append(journal.note_rules)
        node.feed_listeners.append(self._on_feed)
        node.kill_switch.listeners.append(self._on_switches)
        node.status_sections["journal"] = lambda: _status(journal)
        node.fault_sources.append(lambda: _faults(journal))
        node.collectors.append(JournalMetrics(journal))
        self._tick(journal)

    def prepare_to_stop(self) -> None:
        if self.journal:
            self.journal.add(records.Stopping())
            self.journal.flush(clock.now())

    async def stop(self) -> None:
        if self.journal and self._timer:
            self._timer.cancel()
            self.journal.flush(clock.now())
            writer = self.journal.writer
            if not await asyncio.to_thread(writer.close, CLOSE_TIMEOUT_S):
                log.error("journal: the disk is not answering; its last moments are lost")

    def _tick(self, journal: Journal) -> None:
        now = clock.now()
        wait_ns = SECOND
        try:
            wait_ns = journal.tick(now) - now.mono
        finally:
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(wait_ns / SECOND, self._tick, journal)

    def _on_feed(self, feed: Feed, added: bool) -> None:
        assert self.journal
        (self.journal.watch if added else self.journal.forget)(feed)

    def _on_switches(self, switches: list[Switch]) -> None:
        assert self.journal
        for each in switches:
            self.journal.add(_stored(each))

    def _on_revision(self, key: ChannelKey) -> None:
        assert self.journal
        self.journal.add(records.Revised(key.digest()))

    def _on_upkeep(self, of: str) -> None:
        assert self.journal
        self.journal.add(records.Upkeep(of))
        self.journal.end_step(clock.now())

    def _on_sourcing(self) -> None:
        if self._planning() != self._planned_by:
            self._note_setup()

    def _planning(self) -> object:
        sourcing = self.node.hub.sourcing
        return sourcing.offers.of_source("feeds"), sourcing.pools, sourcing.crosses

    def _note_setup(self) -> None:
        assert self.journal
        node, sourcing = self.node, self.node.hub.sourcing
        self._planned_by = self._planning()
        books = sourcing.offers.of_source("feeds")
        setup = records.Setup(
            node.config.cluster.node if node.config.cluster else "",
            [((key.symbol, key.tenor, key.kind), feeds) for key, feeds in books.items()],
            {
                name: (None if pool.lps is None else sorted(pool.lps), sorted(pool.exclude))
                for name, pool in sourcing.pools.items()
            },
            [plain_settings(each) for each in dict.fromkeys(sourcing.crosses.values())],
            [_stored(each) for each in node.kill_switch.switches() if each.disabled],
        )
        self.journal.add(setup, (len(books) + len(setup.switches)) * EVENT_BYTES)


def _stored(switch: Switch) -> records.Switched:
    wall_ns = min(max(switch.wall_ns, 0), NEVER - 1)  # it may be another node's word
    return records.Switched(switch.name, switch.symbol, switch.disabled, switch.by, wall_ns)


class JournalMetrics(Collector):
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def collect(self) -> Iterator[Metric]:
        journal, writer = self._journal, self._journal.writer
        gauges = {
            "up": ("1 while the journal records, 0 in a hole", journal.healthy),
            "backlog_bytes": ("Events that wait for the disk", writer.backlog_bytes),
        }
        counters = {
            "written_bytes": ("Compressed bytes written", writer.written_bytes),
            "files": ("Files started", writer.files),
            "holes": ("Times that recording broke off", journal.holes),
            "write_errors": ("Writes that failed", writer.failures),
            "dropped_bytes": ("Events thrown away, before compression", journal.lost_bytes),
        }
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"fxagg_journal_{name}", meaning, value)
        for name, (meaning, value) in counters.items():
            yield CounterMetricFamily(f"fxagg_journal_{name}", meaning, value)


def _faults(journal: Journal) -> list[Fault]:
    return [] if journal.healthy else [Fault("journal", "down", journal.reason)]


def _status(journal: Journal) -> dict[str, Any]:
    writer = journal.writer
    return {
        "recording": journal.healthy,
        "reason": journal.reason,
        "file": writer.path.name if writer.path else None,
        "written_bytes": writer.written_bytes,
        "backlog_bytes": writer.backlog_bytes,
        "holes": journal.holes,
        "dropped_bytes": journal.lost_bytes,
    }
