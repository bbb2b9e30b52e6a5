"""A run of the simulation with a journal, and a subscriber that keeps all that it is sent."""

import json
from collections import defaultdict
from unittest.mock import patch

from book.market import Market
from tests.simulation.loop import MS
from tests.simulation.subscribers import TCP_PORT, Subscriber
from tests.simulation.venue import SYMBOLS
from tests.simulation.world import World, run_seed

FIRST, SECOND = SYMBOLS[:2]
CROSS = "/".join(sorted({*FIRST.split("/"), *SECOND.split("/")} - {"USD"}))
INVERSE = "/".join(reversed(FIRST.split("/")))
VIEWS = [
    *((symbol, {"view": "entries", "book": book}) for symbol in SYMBOLS
      for book in ("sweepable", "single_ticket")),
    (FIRST, {"depth": 2}),
    (FIRST, {"view": "by_lp", "uncross": True}),
    (SECOND, {"view": "by_lp", "size": "3m", "exclude_lps": ["v1"]}),
    (SECOND, {"pool": "first"}),
    (INVERSE, {"view": "by_lp", "depth": 3}),
    (CROSS, {"depth": 3}),
    (FIRST, {"view": "bands", "amounts": ["1m", "4m"]}),
]  # fmt: skip


class Keeper(Subscriber):
    """`messages` has what was sent for each of VIEWS, by its place there."""

    port = TCP_PORT

    def __init__(self, world):
        super().__init__(world, "keeper", 1 << 30)
        self.messages, self._places = defaultdict(list), {}
        self.leaving = True
        world.subscribers.append(self)
        for place, (symbol, options) in enumerate(VIEWS):
            request = {"op": "subscribe", "id": place, "symbol": symbol} | options
            self.socket.deliver(json.dumps(request).encode() + b"\n")

    def on_bytes(self, data):
        for message in map(json.loads, data.splitlines()):
            if message["type"] == "subscribed":
                self._places[message["channel"]] = message["id"]
            elif "channel" in message:
                self.messages[self._places[message["channel"]]].append(message)


class RecordedWorld(World):
    """With `slow_guards`, reviews take so long that books are left for a later publication."""

    def __init__(self, seed, folder, slow_guards):
        super().__init__(seed, None)
        self.slow_guards = slow_guards
        self.more_tables = {
            "journal": {"directory": str(folder), "rotate_minutes": 1},
            "pool": {"first": {"lps": ["v0"]}},
            "cross": [{"symbol": CROSS, "via": "USD", "allow_different_dates": True}],
        }

    def before_start(self):
        self.keeper = None
        self.daemon.node.feed_listeners.append(self._subscribe_before_any_price)

    def _subscribe_before_any_price(self, *_):
        self.keeper = self.keeper or Keeper(self)

    def _check(self, in_callback=False):
        assert not self.loop.errors, self.loop.errors[0]

    def _calm(self):
        self.loop.run_for(self.rng.choice((1000, 5000, 70_000)))


def record(seed, folder, *, slow_guards=False):
    """Return the world, once its daemon has stopped."""
    world, review = RecordedWorld(seed, folder, slow_guards), Market._review

    def slowly(market, book, now):
        review(market, book, now)
        world.loop.ns += MS * slow_guards

    with patch.object(Market, "_review", slowly), patch.object(World, "scene_chance", 0):
        run_seed(seed, world=world)
    return world
