"""Serves a recording to subscribers, through the daemon's own endpoints."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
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
from aggregator.history.observers import ReplayObservers
from aggregator.monitoring.logs import logging_to_stderr
from aggregator.monitoring.metrics.service import Monitoring
from aggregator.terminal.errors import CommandError
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import MILLISECOND, SECOND, Instant
from feeds.runtime.playback import Player, iso_time

MAX_TURN_NS = 2 * MILLISECOND
POLL_S = 0.02

log = logging.getLogger("fxagg.replay")


def serving_node(config: Config, wall_ns: Callable[[], int] | None = None) -> Node:
    """Return a node with a config's listeners, clients, pools and crosses, but no feeds or state.

    Its books go by `wall_ns`, the recording's time.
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
    return Node(bare, (lambda: Instant(wall_ns(), monotonic_ns())) if wall_ns else None)


def publish_replayed(node: Node, now: Instant) -> None:
    """A player's `publish`. Latency and intervals go by the real clock."""
    node.hub.publish(Instant(now.wall, monotonic_ns()))


class ReplayServer:
    """Plays at `speed` times the recorded pace, or with 0 as fast as it can."""

    def __init__(
        self, node: Node, player: Player, observers: ReplayObservers, speed: float
    ) -> None:
        self._node = node
        self._player = player
        self._observers = observers
        self._speed = speed
        self._offered: dict[str, set[BookKey]] = {}
        self._has_new_books = False
        node.hub.expected.append(lambda _: True)
        node.hub.observers += [observers.published, self._offer_new_books]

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
        async with AsyncExitStack() as running:
            for kind in (Monitoring, TcpEndpoint, HttpEndpoint, FixEndpoint, ChannelUpkeep):
                service = kind(self._node)
                await service.start()
                running.push_async_callback(service.stop)
            log.info("listening: %s", self._node.describe_addresses())
            with suppress(asyncio.CancelledError):
                await self._play(from_ns, until_ns, wait=wait)
                log.info("played to %s; the last books stay up", iso_time(self._player.wall_ns))
                await asyncio.Event().wait()

    async def _play(self, from_ns: int, until_ns: int, *, wait: bool) -> None:
        origin: Instant | None = None
        turn_ends_ns = 0
        for wall_ns in self._player.play(until_ns):
            if self._has_new_books:
                # Not in a later turn, by which an inverse would have missed its first prices.
                self._has_new_books = False
                for channel in list(self._node.hub.channels.values()):
                    self._node.hub.replan(channel)
            if origin is None and wall_ns >= from_ns:
                while wait and not self._node.hub.channels:
                    await asyncio.sleep(POLL_S)
                origin = Instant(from_ns if self._player.wall_ns else wall_ns, monotonic_ns())
            ahead_ns = 0.0
            if origin and self._speed:
                ahead_ns = origin.mono + (wall_ns - origin.wall) / self._speed - monotonic_ns()
            if ahead_ns >= MILLISECOND or monotonic_ns() >= turn_ends_ns:
                await asyncio.sleep(max(ahead_ns, 0) / SECOND)
                turn_ends_ns = monotonic_ns() + MAX_TURN_NS
            self._observers.before(wall_ns)

    def _offer_new_books(self, books: list[MergedBook], now: Instant) -> None:
        offered, known = self._offered, self._node.market.books.keys()
        streams = ((stream.feed, book.key) for book in books for stream in book.open_streams())
        new = [(feed, key) for feed, key in streams if key not in offered.get(feed, ())]
        for feed, key in new:
            offered[feed] = {key, *(offered.get(feed, set()) & known)}
        if new:
            self._node.hub.offers.replace("replay", offered)
            self._has_new_books = True
