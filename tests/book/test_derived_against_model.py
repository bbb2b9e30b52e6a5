"""Crosses, inverses and term amounts over seeded random books, against exact fractions."""

import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from itertools import count, product

import pytest

from aggregator.channels.price_source import Plan, PriceSource
from book.derivation import Derivation, QuotedPair
from book.guards.limits import GuardPolicy
from book.instrument import BOOK_KINDS, BookKey
from book.lp import Lp
from book.market import Market
from book.records import Instant, StreamEntry
from book.spec import ViewSpec
from book.stream import Stream
from tests.support import cross_model as plain
from tests.support.model import BID, OFFER, Entry, Shown

RATES = {"EUR/USD": "1.1", "USD/JPY": "150", "EUR/JPY": "165"}
RATES |= {"USD/EUR": "0.90909", "JPY/USD": "0.0066667", "JPY/EUR": "0.0060606"}
EXTREMES = ["0.000000001", "0.00003", "1", "70000", "9000000000"]
SIZES = ["1000000", "1000000", "550000", "2000000", "333333.33333333", "0.00000007", "9e10"]
AMOUNTS = ["0.00000001", "500000", "1000000", "2190000", "3000001.5", "1.65e8", "9e10"]
LPS = ["a", "b", "ecn:X", "ecn:Y"]
ORIENTATIONS = list(product(("EUR/USD", "USD/EUR"), ("USD/JPY", "JPY/USD")))
PRICE, SIZE = 10**9, 10**8


class Books:
    """Real books and their models, for one way to price EUR/JPY."""

    def __init__(self, seed, legs=(), direct=None, *, minimums=True, extreme=False):
        self.random = random.Random(f"{seed}{legs}{direct}")
        self.minimums, self.extreme = minimums, extreme
        self.market = Market(GuardPolicy(enabled=False))
        self.derivation = Derivation(
            direct and QuotedPair(direct, direct != "EUR/JPY"),
            tuple(QuotedPair(leg, leg not in ("EUR/USD", "USD/JPY")) for leg in legs),
        )
        keys = [BookKey(s, "SP", kind) for s in (*legs, direct) if s for kind in BOOK_KINDS]
        self.streams = {key: Stream(self.market.book(key)) for key in keys}
        self.entries = {key: {} for key in keys}
        self._ages = count(1)

    def change(self):
        """Mostly one entry changes, so that what a refresh passes over is tested too."""
        pick = self.random.choice
        for _ in range(pick([1, 1, 1, 3, 60])):
            key, name, age = pick(list(self.streams)), f"e{pick(range(12))}", next(self._ages)
            if self.random.random() < 0.3:
                self.streams[key].remove(name.encode())
                self.entries[key].pop(name, None)
            else:
                entry = self.entries[key][name] = self._entry(key.symbol, name, age)
                scaled = (int(each * SIZE) for each in (entry.size, entry.min_size))
                size, least = scaled
                record = StreamEntry(
                    name.encode(), entry.side, int(entry.price * PRICE), size, entry.lp, least
                )
                self.streams[key].put(record, Lp(entry.lp), recv_ns=age)
            self.streams[key].commit(age, age)
        self.market.take_changed(Instant(age, age))

    def _entry(self, symbol, name, age):
        pick, side = self.random.choice, self.random.choice((BID, OFFER))
        away = pick(range(-1, 5)) * (1 if side == OFFER else -1)
        price = (Decimal(RATES[symbol]) * (1 + Decimal(away) / 1000)).quantize(Decimal("1e-9"))
        size = Decimal(pick(SIZES)) * (100 if symbol.startswith("JPY") else 1)
        size = min(size, Decimal("9e10"))
        least = pick([0, 0, 0, 100_000, 600_000, size]) if self.minimums else 0
        price = Decimal(pick(EXTREMES)) if self.extreme else price
        return Entry(side, price, size, pick(LPS), Decimal(least), id=name, age=age)

    def source(self, spec, kind="sweepable"):
        plan = Plan(spec, self.derivation)
        return PriceSource(BookKey("EUR/JPY", "SP", kind), plan, self.market.book)

    def paths(self, spec, kind, side):
        """Return the direct path and the cross, whichever there are."""
        shown = {
            key.symbol: Shown(kind == "single_ticket", list(entries.values()))
            for key, entries in self.entries.items()
            if key.kind == kind
        }
        routes = [("EUR", "JPY")] * bool(self.derivation.direct)
        routes += [("EUR", "USD", "JPY")] * bool(self.derivation.legs)
        options = {"lps": spec.lps, "uncross": spec.uncross}
        return [
            [
                plain.exchanges(shown, *route[n : n + 2], side, **options)
                for n in range(len(route) - 1)
            ]
            for route in routes
        ]

    def some_spec(self, **options):
        lps = (
            frozenset(self.random.sample([*LPS, "ecn"], 3)) if self.random.random() < 0.4 else None
        )
        is_merged = self.derivation.direct and self.derivation.legs
        return ViewSpec(lps=lps, uncross=self.random.random() < 0.3 and not is_merged, **options)


