"""One seed's run: the real daemon between model LPs and subscribers, through a storm and a calm.

The LPs gap, duplicate, reorder, garble, stall, reject, restart, halt and roll, and their clocks are
wrong and step. Subscribers on TCP and FIX stall, come and go. Reloads, kill switches and pauses
fall among these. `oracle` checks the promise, and once the faults stop every book must recover.

A pause stops only the daemon. Its LPs go on ticking, their bytes pile up in its sockets, and any
callback may run first when it wakes. If the LPs stopped too, nothing would ever be waiting to be
read, and an old price could not be seen. Pauses fall between callbacks, so `tests/end_to_end` also
stops a real process with SIGSTOP.
"""

import contextlib
import logging
import random
from collections import Counter
from collections.abc import Mapping
from itertools import count
from types import MappingProxyType
from unittest.mock import patch

from aggregator.config.config import read_config
from aggregator.core.node import Service
from aggregator.daemon.daemon import Daemon
from tests.simulation.loop import MS, SECOND, Loop
from tests.simulation.market_data import MarketDataVenue
from tests.simulation.oracle import BOOKS, Oracle
from tests.simulation.quoting import QuotingVenue
from tests.simulation.scenes import SCENES, USUAL_GUARDS
from tests.simulation.subscribers import FIX_PORT, TCP_PORT, Ask, FixSubscriber, JsonSubscriber
from tests.simulation.venue import SYMBOLS

STEPS = 80
# The longest backoff, the longest silence before a disconnect and the hold after a roll, in turn.
CONVERGE_WITHIN_NS = 200 * SECOND
MAX_SUBSCRIBERS = 3
MAX_PAUSE_MS = 500
VENUES = (MarketDataVenue, QuotingVenue)
SERVER = {"tcp": f"127.0.0.1:{TCP_PORT}", "fix": f"127.0.0.1:{FIX_PORT}", "stall_timeout_ms": 2000}


class Failure(AssertionError):
    pass


def run_seed(seed, steps=STEPS, trace=None, world=None):
    """Return what was counted, or raise Failure. `trace` is given a line for each event."""
    world = world or World(seed, trace)
    try:
        with _daemon_alone(world), world.loop.installed():
            try:
                world.run(steps)
            finally:
                world.trace = None
    except Exception as error:
        again = f"--first {seed} --seeds 1 --steps {steps} --trace"
        raise Failure(
            f"seed {seed}, at {world.loop.time():.3f} s: {error!r}\n"
            f"to run it again: make soak ARGS='{again}'"
        ) from error
    return world.counts


