"""Seeded random traffic on several feeds, after which every view and amount equals the model's."""

import random
from collections import Counter
from decimal import Decimal

from book.guards.judge import Disabled
from book.instrument import BookKey
from book.pricer import AmountPricer
from book.spec import ViewSpec
from book.view import View
from tests.support import model
from tests.support.model import BID, OFFER, ModelBook
from tests.support.prices import Desk

ORIGINATORS = {"a": [""], "b": [""], "ecn": ["X", "Y", "Zé", ""], "ecn2": ["X", "XX"]}
NAMES = ["a", "b", "ecn", "ecn:X", "ecn:Zé", "ecn2:X", "ecn2:XX"]
SIZES = [Decimal(text) for text in ("1000000", "1000000", "2000000", "5000000", "0.5", "9e10")]
AMOUNTS = [Decimal(text) for text in ("0.25", "1000000", "3000000", "7000001", "9e10")]
LIMITS = {"max_spread_bps": 8, "max_deviation_bps": 2}
# Longer than any resubscription backoff, and than the hold on a value date that has rolled.
PAUSE_MS = 61_000
MAX_AGE_MS, FROZEN_AFTER_MS = 8000, 5000
# The last of each is implausible.
DATES = {
    "SP": (20261229, 20261229, 20261230, 20261231, 20270301),
    "1M": (20270129, 20270129, 20270201, 20261229),
}


def price_of(value):
    return Decimal(value).scaleb(-9)


def size_of(value):
    return Decimal(value).scaleb(-8)


