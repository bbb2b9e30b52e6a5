"""What the parts of a running daemon share."""

from __future__ import annotations

import ssl
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from aggregator.channels.budget import Budget
from aggregator.channels.hub import Hub
from aggregator.config.access import Access
from aggregator.config.config import Config
from aggregator.config.listeners import server_tls_context
from aggregator.core.kill_switch import FILE, KillSwitch
from aggregator.core.market import ClusterMarket
from book.market import Market
from book.records import Instant
from feeds.feed import Feed
from feeds.runtime import clock

if TYPE_CHECKING:
    from prometheus_client.registry import Collector

    from feeds.transport.connector import Connector


class Fault(NamedTuple):
    """What is wrong with a part of the daemon. A `since_ns` of 0 leaves that to the first look."""

    part: str
    reason: str
    detail: str
    since_ns: int = 0


class Node:
    """The books, and the few places where one part of the daemon leaves things for another.

    `feed_listeners` hear of each feed as it is added, before it connects, and as it is removed.
    `connections` is every open subscriber connection, whatever its endpoint. `counts` is keyed by
    endpoint and event, such as ("tcp", "conflated"). A part with more to show puts a function in
    `status_sections` or `fault_sources`, or a collector in `collectors`. `refused_reload` stands
    until a reload succeeds.

    With a `replay_clock`, prices expire by a recording's time, which its player keeps, and
    `feed_state` stands in for the feeds. `ended_ns` is the time at which the recording ended, once
    it has.
    """

    def __init__(
        self,
        config: Config,
        replay_clock: Callable[[], Instant] | None = None,
        feed_state: Callable[[str], str | None] | None = None,
    ) -> None:
        self.ended_ns: int | None = None
        self.config = config
        self.started = clock.now()
        policy = config.guard_policy()
        replayed = replay_clock is not None
        self.market = ClusterMarket(policy) if config.cluster else Market(policy, replayed=replayed)
        self.hub = Hub(
            self.market,
            replay_clock or clock.now,
            timed=replay_clock is None,
            feed_state=feed_state or self._feed_state,
        )
        self.hub.sourcing.configure(config.pools, config.crosses)
        self.access = Access(config.clients, config.pools)
        self.refused_reload: Fault | None = None
        self.kill_switch = KillSwitch(self.hub, config.state_path(FILE))
        self.feeds: dict[str, Feed] = {}
        self.connectors: dict[str, Connector] = {}
        self.feed_listeners: list[Callable[[Feed, bool], None]] = []
        self.addresses: dict[str, str] = {}
        self.more_tcp_addresses: list[str] = []
        self.connections: set[SubscriberConnection] = set()
        self.counts: Counter[tuple[str, str]] = Counter()
        self.status_sections: dict[str, Callable[[], Any]] = {}
        self.fault_sources: list[Callable[[], Iterable[Fault]]] = [self._faults]
        self.collectors: list[Collector] = []
        self.hub.dispatcher.percent = config.server.client_cpu_percent
        self.budgets: defaultdict[str, Budget] = defaultdict(Budget)

    @cached_property
    def tls(self) -> ssl.SSLContext | None:
        """What the listeners' next handshake uses. A node that never listens needs no key."""
        return server_tls_context(self.config.server)

    def budget_for(self, client: str) -> Budget:
        """A client's connections share a budget. With no clients configured, each has its own."""
        budget = self.budgets[client]
        return Budget(budget.usage) if self.access.is_open else budget

    def describe_addresses(self) -> str:
        bound = [*self.addresses.items(), *(("tcp", each) for each in self.more_tcp_addresses)]
        return " ".join(f"{key}={address}" for key, address in bound)

    def _faults(self) -> list[Fault]:
        return [self.refused_reload] if self.refused_reload else []

    def _feed_state(self, name: str) -> str | None:
        return self.feeds[name].state if name in self.feeds else None


class SubscriberConnection:
    """A subscriber's connection, as status and the connection limit see it."""

    endpoint = ""
    peer = ""
    client = ""
    behind = False
    budget = Budget()

    @property
    def slowed(self) -> bool:
        return self.budget.is_slowed(clock.monotonic_ns())

    def subscription_count(self) -> int:
        raise NotImplementedError

    def tell_of_end(self) -> None:
        """Say that the recording is over, after every book that the connection is owed."""


class Service:
    """A part of the daemon. They start in order, and those that started stop in reverse."""

    def __init__(self, node: Node) -> None:
        self.node = node

    async def start(self) -> None: ...

    async def reload(self, old: Config) -> None:
        """Follow a new config and access list, which the node already has."""

    def prepare_to_stop(self) -> None:
        """Called on every part before any is stopped, so while the books still stand."""

    async def stop(self) -> None: ...
