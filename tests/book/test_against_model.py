"""Random traffic on several feeds, as wire bytes: every view and amount equals the model's."""

import random
from collections import Counter
from decimal import Decimal
from itertools import product

import pytest

from book.amounts import sweep, ticket
from book.guards.judge import Disabled
from book.instrument import BOOK_KINDS, BookKey
from book.spec import ViewSpec
from book.view import View
from tests.support import model
from tests.support.model import BID, OFFER, Entry, ModelBook
from tests.support.prices import Desk, incremental, snapshot
from tests.support.wire import timestamp

SYMBOLS = ("EUR/USD", "GBP/USD")
KEYS = [BookKey(symbol, "SP", kind) for symbol, kind in product(SYMBOLS, BOOK_KINDS)]
ORIGINATORS = {"a": [""], "b": [""], "ecn": ["X", "Y", "Zé", ""], "ecn2": ["X", "XX"]}
NAMES = ["a", "b", "ecn", "ecn:X", "ecn:Zé", "ecn2:X", "ecn2:XX"]
# Short ids live inside an entry and long ones on the heap; every feed uses the same ones.
IDS = [*"123456789", "a b=c", "i" * 39, "i" * 40, "j" * 256]
SIZES = [Decimal(text) for text in ("1000000", "1000000", "2000000", "5000000", "0.5", "9e10")]
AMOUNTS = [Decimal(text) for text in ("0.25", "1000000", "3000000", "7000001", "9e10")]
DATES = (20261229, 20261229, 20261230, 20261231)
LIMITS = {"max_spread_bps": 8, "max_deviation_bps": 2}
# Longer than any resubscription backoff, and than the hold on a value date that has rolled.
PAUSE_MS = 61_000
BAD_ENTRIES = [
    "279=2|278=never",
    "279=1|278=never|271=1",
    "279=1|278=1|280=never",
    "279=0|269=0|278=1|270=1,1|271=1",
    "279=0|269=0|278=1|270=1.1|271=-1",
    "279=0|278=1|270=1.1|271=1",
    "279=0|269=0|278=1|270=1.1|271=1|279=2|278=1",
]


def price_of(value):
    return Decimal(value).scaleb(-9)


def size_of(value):
    return Decimal(value).scaleb(-8)


