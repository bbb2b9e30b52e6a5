"""Model subscribers, which rebuild each view from nothing but the bytes that they are sent."""

import json
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import count

from tests.simulation.loop import Socket
from tests.simulation.venue import BOOK_TYPES, KINDS, SYMBOLS
from tests.support.fix_desk import apply_incremental, entries, request
from tests.support.model import BID, OFFER, state
from tests.support.wire import frame, take_messages, timestamp

TCP_PORT, FIX_PORT = 9870, 9872
AMOUNTS = (1_000_000, 4_000_000)
SIDES = {"bids": BID, "offers": OFFER}


@dataclass(frozen=True)
class Ask:
    symbol: str
    kind: str = "sweepable"
    view: str = "by_lp"
    depth: int = 0
    size: int = 0
    lps: tuple | None = None
    interval_ms: int = 0
    deltas: bool = False

    @classmethod
    def any(cls, rng, names):
        kind = KINDS[rng.random() < 0.2]
        view = rng.choice(("by_lp", "by_lp", "aggregated", "aggregated", "bands"))
        view = view if kind == "sweepable" else "by_lp"
        depth, size = rng.choice(((0, 0), (0, 0), (1, 0), (2, 0), (0, 3_000_000)))
        lps = (rng.choice(names),) if rng.random() < 0.2 else None
        interval_ms, deltas = rng.choice((0, 0, 0, 50, 1000)), rng.random() < 0.5
        if view == "bands":
            depth, size, deltas = 0, 0, False
        return cls(rng.choice(SYMBOLS), kind, view, depth, size, lps, interval_ms, deltas)

    def rows(self, shown):
        options = self.view == "aggregated", self.depth, self.size, self.lps
        return [shown.rows(side, *options) for side in (BID, OFFER)]


class Watch:
    """What a subscriber now holds of one view: None until the first message."""

    def __init__(self, subscriber, ask):
        self.subscriber, self.ask = subscriber, ask
        self.held = self.date = self.seq = None
        self.by_id = {}


class Subscriber:
    """`watches` is keyed by request id."""

    port = 0

    def __init__(self, world, name, room):
        self.name = name
        self.watches = {}
        self.catching_up = self.leaving = False
        self._world, self._loop = world, world.loop
        self._ids = (f"s{n}" for n in count())
        self._unread = bytearray()
        protocol = world.loop.listeners[self.port]()
        self.socket = Socket(world.loop, protocol, self, room)
        protocol.connection_made(self.socket)

    @property
    def behind(self):
        return self.socket.paused or self.catching_up or self.socket.is_closing()

    def stall(self, ms):
        self.socket.stalled = True
        self._loop.call_later(ms / 1000, self._read_again)

    def leave(self):
        self.leaving = True
        self.socket.abort()

    def on_close(self):
        assert self.leaving or self.socket.paused, f"{self.name} was dropped, and was not behind"
        self._world.subscribers.remove(self)

    def _read_again(self):
        self.catching_up = True
        self.socket.drain()
        self._loop.call_soon(self._caught_up)

    def _caught_up(self):
        self.catching_up = False
        for watch in self.watches.values():
            self._world.oracle.look_at(watch)

    def _send(self, data):
        self._world.note(self.name, "sends", data)
        self.socket.deliver(data)


class JsonSubscriber(Subscriber):
    port = TCP_PORT

    def __init__(self, world, name, room):
        super().__init__(world, name, room)
        self._channels = {}
        self._asked = {}

    def subscribe(self, ask):
        id = next(self._ids)
        self._asked[id] = Watch(self, ask)
        options = {"view": ask.view, "lps": ask.lps, "interval_ms": ask.interval_ms}
        if ask.view == "bands":
            options["amounts"] = AMOUNTS
        else:
            options |= {"book": ask.kind, "depth": ask.depth, "size": ask.size}
            options["updates"] = "delta" if ask.deltas else "snapshot"
        options = {key: value for key, value in options.items() if value}
        self._say(op="subscribe", id=id, symbol=ask.symbol, **options)

    def ask_price(self, symbol):
        self._say(op="price", id="p", symbol=symbol, amount=AMOUNTS[0])

    def unsubscribe(self, id):
        self._say(op="unsubscribe", id=id)
        del self.watches[id]

    def expected(self, ask, books):
        if ask.view != "bands":
            return ask.rows(books[ask.kind])
        fills = [
            (
                books["sweepable"].sweep(side, amount, ask.lps),
                books["single_ticket"].ticket(side, amount, ask.lps),
            )
            for amount in AMOUNTS
            for side in (BID, OFFER)
        ]
        return [(sweep and sweep[:2], ticket and ticket[:3]) for sweep, ticket in fills]

    def on_bytes(self, data):
        assert data.endswith(b"\n"), f"{self.name} was sent part of a line"
        for line in data.splitlines():
            if line != b'{"type":"heartbeat"}':
                self._world.note(self.name, "reads", line)
                self._on_message(json.loads(line))

    def _say(self, **message):
        self._send(json.dumps(message).encode() + b"\n")

    def _on_message(self, message):
        match message["type"]:
            case "subscribed":
                self.watches[message["id"]] = self._asked.pop(message["id"])
                self._channels[message["id"]] = message["channel"]
            case "error":
                assert message["code"] == "unknown_symbol", message
            case "price":
                self._world.oracle.on_answer(message["symbol"], _filled_from(message))
            case "book" | "delta" | "bands":
                for id, watch in self.watches.items():
                    if self._channels[id] == message["channel"]:
                        _follow(watch, message)
                        self._world.oracle.on_sent(watch)