class World:
    spreads = ("0", "0", "0", "0.8")
    scene_chance = 0.3
    more_tables: Mapping = MappingProxyType({})

    def __init__(self, seed, trace):
        self.rng = random.Random(seed)
        self.loop = Loop()
        self.counts = Counter()
        self.trace = trace
        self.oracle = Oracle(self)
        sorts = self.rng.choices(VENUES, k=self.rng.choice((1, 2, 2, 3)))
        self.venues = [sort(f"v{n}", 5000 + n, self) for n, sort in enumerate(sorts)]
        self.subscribers = []
        self._names = [name for venue in self.venues for name in sorted({venue.name, *venue.lps})]
        self._tables = {venue.name: venue.feed_table() for venue in self.venues}
        self._scene = self.rng.choice(SCENES) if self.rng.random() < self.scene_chance else None
        self._guards = USUAL_GUARDS | self._scene.guards if self._scene else self._any_guards()
        self.guards_so_far = []
        self.in_scene = False
        self._numbers = count(1)
        self._reloading = None

    def note(self, who, verb, what=b""):
        if self.trace:
            what = what.replace(b"\x01", b"|").decode().strip() if type(what) is bytes else what
            self.trace(f"{self.loop.time():9.4f} {who} {verb} {what}")

    def count_fault(self, who, fault, detail=""):
        self.counts["fault", fault] += 1
        self.note(who, f"FAULT {fault}", detail)

    @property
    def lp_count(self):
        return sum(len(venue.lps) for venue in self.venues)

    def pause(self, ms, hang_ups=0):
        """Stop the daemon, while LPs tick or hang up and subscribers ask for things."""
        self.count_fault("daemon", "frozen_process", ms)
        rng, loop = self.rng, self.loop
        for venue in self.venues:
            venue.keep_ticking(ms, rng.choice((0, 1, 3, 6)))
            if rng.random() < hang_ups:
                loop.at(loop.ns + rng.randrange(ms * MS), venue.hang_up)
        loop.call_soon(self._witness.ask_price, rng.choice(SYMBOLS))
        loop.call_soon(self._subscriber_event)
        loop.freeze(ms, rng)
        for venue in self.venues:
            if venue.session and ms > MAX_PAUSE_MS:
                venue.session.line.note_pile()
        loop.at(loop.ns + 1, self.oracle.look_at_everything)

    def run(self, steps):
        self._start()
        if self._scene:
            self.counts["scenes"] += 1
            self.in_scene = True
            self._scene.play(self)
            self.in_scene = False
        # Some runs are mostly calm, so that deep states are reached, and some are all faults.
        rough = self.rng.choice((4, 10, 25))
        actions = {
            self._tick: 70,
            self._lp_fault: rough,
            self._subscriber_event: 10,
            self._switch: 2,
            self._reload: 1.5,
            self._pause: 0.7,
        }
        for action in self.rng.choices(list(actions), actions.values(), k=steps):
            self._step(action, self.rng.choice((0, 0, 0.3, 2, 2, 10, 10, 50, 50, 150, 600)))
        self._calm()
        self._stop()

    def before_start(self):
        """The daemon has been made, and is about to start."""

    def _start(self):
        self.note("config", self._guards, self._tables)
        self.daemon = Daemon(self._config())
        self.before_start()
        self.loop.after_each = self._check
        self.daemon.node.hub.observers.append(lambda *_: self._check(in_callback=True))
        self.loop.finish(self.daemon.__aenter__())
        self._witness = JsonSubscriber(self, "witness", 0)
        for symbol, kind in BOOKS:
            self._witness.subscribe(Ask(symbol, kind))
        self.oracle.witnesses = dict(zip(BOOKS, self._witness.watches.values(), strict=True))
        self.oracle.set_rules(self._guards, self._tables)
        self._step(self._join, self.rng.choice((0, 200)))

    def _step(self, action, then_ms):
        self.counts["steps"] += 1
        if action == self._pause:  # which no callback of the daemon's spans
            action()
        else:
            self.loop.call_soon(action)
        self.loop.run_for(then_ms)

    def _check(self, in_callback=False):
        assert not self.loop.errors, self.loop.errors[0]
        self.oracle.check(in_callback)

    def _calm(self):
        self.note("world", "calm")
        for venue in self.venues:
            venue.faults.clear()
        while self._reloading and not self._reloading.done():
            self.loop.run_for(100)
        # The LPs fall quiet too, which must not count as stale or frozen, and clocks stay wrong.
        off = {"max_age_ms": 0} | ({"frozen_after_ms": 0} if self.lp_count > 2 else {})
        off |= {"max_lag_ms": 0} if any(venue.wrong_clock for venue in self.venues) else {}
        if self._guards != self._guards | off:
            self._guards = self._guards | off
            self.loop.finish(self._follow_config())
        began_ns = self.loop.ns
        self._converge(began_ns)
        # A stream that is dead but happens to be right shows itself when its LP moves.
        for venue in self.venues:
            for _ in venue.quotes:
                self._step(venue.tick, 0)
        self._converge(began_ns)
        self.counts["slowest recovery, ms"] = (self.loop.ns - began_ns) // MS
        self.loop.run_for(1100 if any(each.watches for each in self.subscribers) else 0)

    def _converge(self, began_ns):
        wait_ms = 100
        self.loop.run_for(wait_ms)
        while difference := self.oracle.unconverged():
            assert self.loop.ns < began_ns + CONVERGE_WITHIN_NS, f"no convergence: {difference}"
            wait_ms = min(wait_ms * 2, 4000)
            self.loop.run_for(wait_ms)

    def _stop(self):
        for subscriber in (self._witness, *self.subscribers):
            subscriber.leaving = True
        self.subscribers.append(self._witness)
        self.loop.finish(self.daemon.stop())
        left = [each.held for each in self.oracle.witnesses.values() if each.held != [[], []]]
        assert not left, f"prices were left on show at shutdown: {left}"
        assert not self.daemon.node.hub.channels, "a channel outlived its subscribers"
        self.counts["callbacks"] = self.loop.callbacks
        self.counts["simulated ms"] = self.loop.ns // MS

    def _tick(self):
        self.rng.choice(self.venues).tick()

    def _lp_fault(self):
        self.rng.choice(self.venues).go_wrong()

    def _pause(self):
        self.pause(self.rng.choice((20, 400, 600, 1500, 4000)), hang_ups=0.2)

    def _join(self):
        kind = FixSubscriber if self.rng.random() < 0.3 else JsonSubscriber
        subscriber = kind(self, f"sub{next(self._numbers)}", self.rng.choice((0, 300, 1000)))
        self.subscribers.append(subscriber)
        for _ in range(self.rng.randint(1, 2)):
            subscriber.subscribe(Ask.any(self.rng, self._names))

    def _subscriber_event(self):
        rng, luck = self.rng, self.rng.random()
        if not self.subscribers or (luck < 0.2 and len(self.subscribers) < MAX_SUBSCRIBERS):
            self._join()
            return
        subscriber = rng.choice(self.subscribers)
        if subscriber.leaving:
            return
        if luck > 0.9:
            self._witness.ask_price(rng.choice(SYMBOLS))
        if luck < 0.35:
            self.count_fault(subscriber.name, "subscriber_leaves")
            subscriber.leave()
        elif luck < 0.65 and not subscriber.socket.stalled:
            self.count_fault(subscriber.name, "subscriber_stalls")
            subscriber.stall(rng.choice((20, 300, 1000, 3000)))
        elif luck < 0.8 and subscriber.watches:
            subscriber.unsubscribe(rng.choice(list(subscriber.watches)))
        else:
            # Half of the time it is a view that someone has, so that channels are shared.
            asks = [watch.ask for each in self.subscribers for watch in each.watches.values()]
            shared = asks and rng.random() < 0.5
            subscriber.subscribe(rng.choice(asks) if shared else Ask.any(rng, self._names))

    def _switch(self):
        disabled = self.oracle.disabled
        if off := not disabled or self.rng.random() < 0.3:
            name, symbol = self.rng.choice(self._names), self.rng.choice((None, *SYMBOLS))
            disabled.add((name, symbol))
        else:
            name, symbol = self.rng.choice(sorted(disabled, key=str))
            disabled -= {(n, s) for n, s in disabled if n == name and symbol in (None, s)}
        self.count_fault("operator", "kill_switch", (name, symbol, off))
        self.daemon.node.kill_switch.turn(name, symbol, disabled=off, by="test", wall_ns=0)
        self.oracle.look_at_everything()

    def _reload(self):
        if self._reloading and not self._reloading.done():
            return
        rng, venue, luck = self.rng, self.rng.choice(self.venues), self.rng.random()
        tables = self._tables = dict(self._tables)
        if luck < 0.3:
            self._guards = self._any_guards()
        elif luck < 0.5 or venue.name not in tables:
            tables[venue.name] = venue.feed_table()
        elif luck < 0.65 and len(tables) > 1:
            del tables[venue.name]
        else:
            symbols = rng.sample(SYMBOLS, rng.randint(1, len(SYMBOLS)))
            books = rng.sample(venue.kinds, rng.randint(1, len(venue.kinds)))
            tables[venue.name] = tables[venue.name] | {"symbols": symbols, "books": books}
        self.count_fault("operator", "reload", (self._guards, tables))
        self._reloading = self.loop.create_task(self._follow_config())
        self._reloading.add_done_callback(lambda task: task.result())

    async def _follow_config(self):
        self.oracle.tables = None
        await self.daemon.reload(self._config())
        self.oracle.set_rules(self._guards, self._tables)

    def _any_guards(self):
        return {
            "probe_after_ms": self.rng.choice((300, 1000, 3000)),
            "max_age_ms": self.rng.choice((0, 0, 0, 1500)),
            "frozen_after_ms": self.rng.choice((5000, 1000, 300)),
            "max_lag_ms": self.rng.choice((0, 0, 200)),
            "max_spread_bps": self.rng.choice(self.spreads),
        }

    def _config(self):
        self.guards_so_far.append(self._guards)
        feeds = list(self._tables.values())
        tables = {"server": SERVER, "guards": self._guards, "feed": feeds}
        return read_config(tables | self.more_tables)


class _Listener(logging.Handler):
    """The daemon catches its own mistakes to keep running, so they are looked for in its log."""

    def __init__(self, world):
        super().__init__()
        self._world = world

    def emit(self, record):
        self._world.note("daemon", "logs", record.getMessage())
        if record.exc_info:
            self._world.loop.errors.append(self.format(record))


@contextlib.contextmanager
def _daemon_alone(world):
    """Leave out HTTP and metrics, seed the backoff's jitter, and take over the log."""
    log = logging.getLogger("fxagg")
    level = log.level
    log.setLevel(logging.INFO if world.trace else logging.ERROR)
    try:
        with (
            patch("aggregator.daemon.daemon.HttpEndpoint", Service),
            patch("aggregator.daemon.daemon.Monitoring", Service),
            patch("feeds.transport.connector.random", random.Random(world.rng.random())),
            patch.multiple(log, handlers=[_Listener(world)], propagate=False),
        ):
            yield
    finally:
        log.setLevel(level)