class Trial:
    """Its subclass has `keys`, `settings` for each feed, and `act` to send and model a message.

    `requests` has the request id of each feed and book, and `withdrawn` those that a step has lost.

    In a `timed` trial little time passes between steps, so LPs age past each threshold by turns.
    No LP rolls in it, and no request is lost. `misjudged` is guard settings that the model lacks.
    """

    def __init__(self, seed, guards, timed=False, misjudged=None):
        self.random = random.Random(seed)
        self.guards, self.timed = guards, timed
        limits = LIMITS if guards and seed % 2 else {}
        if timed:
            limits = limits | {"max_age_ms": MAX_AGE_MS * (seed % 3 > 0)}
        elif guards:  # freezing an LP could undo a roll, and the hold on that is not modelled
            limits = limits | {"frozen_after_ms": 0}
        self.desk = Desk(**limits | (misjudged or {}))
        self.models = {
            key: ModelBook(key.kind == "single_ticket", **limits, tenor=key.tenor, now=self.now)
            for key in self.keys
        }
        for name in ORIGINATORS:
            self.desk.add(name, stale_resubscribe_ms=0, **self.settings(name))
        self.views = {key: self.some_views(key) for key in self.keys}
        self.pricers = {key: [self.some_pricer(key) for _ in range(3)] for key in self.keys}
        self.disabled = set()
        self.requests = {}
        self.withdrawn = set()
        self.seen = Counter()
        self.shown = {}
        self.shift = 0

    def now(self):
        return self.desk.clock.now.mono

    def chance(self, probability):
        return self.random.random() < probability

    def some_lps(self):
        return frozenset(self.random.sample(NAMES, 3)) if self.chance(0.4) else None

    def some_views(self, key):
        """Every row of the table of views, whole and cut each way, with random further options."""
        single = key.kind == "single_ticket"
        cuts = [(0, 0), (1, 0), (3, 0), (0, self.random.choice(AMOUNTS)), (0, SIZES[2])]
        specs = [{}] + [
            {"aggregated": aggregated, "depth": depth, "size": size}
            | {"lps": self.some_lps(), "uncross": self.chance(0.4)}
            for aggregated in ([False] if single else [False, True])
            for depth, size in cuts + [(2, SIZES[2])] * single
        ]
        book = self.desk.market.book(key)
        return [
            (spec, View(book, ViewSpec(**spec | {"size": int(spec.get("size", 0) * 10**8)})))
            for spec in specs
        ]

    def some_pricer(self, key):
        """It lasts the whole trial, so that what it passes over as unchanged is tested too."""
        lps, amounts = self.some_lps(), sorted(self.random.sample(AMOUNTS, 3))
        scaled = [int(amount * 10**8) for amount in amounts]
        book = self.desk.market.book(key)
        return lps, amounts, AmountPricer(book, scaled, ViewSpec(lps=lps), legs=True)

    def run(self, steps):
        for _ in range(steps):
            self.withdrawn.clear()
            self.requests = {
                (name, BookKey(wanted.symbol, wanted.tenor, each.kind)): each.request.decode()
                for name, rig in self.desk.rigs.items()
                for each in rig.feed.subscriptions.all
                for wanted in each.instruments
            }
            for _ in range(self.random.choice((1, 1, 2, 6))):
                feed, key = self.random.choice(list(ORIGINATORS)), self.some_key()
                if not self.desk.rigs[feed].closed:
                    self.act(feed, key)
            self.check()
            if self.timed:
                self.age()
                continue
            self.pause()
            self.check() if self.guards else self.take_changed()
            self.pause()
            self.take_changed()
            self.pause()
            for rig in self.desk.rigs.values():
                if rig.closed:
                    rig.log_on()
        return self.seen

    def age(self):
        """Let a little time pass, or stop just short of some LP's threshold and then at it."""
        if self.chance(0.15):
            self.shift = self.random.choice((-6, 0, 6))
        due = [
            (updated_ns - self.now()) // 10**6 + limit_ms
            for updated_ns in self.models[self.some_key()].updated_ns.values()
            for limit_ms in (MAX_AGE_MS, FROZEN_AFTER_MS)
        ]
        soonest = min((ms for ms in due if ms > 1), default=0)
        for ms in (
            (soonest - 1, 1) if soonest and self.chance(0.5) else (self.random.randrange(400),)
        ):
            self.desk.advance(ms)
            self.check()

    def pause(self):
        for rig in self.desk.rigs.values():
            if not rig.closed:
                rig.converse()
        self.desk.advance(PAUSE_MS)

    def some_key(self):
        return self.random.choices(self.keys, [5, 3] + [1] * (len(self.keys) - 2))[0]

    def some_price(self, side):
        pick = self.random.choice
        pips = pick((-2, 0, 1, 1, 2, 2, 3, 3, 4, 5)) if self.chance(0.4) else pick((2, 3, 4, 7))
        price = Decimal("1.1") + Decimal(self.shift + (pips if side == OFFER else -pips)).scaleb(-4)
        return pick((Decimal(0), Decimal(-1))) if self.chance(0.02) else price

    def some_date(self, feed, tenor="SP"):
        dates = DATES[tenor]
        if self.timed:
            return dates[-1] if self.chance(0.1) else dates[2 if feed in ("b", "ecn2") else 0]
        return dates[-1] if self.chance(0.08) else self.random.choice(dates[:-1])

    def some_expiry(self):
        unit_ms = 1000 if self.timed else PAUSE_MS
        return self.desk.clock.now.wall + self.random.choice((0, 1, 1, 4, 12)) * unit_ms * 10**6

    def send_in_two(self, feed, body):
        rig = self.desk.rigs[feed]
        data = rig.message(body)
        cut = self.random.randrange(len(data))
        rig.send_bytes(data[:cut])
        rig.send_bytes(data[cut:])

    def disconnect(self, feed, _key):
        self.desk.rigs[feed].disconnect()
        for book in self.models.values():
            book.empty(feed)

    def switch(self, _feed, key):
        if len(self.disabled) > 1:
            self.disabled.clear()
        else:
            symbol = self.random.choice((None, key.symbol))
            self.disabled.add(Disabled(self.random.choice(NAMES), symbol))
        self.desk.market.set_disabled(self.disabled)
        for each, book in self.models.items():
            book.disabled = {d.name for d in self.disabled if d.symbol in (None, each.symbol)}

    def take_changed(self):
        """Refresh views as a publisher would: only those of books that say that they changed."""
        for book in self.desk.market.take_changed(self.desk.clock.now):
            for _, view in self.views[book.key]:
                before = view.rows(BID), view.rows(OFFER), view.date
                assert view.refresh() == (before != (view.rows(BID), view.rows(OFFER), view.date))
            for *_, pricer in self.pricers[book.key]:
                before = fills_of(pricer)
                assert pricer.refresh() or before == fills_of(pricer)
        for key, book in self.models.items():
            self.shown[key], reasons = book.judge(self.desk.clock.now.wall)
            self.seen.update(reasons)

    def check(self):
        self.take_changed()
        for key, shown in self.shown.items():
            for spec, view in self.views[key]:
                expected = [shown.rows(side, **spec) for side in (BID, OFFER)]
                rows = [
                    [(price_of(price), size_of(size), last) for price, size, last in view.rows(s)]
                    for s in (BID, OFFER)
                ]
                same(rows, expected, key, spec)
                same(view.state, model.state(*expected), key, spec)
                same(view.date, shown.date if any(expected) else 0, key, spec)
                self.seen[view.state] += 1
            for lps, amounts, pricer in self.pricers[key]:
                for side, fills in enumerate(fills_of(pricer)):
                    for amount, fill in zip(amounts, fills, strict=True):
                        self.check_amount(key, shown, side, amount, lps, fill)

    def check_amount(self, key, shown, side, amount, lps, fill):
        if shown.single_ticket:
            same(fill and fill[2][0], shown.ticket(side, amount, lps), key, amount)
        else:
            same(fill, shown.sweep(side, amount, lps), key, amount)
        self.seen[key.kind, "filled" if fill else "unfilled"] += 1


def fills_of(pricer):
    return [[fill and described(fill) for fill in side] for side in pricer.fills]


def described(fill):
    legs = [(price_of(g.price), size_of(g.size), g.lp.name, g.ref.decode()) for g in fill.legs]
    return price_of(fill.vwap), price_of(fill.worst), legs


def same(found, expected, key, asked):
    assert found == expected, f"{key} has {found} for {asked}, but the model has {expected}"