def _follow(watch, message):
    assert message["seq"] >= (watch.seq or 0), f"seq went back from {watch.seq}: {message}"
    if message["type"] == "bands":
        fills = [band[side] for band in message["bands"] for side in ("bid", "offer")]
        watch.held = [(_sweep(fill["sweep"]), _ticket(fill["ticket"])) for fill in fills]
    else:
        rows = [[(Decimal(p), Decimal(s), last) for p, s, last in message[side]] for side in SIDES]
        if message["type"] == "delta":
            assert message["prev_seq"] == watch.seq, f"a delta for another seq: {message}"
            rows = [_patched(watch.held[side], rows[side], side) for side in (BID, OFFER)]
        assert message["state"] == state(*rows), f"the state is not that of the rows: {message}"
        watch.held, watch.date = rows, int((message["value_date"] or "0").replace("-", ""))
    watch.seq = message["seq"]


def _filled_from(answer):
    """Return the kind of book, side, price and LP of each part of a `price` answer."""
    parts = []
    for side, fill in ((BID, answer["bid"]), (OFFER, answer["offer"])):
        legs = fill["sweep"]["legs"] if fill["sweep"] else []
        for kind, found in zip(KINDS, (legs, filter(None, [fill["ticket"]])), strict=True):
            parts += [(kind, side, Decimal(each["price"]), each["lp"]) for each in found]
    return parts


def _patched(rows, changes, side):
    prices = {row[0] for row in changes}
    rows = [row for row in rows if row[0] not in prices] + [row for row in changes if row[1]]
    return sorted(rows, key=lambda row: -row[0] if side == BID else row[0])


def _sweep(sweep):
    return sweep and (Fraction(sweep["vwap"]), Decimal(sweep["worst"]))


def _ticket(ticket):
    return ticket and (Decimal(ticket["price"]), Decimal(ticket["size"]), ticket["lp"])


class FixSubscriber(Subscriber):
    port = FIX_PORT

    def __init__(self, world, name, room):
        super().__init__(world, name, room)
        self._seqs = count(1)
        self._say("35=A|98=0|108=0|141=Y")

    def subscribe(self, ask):
        if ask.view == "bands":
            return
        id = next(self._ids)
        self.watches[id] = Watch(self, ask)
        incremental = ask.deltas and (ask.kind, ask.view, ask.depth) == ("sweepable", "by_lp", 0)
        segment = "D" if ask.kind == "sweepable" else "DF"
        changes = (
            f"55={ask.symbol} 1021={BOOK_TYPES[ask.kind]} 1300={segment} 264={ask.depth} "
            f"265={int(incremental)} 266={'NY'[ask.view == 'aggregated']} 271={ask.size or ''} "
            f"12003={ask.interval_ms} 128={ask.lps[0] if ask.lps else ''}"
        )
        self._say(request(changes, id))

    def unsubscribe(self, id):
        self._say(request("263=2", id))
        self.watches.pop(id, None)

    def expected(self, ask, books):
        named = ask.view == "by_lp"
        return [
            sorted((price, size, lp if named else "") for price, size, lp in rows)
            for rows in ask.rows(books[ask.kind])
        ]

    def on_bytes(self, data):
        self._unread += data
        for message in take_messages(self._unread):
            self._world.note(self.name, "reads", message.raw)
            if message.type == "Y":
                assert message[281] == "0", message
                del self.watches[message[262]]
            elif message.type in "WX":
                self._follow(self.watches[message[262]], message)
            elif message.type != "A":
                assert message.type == "5" and self.leaving, message
                self.watches.clear()

    def _say(self, body):
        msg_type, _, rest = body.partition("|")
        header = f"34={next(self._seqs)}|49={self.name}|56=FXAGG"
        self._send(frame(f"{msg_type}|{header}|52={timestamp(self._loop.wall_ns)}|{rest}"))

    def _follow(self, watch, message):
        if message.type == "X":
            apply_incremental(watch.by_id, message)
        found = watch.by_id.values() if message.type == "X" else entries(message)
        watch.held = [
            sorted((Decimal(e[270]), Decimal(e[271]), e.get(282, "")) for e in found if e[269] == s)
            for s in "01"
        ]
        self._world.oracle.on_sent(watch)