class Trial:
    def __init__(self, seed, guards):
        self.random = random.Random(seed)
        self.guards = guards
        limits = LIMITS if guards and seed % 2 else {}
        self.desk = Desk(**limits)
        for name in ORIGINATORS:
            self.desk.add(name, symbols=list(SYMBOLS), books=list(BOOK_KINDS))
        self.models = {key: ModelBook(key.kind == "single_ticket", **limits) for key in KEYS}
        self.views = {key: self.some_views(key) for key in KEYS}
        self.disabled = set()
        self.requests = {}
        self.withdrawn = set()
        self.seen = Counter()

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

    def run(self, steps):
        for _ in range(steps):
            self.withdrawn.clear()
            self.requests = {
                (name, BookKey(each.instruments[0].symbol, "SP", each.kind)): each.request.decode()
                for name, rig in self.desk.rigs.items()
                for each in rig.feed.subscriptions.all
            }
            for _ in range(self.random.choice((1, 1, 2, 6))):
                self.act(self.random.choice(list(ORIGINATORS)), self.some_key())
            self.check()
            self.desk.advance(PAUSE_MS)
            self.check() if self.guards else self.take_changed()
            self.desk.advance(PAUSE_MS)
            self.take_changed()
            self.desk.advance(PAUSE_MS)
            for rig in self.desk.rigs.values():
                if rig.closed:
                    rig.log_on()
        return self.seen

    def some_key(self):
        return self.random.choices(KEYS, (5, 3, 1, 1))[0]

    def act(self, feed, key):
        rig = self.desk.rigs[feed]
        if rig.closed:
            return
        if (feed, key) in self.withdrawn:
            self.send(feed, key, snapshot, ["269=0|270=9|271=1"])  # late, for the retired request
            return
        actions = {self.send_incremental: 70, self.send_snapshot: 20, self.send_bad: 4}
        actions |= {self.disconnect: 1.5, self.switch: 4 * self.guards}
        self.random.choices(list(actions), list(actions.values()))[0](feed, key)

    def send(self, feed, key, kind, entries, head=""):
        rig = self.desk.rigs[feed]
        data = rig.message(kind(*entries, head=f"262={self.requests[feed, key]}{head}"))
        cut = self.random.randrange(len(data))
        rig.send_bytes(data[:cut])
        rig.send_bytes(data[cut:])

    def some_values(self, feed, side):
        """Return the fields of an entry: each one's value in the model, and its text."""
        pick = self.random.choice
        pips = pick((-2, 0, 1, 1, 2, 2, 3, 3, 4, 5)) if self.chance(0.4) else pick((2, 3, 4, 7))
        price = Decimal("1.1") + Decimal(pips if side == OFFER else -pips).scaleb(-4)
        price = pick((Decimal(0), Decimal(-1))) if self.chance(0.02) else price
        size = Decimal(0) if self.chance(0.04) else pick(SIZES)
        originator = pick(ORIGINATORS[feed])
        values = {
            "price": (price, f"270={pick((price, price.normalize(), f'{price:.12f}'))}"),
            "size": (size, f"271={pick((size, f'{size:.8f}'))}"),
        }
        if originator:
            values["lp"] = (f"{feed}:{originator}", f"282={originator}")
        if self.chance(0.2):
            least = pick(SIZES[:4])
            values["min_size"] = (least, f"110={least}")
        if self.guards and self.chance(0.4):
            date = pick(DATES)
            values["date"] = (date, f"64={date}")
        if self.guards and self.chance(0.1):
            expires = self.desk.clock.now.wall + pick((0, 1, 1, 4, 12)) * PAUSE_MS * 10**6
            values["expires_ns"] = (expires, f"{pick((62, 126))}={timestamp(expires)}")
        if self.guards and self.chance(0.15):
            condition = pick(("A", "B", "A I", "BB"))
            values["indicative"] = (condition in ("B", "A I"), f"276={condition}")
        return values

    def spell(self, values):
        fields = [text for _, text in values.values()] + ["9999=x"] * self.chance(0.2)
        self.random.shuffle(fields)
        return "".join(f"|{field}" for field in fields)

    def new_entry(self, feed, key, entry_id, date=0):
        side = self.random.choice((BID, OFFER))
        values = self.some_values(feed, side)
        if date is None:
            values.pop("date", None)
        fields = {"lp": feed, "date": date or 0} | {k: value for k, (value, _) in values.items()}
        self.models[key].new(feed, Entry(side, id=entry_id, **fields))
        return f"269={side}{f'|278={entry_id}' if entry_id else ''}{self.spell(values)}"

    def send_snapshot(self, feed, key):
        self.models[key].empty(feed)
        ids = self.random.sample(IDS, self.random.randrange(8))
        ids = ids if self.chance(0.7) else [""] * len(ids)
        date = self.random.choice(DATES) if self.guards and self.chance(0.6) else None
        entries = [self.new_entry(feed, key, entry_id, date) for entry_id in ids]
        entries = entries or ["269=J"] * self.chance(0.5)
        self.send(feed, key, snapshot, entries, f"|55={key.symbol}{f'|64={date}' if date else ''}")

    def some_update(self, feed, key):
        book = self.models[key]
        if self.chance(0.01):
            book.empty(feed)
            return "279=0|269=J"
        if self.chance(0.03):
            return "279=0|269=2|278=trade|270=7|271=7"
        book.drop_nameless(feed)
        alive = list(book.streams[feed])
        if not alive or self.chance(0.45):
            return "279=0|" + self.new_entry(feed, key, self.random.choice(IDS))
        old_id = self.random.choice(alive)
        if self.chance(0.3):
            book.delete(feed, old_id)
            return f"279=2|278={old_id}"
        values = self.some_values(feed, book.streams[feed][old_id].side)
        values = {name: value for name, value in values.items() if self.chance(0.6)}
        new_id = self.random.choice(IDS) if self.chance(0.25) else None
        book.change(feed, old_id, id=new_id or old_id, **{k: v for k, (v, _) in values.items()})
        names = f"278={new_id}|280={old_id}" if new_id else f"278={old_id}"
        return f"279=1|{names}{self.spell(values)}"

    def some_updates(self, feed, key):
        return [self.some_update(feed, key) for _ in range(self.random.randint(1, 6))]

    def send_incremental(self, feed, key):
        self.send(feed, key, incremental, self.some_updates(feed, key))

    def send_bad(self, feed, key):
        entries = [*self.some_updates(feed, key), self.random.choice(BAD_ENTRIES)]
        self.send(feed, key, incremental, entries)
        self.models[key].empty(feed)
        self.withdrawn.add((feed, key))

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

    def check(self):
        self.take_changed()
        for key, book in self.models.items():
            shown, reasons = book.judge(self.desk.clock.now.wall)
            self.seen.update(reasons)
            for spec, view in self.views[key]:
                expected = [shown.rows(side, **spec) for side in (BID, OFFER)]
                rows = [
                    [(price_of(price), size_of(size), last) for price, size, last in view.rows(s)]
                    for s in (BID, OFFER)
                ]
                assert rows == expected, (key, spec)
                assert view.state == model.state(*expected)
                assert view.date == (shown.date if any(expected) else 0)
                self.seen[view.state] += 1
            for side in (BID, OFFER):
                self.check_amount(key, shown, side, self.random.choice(AMOUNTS), self.some_lps())

    def check_amount(self, key, shown, side, amount, lps):
        book = self.desk.market.book(key)
        if shown.single_ticket:
            found = ticket(book, side, int(amount * 10**8), lps)
            assert (found and described(found, found.size)) == shown.ticket(side, amount, lps)
        else:
            found = sweep(book, side, int(amount * 10**8), lps)
            legs = found and [described(leg.entry, leg.size) for leg in found.legs]
            filled = found and (price_of(found.vwap), price_of(found.worst), legs)
            assert filled == shown.sweep(side, amount, lps)
        self.seen[key.kind, "filled" if found else "unfilled"] += 1


def described(entry, size):
    return price_of(entry.price), size_of(size), entry.lp.name, entry.ref.decode()


@pytest.mark.parametrize("seed", range(6))
def test_views_and_amounts_equal_the_model(seed):
    seen = Trial(seed, guards=False).run(150)
    assert {"ok", "one_sided", "empty", "self_crossed"} <= set(seen)
    assert set(product(BOOK_KINDS, ("filled", "unfilled"))) <= set(seen)


@pytest.mark.parametrize("seed", range(100, 106))
def test_guarded_views_and_amounts_equal_the_model(seed):
    seen = Trial(seed, guards=True).run(150)
    assert {"indicative", "expired", "self_crossed", "value_date", "disabled"} <= set(seen)
    assert {"wide", "off_market"} <= set(seen) if seed % 2 else {"locked", "crossed"} <= set(seen)
