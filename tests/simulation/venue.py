"""A model LP: its books, its habits, and what can go wrong with it."""

import asyncio
from itertools import product
from random import Random

from tests.simulation.line import DAMAGE
from tests.simulation.loop import MS, SECOND
from tests.simulation.quotes import MIDS
from tests.simulation.streams import BAD_ANSWERS, BOOK_TYPES

SYMBOLS = tuple(MIDS)
KINDS = tuple(BOOK_TYPES)

BAD_PRICES = ("wrong_count", "bad_number", "unknown_id")
# These wait for the next message that they can happen to.
LATENT = (*DAMAGE, *BAD_PRICES, *BAD_ANSWERS, "lost_request", "no_resend")
AT_LOGON = ("no_logon", "refused_logon", "no_answer", "refused_connection")
SUDDEN = (
    *("stall", "half_open", "disconnect", "logout", "restart", "reset_numbers", "skip_numbers"),
    *("repeat_old", "end_stream", "ban", "halt", "roll"),
    *("clock_step", "overload", "slow_wire"),
)
FAULTS = (*LATENT, *AT_LOGON, *SUDDEN)


class Venue:
    """Its subclass has `choose_habits`, `new_quotes` and `new_session`, for how it prices."""

    def __init__(self, name, port, world):
        self.name, self.port, self.loop = name, port, world.loop
        self.rng = rng = Random(world.rng.random())
        self.latency_ns = rng.choice((1, 1, 5, 40)) * MS
        self.cites_requests = rng.random() < 0.65
        self.resends = rng.random() < 0.5
        self.halts = rng.random() < 0.3
        # A venue that is this far from the market crosses the others, so that they may freeze.
        self.skew = rng.choice((0, 0, 0, 9, -9))
        self.wrong_clock = rng.random() < 0.3
        self.clock_ahead_ns = rng.choice((0, -30_000, -2500, 2500, 30_000)) * MS * self.wrong_clock
        self.choose_habits()
        self.kinds = KINDS if self.cites_requests and rng.random() < 0.3 else KINDS[:1]
        self.lps = [f"{name}:{each}" for each in "AB"] if rng.random() < 0.5 else [name]
        dated = rng.random() < 0.7
        self.quotes = {key: self.new_quotes(key, dated) for key in product(SYMBOLS, self.kinds)}
        self.banned, self.halted = set(), set()
        self.faults = []
        # With few kinds of fault, the same ones meet again and again, in every order.
        self._weaknesses = rng.sample(FAULTS, rng.choice((2, 4, 8, len(FAULTS))))
        self._weaknesses += rng.choice(([], ["stall"], ["lost_request"], ["halt"] * 3 * self.halts))
        self.session = None
        self._world = world
        self.loop.dialers[port] = self._answer

    @property
    def wall_ns(self):
        return self.loop.wall_ns + self.clock_ahead_ns

    def feed_table(self):
        rng = self.rng
        return {
            "name": self.name,
            "connect": [f"127.0.0.1:{self.port}"],
            "sender_comp_id": "ME",
            "target_comp_id": "LP",
            "symbols": list(SYMBOLS),
            "books": list(self.kinds),
            "book_request_fields": {kind: {"1021": BOOK_TYPES[kind]} for kind in KINDS},
            "symbols_per_request": rng.choice((1, 1, 2)),
            "requests_per_second": rng.choice((0, 0, 0, 4)),
            "request_security_status": self.halts,
            "heartbeat_s": rng.choice((2, 2, 30)),
            "reconnect_min_ms": rng.choice((20, 500)),
            "connect_timeout_ms": 1000,
            "logon_timeout_ms": 2000,
            "first_price_timeout_ms": 2000,
            "stale_resubscribe_ms": 1000,
        }

    def note(self, verb, raw):
        self._world.note(self.name, verb, raw)

    def on_progress(self, priced):
        self._world.oracle.on_progress(self, priced)

    def take_fault(self, kinds):
        """Return a waiting fault of one of these kinds, if its moment has come."""
        for fault in self.faults:
            if fault in kinds and self.rng.random() < 0.7:
                self.faults.remove(fault)
                self._world.count_fault(self.name, fault)
                return fault
        return None

    def tick(self):
        kind = self.rng.choice(self.kinds)
        symbols = self.rng.sample(SYMBOLS, self.rng.choice((1, 1, 1, 2)))
        self._publish({(symbol, kind): self.quotes[symbol, kind].move() for symbol in symbols})

    def keep_ticking(self, ms, times):
        for _ in range(times):
            self.loop.at(self.loop.ns + self.rng.randrange(ms * MS), self.tick)

    def step_clock(self):
        if self.wrong_clock:
            step_ns = self.rng.choice((-20_000, -3000, -1500, 1500, 3000, 20_000)) * MS
            self.clock_ahead_ns += step_ns * (abs(self.clock_ahead_ns + step_ns) < 60 * SECOND)

    def back_up(self, ms, in_socket):
        """Send more than the daemon can read, or than the wire can carry."""
        self.session.line.crawl(ms, self.rng.choice((2, 4, 10)), in_socket)
        self.keep_ticking(ms, ms // 400)

    def hang_up(self):
        if self.session:
            self._world.count_fault(self.name, "hang_up_in_pause")
            self.session.line.hang_up()

    def go_wrong(self):
        for _ in range(self.rng.choice((1, 1, 1, 2, 3))):
            self._start(self.rng.choice(self._weaknesses))

    def _start(self, fault):
        if fault not in SUDDEN:
            self.faults.append(fault)
        elif {"halt": self.halts, "roll": True, "clock_step": self.wrong_clock}.get(
            fault, self.session and self.session.logged_on
        ):
            self._world.count_fault(self.name, fault)
            self._befall(fault, self.session, self.rng.choice(SYMBOLS))

    def _befall(self, fault, session, symbol):
        match fault:
            case "stall":
                session.line.stalled_until = self.loop.ns + self.rng.randint(50, 3000) * MS
            case "half_open":
                session.line.stalled_until = self.loop.ns + 3600 * SECOND
            case "clock_step":
                self.step_clock()
            case "overload" | "slow_wire":
                if not session.line.crawling:
                    self.back_up(self.rng.randint(2500, 7000), in_socket=fault == "overload")
            case "disconnect":
                session.line.hang_up(cut=True)
            case "logout":
                session.log_out("maintenance")
            case "restart":
                session.line.hang_up(cut=True)
                self.banned.clear()
                for quotes in self.quotes.values():
                    quotes.move()
            case "reset_numbers" | "skip_numbers" | "repeat_old":
                getattr(session, fault)()
            case "end_stream":
                session.end_streams(symbol, for_good=False)
            case "ban":
                self.banned.add(symbol)
                session.end_streams(symbol, for_good=True)
            case "halt":
                self.halted ^= {symbol}
                if session:
                    session.tell_status(symbol)
            case "roll":
                for key, quotes in self.quotes.items():
                    if quotes.date and quotes.date % 100 < 31 and (move := quotes.roll()):
                        self._publish({key: move})

    def _publish(self, moves):
        if self.session and self.session.logged_on:
            self.session.publish(moves)

    async def _answer(self, protocol_factory):
        fault = self.take_fault(("no_answer", "refused_connection"))
        await asyncio.sleep(3600 if fault == "no_answer" else self.latency_ns / SECOND)
        if fault:
            raise ConnectionRefusedError("connection refused")
        protocol = protocol_factory()
        self.session = self.new_session(protocol)
        protocol.connection_made(self.session.line.socket)