def expected_rows(books, spec, kind, side):
    single = kind == "single_ticket"
    paths = books.paths(spec, kind, side)
    made = plain.best_first([row for p in paths for row in plain.slices(p, side, single)], side)
    rows, total, prices, tickets = [], 0, 0, Counter()
    for level in plain.levels(made):
        size = sum(
            plain.down(sum(row[1] for row in level if (len(row[2]), row[2][0].rate) == run))
            for run in {(len(row[2]), row[2][0].rate) for row in level}
        )
        by_lp = []
        for price, exact, parts in level:
            if not plain.down(exact) or (single and 0 < spec.size < plain.down(exact) * SIZE):
                continue
            tickets[parts[0].entry.size] += 1
            if not single or not 0 < spec.depth < tickets[parts[0].entry.size]:
                name = "+".join(part.entry.lp for part in parts)
                by_lp.append((-plain.down(exact), len(parts), name, price))
        if not spec.aggregated:
            rows += [(price, -size, name) for size, _, name, price in sorted(by_lp)]
        elif size:
            rows.append((level[0][0], size, len(level)))
        total, prices = total + size, prices + bool(size)
        if not single and (prices == spec.depth > 0 or 0 < spec.size <= total * SIZE):
            break
    return rows


def rows_of(view, side):
    return [(Fraction(p, PRICE), Fraction(s, SIZE), last) for p, s, last in view.rows(side)]


def orders_of(legs, symbol):
    return [
        (
            leg.symbol.decode() if leg.symbol else symbol,
            leg.side,
            Fraction(leg.price, PRICE),
            Fraction(leg.size, SIZE),
            leg.ref.decode(),
        )
        for leg in legs
    ]


def is_no_better(price, bound, side):
    return price <= bound if side == BID else price >= bound


PATHS = [{"legs": legs} for legs in ORIENTATIONS] + [{"direct": "JPY/EUR"}, {"direct": "EUR/JPY"}]
MERGED = [
    {"legs": legs, "direct": direct}
    for legs, direct in zip(ORIENTATIONS, ("EUR/JPY", "JPY/EUR") * 2, strict=True)
]


def named(path):
    return "+".join(filter(None, (*path.get("legs", ()), path.get("direct"))))


@pytest.mark.parametrize("path", PATHS + MERGED, ids=named)
def test_every_view_has_the_rows_of_the_model(path):
    books, seen = Books(1, **path), 0
    cuts = [{}, {"depth": 1}, {"depth": 3}, {"size": 1_500_000 * SIZE}]
    wanted = [
        (kind, books.some_spec(aggregated=aggregated, **cut))
        for kind, aggregated in (
            ("sweepable", True),
            ("sweepable", False),
            ("single_ticket", False),
        )
        for cut in cuts
    ]
    views = [books.source(spec, kind).view() for kind, spec in wanted]
    for _ in range(30):
        books.change()
        for (kind, spec), view in zip(wanted, views, strict=True):
            before = view.rows(BID), view.rows(OFFER)
            assert view.refresh() == (before != (view.rows(BID), view.rows(OFFER)))
            for side in (BID, OFFER):
                assert rows_of(view, side) == expected_rows(books, spec, kind, side), (kind, spec)
                seen += len(view.rows(side))
    assert seen > 300


@pytest.mark.parametrize("extreme", [False, True], ids=["usual", "extreme"])
@pytest.mark.parametrize("path", PATHS, ids=named)
def test_every_amount_has_the_price_and_the_legs_of_the_model(path, extreme):
    books, seen = Books(2, **path, extreme=extreme), Counter()
    amounts = [Fraction(text) for text in AMOUNTS]
    scaled = [int(amount * SIZE) for amount in amounts]
    wanted = [(*each, books.some_spec()) for each in product(BOOK_KINDS, (False, True))]
    pricers = [
        books.source(spec).pricer(kind, scaled, legs=True, in_term=in_term)
        for kind, in_term, spec in wanted
    ]
    for _ in range(25):
        books.change()
        for (kind, in_term, spec), pricer in zip(wanted, pricers, strict=True):
            pricer.refresh()
            single = kind == "single_ticket"
            for side in (BID, OFFER):
                (legs,) = books.paths(spec, kind, side)
                for amount, fill in zip(amounts, pricer.fills[side], strict=True):
                    expected = plain.price(legs, side, amount, in_term, single)
                    assert (fill is None) == (expected is None), (kind, in_term, amount)
                    seen[fill is None] += 1
                    if fill:
                        prices = Fraction(fill.vwap, PRICE), Fraction(fill.worst, PRICE)
                        assert prices == expected[:2]
                        if len(fill.legs) > single:
                            assert orders_of(fill.legs[single:], "EUR/JPY") == expected[2]
    assert min(seen[True], seen[False]) > 100


