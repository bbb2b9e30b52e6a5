"""A model LP: its books, its habits, the requests that it serves, and what can go wrong with it."""

import asyncio
import re
from random import Random

from tests.simulation.line import DAMAGE
from tests.simulation.loop import MS, SECOND
from tests.simulation.quotes import MIDS, Quotes
from tests.simulation.session import Session

SYMBOLS = tuple(MIDS)
KINDS = ("sweepable", "single_ticket")
BOOK_TYPES = {"sweepable": "2", "single_ticket": "1104"}

BAD_PRICES = ("wrong_count", "bad_number", "unknown_id")
BAD_ANSWERS = ("refused_request", "ignored_request")
# These wait for the next message that they can happen to.
LATENT = (*DAMAGE, *BAD_PRICES, *BAD_ANSWERS, "lost_request", "no_resend")
AT_LOGON = ("no_logon", "refused_logon", "no_answer", "refused_connection")
SUDDEN = (
    *("stall", "half_open", "disconnect", "logout", "restart", "reset_numbers", "skip_numbers"),
    *("repeat_old", "end_stream", "ban", "halt", "roll"),
)
FAULTS = (*LATENT, *AT_LOGON, *SUDDEN)


class Venue:
    def __init__(self, name, port, world):
        self.name, self.port, self.loop = name, port, world.loop
        self.rng = rng = Random(world.rng.random())
        self.latency_ns = rng.choice((1, 1, 5, 40)) * MS
        self.snapshots = rng.random() < 0.25
        self.opens_with_x = rng.random() < 0.5
        self.cites_requests = rng.random() < 0.65
        self.resends = rng.random() < 0.5
        self.halts = rng.random() < 0.3
        self.kinds = KINDS if self.cites_requests and rng.random() < 0.3 else KINDS[:1]
        lps = [f"{name}:{each}" for each in "AB"] if rng.random() < 0.5 else [name]
        dated = rng.random() < 0.7
        self.quotes = {
            (symbol, kind): Quotes(symbol, lps, dated, rng, self.loop)
            for symbol in SYMBOLS
            for kind in self.kinds
        }
        self.lps = lps
        self.banned, self.halted = set(), set()
        self.faults = []
        # With few kinds of fault, the same ones meet again and again, in every order.
        self._weaknesses = rng.sample(FAULTS, rng.choice((2, 4, 8, len(FAULTS))))
        self._weaknesses += rng.choice(([], ["stall"], ["lost_request"], ["halt"] * self.halts))
        self.session = None
        self._world = world
        self.loop.dialers[port] = self._answer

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
            "updates": "snapshot" if self.snapshots else "incremental",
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

    def go_wrong(self):
        for _ in range(self.rng.choice((1, 1, 1, 2, 3))):
            self._start(self.rng.choice(self._weaknesses))

    def _start(self, fault):
        if fault not in SUDDEN:
            self.faults.append(fault)
        elif {"halt": self.halts, "roll": True}.get(fault, self.session and self.session.logged_on):
            self._world.count_fault(self.name, fault)
            self._befall(fault, self.session, self.rng.choice(SYMBOLS))

    def _befall(self, fault, session, symbol):
        match fault:
            case "stall":
                session.line.stalled_until = self.loop.ns + self.rng.randint(50, 3000) * MS
            case "half_open":
                session.line.stalled_until = self.loop.ns + 3600 * SECOND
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
                session.end_streams(symbol, "x")
            case "ban":
                self.banned.add(symbol)
                session.end_streams(symbol, "3")
            case "halt":
                self.halted ^= {symbol}
                if session:
                    session.tell_status(symbol)
            case "roll":
                for key, quotes in self.quotes.items():
                    if quotes.date and quotes.date % 100 < 31 and (entries := quotes.roll()):
                        self._publish({key: entries})

    def _publish(self, moves):
        if self.session and self.session.logged_on:
            self.session.publish(moves)

    async def _answer(self, protocol_factory):
        fault = self.take_fault(("no_answer", "refused_connection"))
        await asyncio.sleep(3600 if fault == "no_answer" else self.latency_ns / SECOND)
        if fault:
            raise ConnectionRefusedError("connection refused")
        protocol = protocol_factory()
        self.session = MarketData(self, protocol)
        protocol.connection_made(self.session.line.socket)


