"""What the kernel writes is, byte for byte, what msgspec makes of the model's answer."""

import struct
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from itertools import groupby

import msgspec
import pytest

from aggregator.channels.channel import ChannelKey
from aggregator.channels.encoding import Form
from aggregator.channels.hub import Hub
from book.instrument import BookKey
from book.spec import ViewSpec
from tests.support.churn import CHANGES, LPS, SEEDS, Churn, Listener
from tests.support.model import BID, OFFER, state

AMOUNTS = [Decimal(text) for text in ("0.5", "1e6", "1000001", "3e6", "7e6", "2e7", "9e10")]
SOME_LPS = frozenset({"a", "ecn:X", LPS[3]})


def websocket(first_byte, payload):
    size = len(payload)
    if size < 126:
        return bytes([first_byte, size]) + payload
    layout, marker = (">BBH", 126) if size < 1 << 16 else (">BBQ", 127)
    return struct.pack(layout, first_byte, marker, size) + payload


def assert_written(channel, message_in, change=False):
    text, packed = msgspec.json.encode(message_in(False)), msgspec.msgpack.encode(message_in(True))
    assert channel.encode(Form.JSON_LINE, change) == text + b"\n"
    assert channel.encode(Form.JSON_FRAME, change) == websocket(0x81, text)
    assert channel.encode(Form.MSGPACK_SIZED, change) == len(packed).to_bytes(4) + packed
    assert channel.encode(Form.MSGPACK_FRAME, change) == websocket(0x82, packed)


def number(value, places, scaled):
    whole = int(Fraction(value) * 10**places)
    if scaled:
        return whole if whole < 2**63 else str(whole)
    return f"{whole // 10**places}.{whole % 10**places:0{places}}".rstrip("0").rstrip(".")


def iso(date):
    return f"{date // 10000}-{date // 100 % 100:02}-{date % 100:02}" if date else None


class Watch:
    """`held` is the model's last answer, and `seq` counts the times that it has changed."""

    def __init__(self, hub, key):
        self.channel = hub.subscribe(key, Listener())
        self.key, self.spec = key, key.spec
        self.held, self.seq, self.recv_ns, self.time_ns = None, 0, 0, 0

    def follow(self, answer, now):
        before, self.held = self.held, answer
        if answer != before:
            self.seq += 1
            self.recv_ns = self.time_ns = now.wall if before else 0
        assert self.channel.seq == self.seq
        return before if answer != before else None

    def state(self, state):
        """The reasons themselves have tests of their own."""
        return {"state": state} | ({"reason": self.channel.reason} if state == "empty" else {})

    def times(self):
        return {"recv_ns": self.recv_ns, "time_ns": self.time_ns}

    def head(self, kind):
        return {"type": kind, "channel": self.channel.number, "seq": self.seq}


class DepthWatch(Watch):
    def check(self, churn, now):
        spec, shown = self.spec, churn.shown(self.key.book.kind)
        options = spec.aggregated, spec.depth, Decimal(spec.size).scaleb(-8), spec.lps, spec.uncross
        rows = [shown.rows(side, *options) for side in (BID, OFFER)]
        rows = [[(*row[:2], "" if spec.anonymous else row[2]) for row in side] for side in rows]
        before = self.follow((rows, shown.date if any(rows) else 0), now)
        names = {"symbol": "EUR/USD", "tenor": "SP", "book": self.key.book.kind}
        names["view"] = "aggregated" if spec.aggregated else "by_lp"
        assert_written(self.channel, lambda s: self.head("book") | names | self.body(rows, s))
        if before:
            head = self.head("delta") | {"prev_seq": self.seq - 1}
            changes = list(map(self.changes, before[0], rows))
            assert_written(self.channel, lambda s: head | self.body(changes, s), change=True)
        return bool(before)

    def changes(self, old, new):
        old, new = ({px: list(rows) for px, rows in groupby(s, lambda r: r[0])} for s in (old, new))
        rows = [(price, 0, 0 if self.spec.aggregated else "") for price in old if price not in new]
        return rows + [row for px, level in new.items() if level != old.get(px) for row in level]

    def body(self, sides, scaled):
        bids, offers = (
            [
                (number(price, 9, scaled), number(size, 8, scaled), last)
                for price, size, last in side
            ]
            for side in sides
        )
        rows, date = self.held
        head = self.state(state(*rows)) | {"value_date": iso(date)} | self.times()
        return head | {"bids": bids, "offers": offers}