@pytest.mark.parametrize("path", PATHS + MERGED, ids=named)
def test_the_ladder_is_never_better_than_trading_the_legs(path):
    """The best that the legs could give ignores minimum sizes, which can only make things worse."""
    books, seen = Books(3, **path), 0
    view = books.source(ViewSpec()).view()
    for _ in range(25):
        books.change()
        view.refresh()
        for side in (BID, OFFER):
            size = cost = 0
            for price, more, _ in rows_of(view, side):
                size, cost = size + more, cost + price * more
                # A row that passed over a good bid can use less of the next leg than a trade does.
                if (best := best_cost(books, side, size)) is not None:
                    assert is_no_better(cost, best, side)
                    seen += 1
    assert seen > 50


def best_cost(books, side, amount):
    """Return what an amount comes to at best, over every way to share it among the paths."""
    paths = books.paths(ViewSpec(), "sweepable", side)
    shares = {0, amount} if len(paths) == 2 else {amount}
    if len(paths) == 2:
        # The cost is linear between the points at which some entry is used up.
        used = 0
        for each in paths[0][0]:
            used += each.most
            shares.add(min(used, amount))
        free = [[plain.Exchange(**vars(e) | {"least": 0}) for e in leg] for leg in paths[1]]
        used = 0
        for _, size, _ in sorted(plain._paired(*free), reverse=side == BID, key=lambda r: r[0]):
            used += size
            shares.add(max(amount - used, 0))
    costs = []
    for share in shares:
        parts = zip(paths, (share, amount - share), strict=False)
        trades = [plain.trade(path, part, minimums=False) if part else (0,) for path, part in parts]
        if all(trades):
            costs.append(sum(each[0] for each in trades))
    return (max if side == BID else min)(costs, default=None)


@pytest.mark.parametrize("minimums", [False, True], ids=["any size", "minimum sizes"])
@pytest.mark.parametrize("path", MERGED, ids=named)
def test_a_merged_sweep_can_be_dealt_and_is_the_best_where_no_minimum_is_in_the_way(path, minimums):
    books, seen = Books(4, **path, minimums=minimums), Counter()
    amounts = [Fraction(text) for text in AMOUNTS[1:5]]
    scaled = [int(amount * SIZE) for amount in amounts]
    pricer = books.source(ViewSpec()).pricer("sweepable", scaled, legs=True, in_term=False)
    for _ in range(25):
        books.change()
        pricer.refresh()
        for side in (BID, OFFER):
            for amount, fill in zip(amounts, pricer.fills[side], strict=True):
                if fill is None:
                    continue
                vwap, best = Fraction(fill.vwap, PRICE), best_cost(books, side, amount) / amount
                assert is_no_better(vwap, best, side)
                assert minimums or abs(vwap - best) < Fraction(2, PRICE)
                held = Counter()
                for symbol, dealt_at, price, size, name in orders_of(fill.legs, ""):
                    entry = books.entries[BookKey(symbol)][name]
                    assert (entry.side, entry.price) == (dealt_at, price)
                    assert entry.min_size <= size <= entry.size
                    sign = -1 if dealt_at == BID else 1
                    held.update({symbol[:3]: sign * size, symbol[4:]: -sign * size * price})
                sign = -1 if side == BID else 1
                assert abs(held["EUR"] - sign * amount) + abs(held["USD"]) < Fraction(1, 10**5)
                assert abs(held["JPY"] / amount + sign * vwap) < Fraction(2, PRICE)
                seen[len({leg.symbol for leg in fill.legs})] += 1
    assert seen[3] > 3, seen


@pytest.mark.parametrize("path", MERGED, ids=named)
def test_uncross_leaves_a_merged_book_uncrossed(path):
    books, states = Books(5, **path), Counter()
    views = [books.source(ViewSpec(uncross=uncross)).view() for uncross in (False, True)]
    for _ in range(200):
        books.change()
        for view in views:
            view.refresh()
        fresh = books.source(ViewSpec(uncross=True)).view()
        assert [fresh.rows(side) for side in (0, 1)] == [views[1].rows(side) for side in (0, 1)]
        states[tuple(view.state for view in views)] += 1
    assert states["crossed", "ok"] > 10
    assert not any(uncrossed == "crossed" for _, uncrossed in states)