class MarketData(Session):
    """A venue that does not cite requests keeps one stream a book, and mixes books in a message."""

    def __init__(self, venue, protocol):
        super().__init__(venue, protocol)
        self._requests = {}
        self._newest = {}
        self._followed = set()

    def forget_requests(self):
        self.books = {}
        self._requests.clear()
        self._newest.clear()
        self._followed.clear()

    def on_request(self, message):
        if message.type == "e":
            self._followed |= {message[55]} if message[263] == "1" else set()
            self.tell_status(message[55], asked=True)
        elif message[263] == "2":
            self._end(message[262])
        elif self.venue.banned.intersection(message.all(55)):
            self.send("Y", f"262={message[262]}|281=3")
        elif (fault := self.venue.take_fault(BAD_ANSWERS)) == "refused_request":
            by_number = "j", f"45={message[34]}|372=V|380=4"
            self.send(*self.venue.rng.choice([("Y", f"262={message[262]}|281=x"), by_number]))
        elif not fault:
            kind = next(kind for kind in KINDS if BOOK_TYPES[kind] == message[1021])
            self._open(message[262], [(symbol, kind) for symbol in message.all(55)])

    def tell_status(self, symbol, asked=False):
        if self.logged_on and (asked or symbol in self._followed):
            self.halted = self.halted - {symbol} | self.venue.halted & {symbol}
            self.send("f", f"55={symbol}|326={2 if symbol in self.halted else 17}")

    def end_streams(self, symbol, reason):
        for request, keys in list(self._requests.items()):
            if any(key[0] == symbol for key in keys):
                self._end(request)
                self.send("Y", f"262={request}|281={reason}")

    def publish(self, moves):
        streams = self._requests if self.venue.cites_requests else {None: self._newest}
        for request, keys in streams.items():
            parts = {key: entries for key, entries in moves.items() if key in keys}
            if self.venue.snapshots:
                for key in parts:
                    self._snapshot(request, key)
            elif parts:
                self._incremental(request, parts)

    def _open(self, request, keys):
        assert request not in self._requests, f"MDReqID {request} was used again"
        self._requests[request] = keys
        for key in keys:
            self._newest[key] = request
            if self.venue.snapshots or not self.venue.opens_with_x:
                self._snapshot(request, key)
            else:
                entries = self.venue.quotes[key].whole("279=0|") or ["279=0|269=J"]
                self._incremental(request, {key: entries})

    def _end(self, request):
        for key in self._requests.pop(request, ()):
            if self._newest.get(key) == request:
                del self._newest[key]
                self.books = {each: e for each, e in self.books.items() if each != key}

    def _snapshot(self, request, key):
        self._send_prices("W", request, [key], f"55={key[0]}|", self.venue.quotes[key].whole())

    def _incremental(self, request, parts):
        plain = self.venue.cites_requests and len(self._requests[request]) == 1
        entries = [
            entry if plain else f"{entry}|55={key[0]}" for key in parts for entry in parts[key]
        ]
        self._send_prices("X", request, list(parts), "", entries)

    def _send_prices(self, msg_type, request, keys, head, entries):
        venue, stated = self.venue, len(entries)
        keys = [key for key in keys if request in (None, self._newest.get(key))]
        self.books = self.books | {key: venue.quotes[key].entries for key in keys}
        if venue.cites_requests:
            head = f"262={request}|{head}"
        if venue.faults:
            entries = self._spoiled(entries)
        self.send(msg_type, f"{head}268={stated}|{'|'.join(entries)}", tuple(keys))

    def _spoiled(self, entries):
        if not entries:
            return entries
        at = self.venue.rng.randrange(len(entries))
        entry = entries[at]
        ways = {"wrong_count": []}
        if "270=" in entry:
            ways["bad_number"] = [entry.replace(".", ",", 1)]
        if entry.startswith(("279=1", "279=2")) and "280=" not in entry:
            ways["unknown_id"] = [re.sub(r"278=\w+", "278=lost", entry)]
        fault = self.venue.take_fault(ways)
        return entries[:at] + ways[fault] + entries[at + 1 :] if fault else entries