class BandsWatch(Watch):
    def check(self, churn, now):
        sweepable = churn.shown("sweepable")
        tops = (
            sweepable.rows(side, lps=self.spec.lps, uncross=self.spec.uncross)
            for side in (BID, OFFER)
        )
        book_state, before = state(*tops), self.seq
        self.follow((book_state, self.bands(churn, False)), now)
        if self.seq > before:
            self.recv_ns = max(book.recv_ns for book in self.channel.books)
        head = self.head("bands") | {"symbol": "EUR/USD", "tenor": "SP", "view": "bands"}
        head |= self.state(book_state) | self.times()
        assert_written(self.channel, lambda scaled: head | {"bands": self.bands(churn, scaled)})
        return self.seq > before

    def bands(self, churn, scaled):
        amounts = (Decimal(amount).scaleb(-8) for amount in self.key.amounts)
        return [
            {"amount": number(amount, 8, scaled)}
            | {"bid": self.side(churn, BID, amount, scaled)}
            | {"offer": self.side(churn, OFFER, amount, scaled)}
            for amount in amounts
        ]

    def side(self, churn, side, amount, scaled):
        sweepable, tickets = churn.shown("sweepable"), churn.shown("single_ticket")
        if sweep := sweepable.sweep(side, amount, self.spec.lps, self.spec.uncross):
            vwap, worst, legs = sweep
            sweep = {"vwap": number(vwap, 9, scaled), "worst": number(worst, 9, scaled)}
            sweep["value_date"] = iso(sweepable.date)
            sweep |= {"legs": [self.leg(*leg, scaled) for leg in legs]} if self.key.legs else {}
        if ticket := tickets.ticket(side, amount, self.spec.lps, self.spec.uncross):
            ticket = self.leg(*ticket, scaled) | {"value_date": iso(tickets.date)}
        return {"sweep": sweep, "ticket": ticket}

    def leg(self, price, size, lp, ref, scaled):
        lp, ref = ("", "") if self.spec.anonymous else (lp, ref)
        entry_id, _, quote_id = ref.partition("\x01")
        leg = {"price": number(price, 9, scaled), "size": number(size, 8, scaled), "lp": lp}
        ids = {"entry_id": entry_id or None, "quote_id": quote_id or None}
        return leg | {"feed": lp.partition(":")[0]} | ids


def depth_keys(chance):
    for kind, aggregated in (("sweepable", True), ("sweepable", False), ("single_ticket", False)):
        for depth, size in ((0, 0), (1, 0), (4, 0), (0, 3 * 10**14), (0, 10**15)):
            lps, uncross = chance.choice((None, SOME_LPS)), chance.random() < 0.4
            anonymous = not aggregated and chance.random() < 0.3
            spec = ViewSpec(aggregated, depth, size, lps, uncross, anonymous)
            yield ChannelKey(BookKey("EUR/USD", "SP", kind), spec, deltas=True)


def bands_keys(chance):
    for legs in (False, True):
        for lps, anonymous in ((None, False), (SOME_LPS, False), (None, True)):
            amounts = tuple(sorted(int(each * 10**8) for each in chance.sample(AMOUNTS, 3)))
            spec = ViewSpec(depth=1, lps=lps, uncross=chance.random() < 0.4, anonymous=anonymous)
            yield ChannelKey(BookKey("EUR/USD"), spec, amounts=amounts, legs=legs)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("kind", "keys"), [(DepthWatch, depth_keys), (BandsWatch, bands_keys)])
def test_every_message_is_the_models_and_comes_only_with_a_change(kind, keys, seed):
    churn, changes = Churn(seed), Counter()
    hub = Hub(churn.market, timed=False)
    watches, now = [kind(hub, key) for key in keys(churn.random)], None
    for _ in range(CHANGES):
        changes.update(watch.check(churn, now) for watch in watches)
        hub.publish(now := churn.change())
    assert min(changes[True], changes[False]) > CHANGES / 2


def test_a_message_of_over_64_kb_has_the_long_forms_of_frame_and_list():
    churn = Churn(0)
    hub = Hub(churn.market, timed=False)
    watch = DepthWatch(hub, ChannelKey(BookKey("EUR/USD"), deltas=True))
    watch.check(churn, None)
    hub.publish(now := churn.fill(70_000))
    assert watch.check(churn, now)
