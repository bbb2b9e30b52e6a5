"""The released way to serve a replay, which wired a node and a player after they were made."""

from functools import partial
from time import monotonic_ns

from aggregator.core.node import Node
from aggregator.history.observers import ReplayObservers
from aggregator.history.serving import ReplayServer, publish_replayed
from book.records import Instant
from feeds.runtime.playback import Player


class Broadcast(ReplayServer):
    def __init__(self, node: Node, player: Player, watchers: ReplayObservers, speed: float) -> None:
        super().__init__(node, player, watchers, speed)
        node.market.due_listeners.clear()
        node.hub.now = lambda: Instant(player.wall_ns, monotonic_ns())
        player.publish = partial(publish_replayed, node)


def serve(
    node: Node,
    player: Player,
    watchers: ReplayObservers,
    speed: float,
    span_ns: tuple[int, int],
    *,
    wait: bool,
) -> None:
    Broadcast(node, player, watchers, speed).serve(*span_ns, wait=wait)
