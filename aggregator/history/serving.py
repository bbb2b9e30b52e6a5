"""Serves a recording to subscribers, through the daemon's own endpoints."""

import asyncio
import logging
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import AsyncExitStack, suppress
from itertools import chain
from time import monotonic_ns

import uvloop
from msgspec.structs import replace

from aggregator.config.config import Config, check_listeners
from aggregator.core.channel_upkeep import ChannelUpkeep
from aggregator.core.node import Node
from aggregator.endpoints.fix.service import FixEndpoint
from aggregator.endpoints.http.service import HttpEndpoint
from aggregator.endpoints.listeners import ListenError
from aggregator.endpoints.subscribe.service import TcpEndpoint
from aggregator.history.hub_keeper import HubKeeper
from aggregator.history.journals import check_overlap
from aggregator.history.observers import ReplayObservers
from aggregator.monitoring.logs import logging_to_stderr
from aggregator.monitoring.metrics.service import Monitoring
from aggregator.terminal.errors import CommandError
from book.records import MILLISECOND, SECOND, Instant
from feeds.runtime.playback import PlaybackError, Player, iso_time

MAX_TURN_NS = 2 * MILLISECOND
POLL_S = 0.02
QUICK_POLL_S = 0.001
QUIET_NS = 500 * MILLISECOND

log = logging.getLogger("fxagg.replay")


def serving_node(
    config: Config,
    wall_ns: Callable[[], int] | None = None,
    feed_state: Callable[[str], str | None] | None = None,
    *,
    lockstep_now: Callable[[], Instant] | None = None,
) -> Node:
    """Return a node with a config's listeners, clients, pools and crosses, but no feeds or state.

    Its books go by `wall_ns`, the recording's time. In lockstep, all of it goes by `lockstep_now`.
    """
    server = replace(config.server, state_dir=None)
    check_listeners(server, config.clients, config.pools)
    bare = Config(
        server=server,
        clients=config.clients,
        log=config.log,
        pools=config.pools,
        crosses=config.crosses,
    )
    clock = (lambda: Instant(wall_ns(), monotonic_ns())) if wall_ns else None
    node = Node(bare, lockstep_now or clock, feed_state)
    node.hub.dispatcher.lockstep = lockstep_now is not None
    return node


def publish_replayed(node: Node, now: Instant) -> None:
    """A player's `publish`. Unless in lockstep, latency and intervals go by the real clock."""
    node.market.skew_ns = now.wall - now.mono
    node.hub.publish(now if node.hub.dispatcher.lockstep else Instant(now.wall, monotonic_ns()))


