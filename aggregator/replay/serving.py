"""Serves a recording to subscribers, through the daemon's own endpoints."""

import asyncio
import logging
import signal
from contextlib import AsyncExitStack, suppress
from time import monotonic_ns

import uvloop
from msgspec.structs import replace

from aggregator.cli import CommandError
from aggregator.config import Config, check_listeners
from aggregator.fix.service import FixEndpoint
from aggregator.listeners import ListenError
from aggregator.logs import logging_to_stderr
from aggregator.metrics.service import Monitoring
from aggregator.native.service import TcpEndpoint
from aggregator.node import Node
from aggregator.replay.watchers import Watchers
from aggregator.web.service import HttpEndpoint
from book.instrument import BookKey
from book.merged import Book
from book.records import MILLISECOND, SECOND, Instant
from feeds.playback import Player, iso_time

LONGEST_TURN_NS = 2 * MILLISECOND
POLL_S = 0.02

log = logging.getLogger("fxagg.replay")


def serving_node(config: Config) -> Node:
    """Return a node with a config's listeners and clients, and none of its feeds or saved state."""
    server = replace(config.server, state_dir=None)
    check_listeners(server, config.clients)
    return Node(Config(server=server, clients=config.clients, log=config.log))


def serve(
    node: Node,
    player: Player,
    watchers: Watchers,
    speed: float,
    span_ns: tuple[int, int],
    *,
    wait: bool,
) -> None:
    try:
        with logging_to_stderr(node.config.log):
            uvloop.run(Broadcast(node, player, watchers, speed).run(*span_ns, wait=wait))
    except ListenError as error:
        raise CommandError(f"{error}; or name another with --tcp or --http", status=1) from None


class Broadcast:
    """Plays at `speed` times the recorded pace, or with 0 as fast as it can."""

    def __init__(self, node: Node, player: Player, watchers: Watchers, speed: float) -> None:
        self._node = node
        self._player = player
        self._watchers = watchers
        self._speed = speed
        self._offered: set[BookKey] = set()
        hub = node.hub
        # Prices expire on the recording's clock, which the player keeps.
        node.market.on_due_sooner = lambda: None
        hub.now = lambda: Instant(player.wall_ns, monotonic_ns())
        hub.may_come = lambda _: True
        hub.observers += [watchers.published, self._offer_new_books]
        player.publish = lambda now: hub.publish(Instant(now.wall, monotonic_ns()))

    async def run(self, from_ns: int, until_ns: int, *, wait: bool) -> None:
        """Serve until SIGINT or SIGTERM."""
        task = asyncio.current_task()
        assert task
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        async with AsyncExitStack() as running:
            for kind in (Monitoring, TcpEndpoint, HttpEndpoint, FixEndpoint):
                service = kind(self._node)
                await service.start()
                running.push_async_callback(service.stop)
            addresses = self._node.addresses.items()
            log.info("listening: %s", " ".join(f"{key}={address}" for key, address in addresses))
            with suppress(asyncio.CancelledError):
                await self._play(from_ns, until_ns, wait=wait)
                log.info("played to %s; the last books stay up", iso_time(self._player.wall_ns))
                await asyncio.Event().wait()

    async def _play(self, from_ns: int, until_ns: int, *, wait: bool) -> None:
        origin: Instant | None = None
        turn_ends_ns = 0
        for wall_ns in self._player.play(until_ns):
            if origin is None and wall_ns >= from_ns:
                while wait and not self._node.hub.channels:
                    await asyncio.sleep(POLL_S)
                origin = Instant(from_ns if self._player.wall_ns else wall_ns, monotonic_ns())
            ahead_ns = 0.0
            if origin and self._speed:
                ahead_ns = origin.mono + (wall_ns - origin.wall) / self._speed - monotonic_ns()
            if ahead_ns >= MILLISECOND or monotonic_ns() >= turn_ends_ns:
                await asyncio.sleep(max(ahead_ns, 0) / SECOND)
                turn_ends_ns = monotonic_ns() + LONGEST_TURN_NS
            self._watchers.before(wall_ns)

    def _offer_new_books(self, books: list[Book], now: Instant) -> None:
        if new := [b.key for b in books if b.stream_count and b.key not in self._offered]:
            self._offered = {*new, *(self._offered & self._node.market.books.keys())}
            self._node.hub.offer("replay", self._offered)
