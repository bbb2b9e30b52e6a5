"""The cluster's metrics, and its section of the status."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.cluster.catalogues import MAX_NODES
from aggregator.cluster.link import NatsLink
from aggregator.cluster.member import Member
from aggregator.cluster.peer import Peer
from aggregator.config.subjects import VERSION
from aggregator.core.node import Fault
from book.records import MILLISECOND, SECOND
from feeds.runtime import clock

SHOW_LOST_FOR_NS = 3600 * SECOND

_PREFIX = "fxagg_cluster_"
_COUNTERS = {
    "connects": "Connections made to a NATS server.",
    "gaps": "Times that a pair was withdrawn because a message for it was lost.",
    "lapses": "Times that a node's prices were withdrawn because it was not heard from in time.",
    "behind": "Times that a node's feeds were withdrawn because its messages were read late.",
    "takeovers": "Times that another node's copy of a feed took over in a book.",
}
_DROP_REASONS = ("malformed", "version", "limit", "too_big", "early", "late")


class Report(Collector):
    """Node names are for a peer to choose, so they are in the status and never in a label."""

    def __init__(self, member: Member, link: Callable[[], NatsLink | None]) -> None:
        self.reason = "not connected yet"
        self._member = member
        self._link = link
        self._lost: dict[str, tuple[int, Fault]] = {}

    def status(self) -> dict[str, Any]:
        member, link = self._member, self._link()
        shown = Counter(slot.origin for slot in member.standby for _ in slot.replicas)
        peers = [
            {
                "node": peer.name,
                "state": _state(peer),
                "feeds": sorted(peer.catalogue.feeds),
                "streams": peer.streams,
                "streams_shown": shown[peer],
                "streams_lacking": peer.lacking,
                "clock_ahead_ms": peer.ahead_ns // MILLISECOND,
                "protocol": peer.version,
                "late_feeds": sorted(peer.lateness.feeds),
            }
            for peer in sorted(member.peers.values(), key=lambda peer: peer.name)
        ]
        return {
            "node": member.name,
            "connected": link is not None,
            "server": link.url if link else None,
            "reason": self.reason,
            "peers": peers,
            "dropped": {reason: member.counts[reason] for reason in _DROP_REASONS},
        }

    def faults(self) -> Iterator[Fault]:
        if self._link() is None:
            yield Fault("NATS", "down", self.reason)
        peers, now_ns = self._member.peers.values(), clock.now().mono
        for peer in peers:
            if not peer.live:
                feeds = ", ".join(sorted(peer.catalogue.feeds))
                fault = Fault(f"node {peer.name}", _state(peer), feeds and f"it had {feeds}")
                self._lost[peer.name] = now_ns + SHOW_LOST_FOR_NS, fault
            elif late := ", ".join(sorted(peer.lateness.feeds)):
                yield Fault(f"node {peer.name}", "behind", f"its messages are read late for {late}")
        # The member forgets a node within seconds, and its feeds are still missing then.
        live = {peer.name for peer in peers if peer.live}
        lost = [(n, each) for n, each in self._lost.items() if n not in live and each[0] > now_ns]
        self._lost = dict(lost[-MAX_NODES:])
        yield from (fault for _, fault in self._lost.values())

    def collect(self) -> Iterator[Metric]:
        yield from self._gauges()
        counts = self._member.counts
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(_PREFIX + name, meaning, counts[name])
        for name, suffix in (("messages", ""), ("bytes", "_bytes")):
            meaning = f"NATS {name} sent and received."
            traffic = CounterMetricFamily(_PREFIX + name, meaning, labels=["direction"])
            for direction in ("sent", "received"):
                traffic.add_metric([direction], counts[direction + suffix])
            yield traffic
        meaning = "Messages dropped, by reason."
        dropped = CounterMetricFamily(f"{_PREFIX}dropped", meaning, labels=["reason"])
        for reason in _DROP_REASONS:
            dropped.add_metric([reason], counts[reason])
        yield dropped

    def _gauges(self) -> Iterator[Metric]:
        member, link = self._member, self._link()
        live = [peer for peer in member.peers.values() if peer.live]
        names = [member.name, *(peer.name for peer in live)]
        shown = sum(len(slot.replicas) for slot in member.standby)
        old = [peer for peer in live if peer.version == VERSION]
        skew_ns = max((abs(peer.ahead_ns) for peer in live), default=0)
        gauges = {
            "connected": ("1 while connected to a NATS server.", link is not None),
            "round_trip_seconds": ("The last ping to NATS.", link.round_trip_s if link else 0),
            "peers": ("Other nodes that are live.", len(set(names)) - 1),
            "name_clashes": ("Live nodes with another's name.", len(names) - len(set(names))),
            "old_peers": ("Live nodes that share whole streams, in version 1.", len(old)),
            "clock_skew_seconds": ("The most that a live node's clock differs.", skew_ns / SECOND),
        }
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(_PREFIX + name, meaning, value)
        meaning = "Streams of live nodes: merged into the books, or standing by."
        streams = GaugeMetricFamily(f"{_PREFIX}streams", meaning, labels=["state"])
        streams.add_metric(["shown"], shown)
        streams.add_metric(["standby"], sum(peer.streams for peer in live) - shown)
        yield streams


def _state(peer: Peer) -> str:
    return "live" if peer.live else "left" if peer.left else "silent"