class ReplayServer:
    """Plays at `speed` times the recorded pace, or with 0 as fast as it can.

    In lockstep it also waits for its subscribers to read. It starts once there are so many
    `subscriptions`, or with 0 once they have stopped coming. `symbols` are those of a HubKeeper.
    """

    def __init__(
        self,
        node: Node,
        player: Player,
        observers: ReplayObservers,
        speed: float,
        *,
        subscriptions: int = 0,
        symbols: Iterable[str] = (),
    ) -> None:
        self._node = node
        self._player = player
        self._observers = observers
        self._speed = speed
        self._subscriptions = subscriptions
        self._lockstep = node.hub.dispatcher.lockstep
        self._turn_ends_ns = 0
        self._symbols = sorted(symbols)
        self._keeper = HubKeeper(node.hub, player, self._symbols)
        node.hub.expected.append(lambda _: True)
        node.hub.observers.append(observers.published)

    def serve(self, from_ns: int, until_ns: int, *, wait: bool) -> None:
        try:
            with logging_to_stderr(self._node.config.log):
                uvloop.run(self.run(from_ns, until_ns, wait=wait))
        except ListenError as error:
            raise CommandError(f"{error}; or name another with --tcp or --http", status=1) from None

    async def run(self, from_ns: int, until_ns: int, *, wait: bool) -> None:
        """Serve until SIGINT or SIGTERM."""
        task = asyncio.current_task()
        assert task
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        times = self._player.play(until_ns)
        with suppress(asyncio.CancelledError):
            # Before anyone can subscribe, who would be sent books from before the start.
            first = await self._play_to_start(times, from_ns)
            if self._lockstep and not first:
                self._check_span(from_ns, until_ns)
            async with AsyncExitStack() as running:
                upkeep = () if self._lockstep else (ChannelUpkeep,)
                for kind in (Monitoring, TcpEndpoint, HttpEndpoint, FixEndpoint, *upkeep):
                    service = kind(self._node)
                    await service.start()
                    running.push_async_callback(service.stop)
                log.info("listening: %s", self._node.describe_addresses())
                with suppress(asyncio.CancelledError):
                    if first:
                        await self._wait_to_start(wait=wait)
                        begins_ns = from_ns if from_ns and self._player.wall_ns else first[0]
                        await self._play(chain(first, times), Instant(begins_ns, monotonic_ns()))
                    self._end(until_ns)
                    await asyncio.Event().wait()

    async def _play_to_start(self, times: Iterator[int], from_ns: int) -> list[int]:
        """Return the time of the first thing to be served, if there is one."""
        for wall_ns in times:
            self._keeper.before(wall_ns)
            # In lockstep, a subscriber's first book is the one that a live subscriber would get.
            if wall_ns >= from_ns and (self._node.hub.offers.feeds or not self._lockstep):
                return [wall_ns]
            if monotonic_ns() >= self._turn_ends_ns:
                await self._rest(0)
        self._keeper.before(self._player.wall_ns)
        return []

    async def _play(self, times: Iterable[int], origin: Instant) -> None:
        for wall_ns in times:
            self._keeper.before(wall_ns)
            if self._lockstep and not self._may_go_on():
                await self._wait_for_readers()
            ahead_ns = 0.0
            if self._speed:
                ahead_ns = origin.mono + (wall_ns - origin.wall) / self._speed - monotonic_ns()
            if ahead_ns >= MILLISECOND or monotonic_ns() >= self._turn_ends_ns:
                await self._rest(max(ahead_ns, 0) / SECOND)
            self._observers.before(wall_ns)

    async def _rest(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        self._turn_ends_ns = monotonic_ns() + MAX_TURN_NS

    def _end(self, until_ns: int) -> None:
        node = self._node
        self._keeper.finish(until_ns)
        node.ended_ns = self._player.wall_ns
        for connection in list(node.connections):
            connection.tell_of_end()
        for channel in node.hub.channels.values():
            if channel.seq == 1 and channel.reason == "no_feed":
                log.warning("%s was subscribed to, and no feed had it", channel.key.book)
        log.info("played to %s; the last books stay up", iso_time(node.ended_ns))

    def _check_span(self, from_ns: int, until_ns: int) -> None:
        """A backtest of what the recording lacks must not pass for one with no prices."""
        check_overlap(self._player.first_ns, self._player.last_ns or 1, from_ns, until_ns)
        if not self._node.hub.offers.feeds:
            raise PlaybackError(f"the recording has no {', '.join(self._symbols) or 'books'}")

    async def _wait_to_start(self, *, wait: bool) -> None:
        count, counted_ns = 0, monotonic_ns()
        while wait or self._lockstep or self._subscriptions:
            if (now := sum(each.subscription_count() for each in self._node.connections)) != count:
                count, counted_ns = now, monotonic_ns()
            is_quiet = monotonic_ns() - counted_ns >= QUIET_NS or not self._lockstep
            are_all_in = count >= self._subscriptions if self._subscriptions else is_quiet
            if self._node.hub.channels and are_all_in:
                return
            await asyncio.sleep(POLL_S)

    def _may_go_on(self) -> bool:
        node = self._node
        return bool(node.hub.channels) and not any(each.behind for each in node.connections)

    async def _wait_for_readers(self) -> None:
        wait_s = QUICK_POLL_S
        while not self._may_go_on():
            await asyncio.sleep(wait_s)
            wait_s = min(wait_s * 1.2, POLL_S)
