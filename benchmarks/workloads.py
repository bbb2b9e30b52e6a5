"""Seeded market data. A workload is message bodies; the harness adds each session's header."""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import combinations, islice, product

_CURRENCIES = "EUR GBP AUD NZD USD CAD CHF NOK SEK DKK PLN CZK SGD HKD ZAR"
PAIRS = [f"{base}/{terms}" for base, terms in combinations(_CURRENCIES.split(), 2)]
_MORE = ["MXN", "HUF", "TRY", "JPY", "CNH", "ILS", "THB"]
PAIRS += [f"{base}/{terms}" for terms in _MORE for base in _CURRENCIES.split()]
SIZES = [500_000 * n for n in (1, 2, 3, 4, 6, 10, 20)]
TICKET_SIZES = [1_000_000 * n for n in (1, 3, 5, 10, 25)]
VALUE_DATE = f"{date.today() + timedelta(days=2):%Y%m%d}"
MARKER = 9_770_000_000


@dataclass(frozen=True)
class Tick:
    """`body` is what follows the request id, with bars for SOH."""

    feed: int
    pair: str
    msg_type: str
    body: str


@dataclass(frozen=True)
class Workload:
    """`opening` sets every stream afresh, so a workload can be played any number of times."""

    name: str
    feeds: int
    pairs: list[str]
    opening: list[Tick]
    ticks: list[Tick]
    book: str = "sweepable"
    request: str = "market_data"


class _Market:
    """A mid for each pair, in tenths of a pip, that wanders."""

    def __init__(self, pairs: int, seed: int) -> None:
        self.random = random.Random(seed)
        self.pairs = PAIRS[:pairs]
        self.mids = {pair: self.random.randrange(60_000, 190_000) for pair in self.pairs}

    def step(self) -> str:
        pair = self.random.choice(self.pairs)
        self.mids[pair] += self.random.choice((-1, 0, 0, 0, 0, 0, 0, 1))
        return pair

    def ladder(self, pair: str, side: int, levels: int, gap: int = 0) -> Iterator[str]:
        away = gap
        for _ in range(levels):
            away += self.random.randint(1, 4)
            yield _price(self.mids[pair] + (away if side else -away))


class _IncrementalStream:
    """One LP's entries for one pair: three to seven a side, never crossed."""

    def __init__(self, market: _Market, pair: str, ids: Iterator[int], lp: str = "") -> None:
        self.market, self.pair, self.ids = market, pair, ids
        self.originator = f"282={lp}|" if lp else ""
        self.sides: tuple[dict[int, int], dict[int, int]] = ({}, {})

    def opening(self) -> list[str]:
        return [self._new(side) for side in (0, 1) for _ in range(5)]

    def update(self) -> str:
        chance = self.market.random
        side = chance.getrandbits(1)
        entries, roll = self.sides[side], chance.random()
        if roll < 0.25 and len(entries) < 7:
            return self._new(side)
        entry_id = chance.choice(list(entries))
        if roll < 0.5 and len(entries) > 3:
            del entries[entry_id]
            return f"279=2|278={entry_id}|"
        return f"279=1|278={entry_id}|{self._quote(side, entry_id)}"

    def _new(self, side: int) -> str:
        entry_id = next(self.ids)
        head = f"279=0|269={side}|278={entry_id}|55={self.pair}|64={VALUE_DATE}|"
        return f"{head}{self._quote(side, entry_id)}{self.originator}"

    def _quote(self, side: int, entry_id: int) -> str:
        chance, mid = self.market.random, self.market.mids[self.pair]
        if side:
            price = max(mid + chance.randint(1, 15), max(self.sides[0].values(), default=0) + 1)
        else:
            price = min(mid - chance.randint(1, 15), min(self.sides[1].values(), default=mid) - 1)
        self.sides[side][entry_id] = price
        return f"270={_price(price)}|271={chance.choice(SIZES)}|"


def incrementals(count: int, feeds: int = 8, pairs: int = 30, lps_a_feed: int = 0) -> Workload:
    """X of one to six entries. With `lps_a_feed`, each feed carries that many named LPs."""
    market, ids = _Market(pairs, seed=1), iter(range(10_000_000, 99_999_999))
    lps = [f"LP{number}" for number in range(lps_a_feed)] or [""]
    streams = {
        (feed, pair): [_IncrementalStream(market, pair, ids, lp) for lp in lps]
        for feed in range(feeds)
        for pair in market.pairs
    }
    opening = [
        _refresh(feed, pair, "X", ["279=0|269=J|278=0|", *(e for s in lps for e in s.opening())])
        for (feed, pair), lps in streams.items()
    ]
    ticks = []
    for _ in range(count):
        feed, pair = market.random.randrange(feeds), market.step()
        stream = market.random.choice(streams[feed, pair])
        entries = [stream.update() for _ in range(market.random.randint(1, 6))]
        ticks.append(_refresh(feed, pair, "X", entries))
    return Workload("X of 1-6 entries", feeds, market.pairs, opening, ticks)


def snapshots(
    count: int, feeds: int = 8, pairs: int = 30, levels: range = range(3, 11)
) -> Workload:
    """W with every price and size drawn afresh, so that little of the last one can be kept."""

    def snapshot(market: _Market, feed: int, pair: str) -> Tick:
        depth = market.random.choice(levels)
        entries = [
            f"269={side}|270={price}|271={market.random.choice(SIZES)}|"
            for side in (0, 1)
            for price in market.ladder(pair, side, depth)
        ]
        return _refresh(feed, pair, "W", entries)

    return _replacing("W of 6-20 entries", snapshot, count, feeds, pairs)


def ticket_ladders(count: int) -> Workload:
    def ladder(market: _Market, feed: int, pair: str) -> Tick:
        entries = [
            f"269={side}|270={price}|271={size}|"
            for side in (0, 1)
            for price, size in zip(market.ladder(pair, side, 5), TICKET_SIZES, strict=True)
        ]
        return _refresh(feed, pair, "W", entries)

    return _replacing("Single-ticket W, 5 sizes", ladder, count, book="single_ticket")


def mass_quotes(count: int) -> Workload:
    def quote(market: _Market, feed: int, pair: str) -> Tick:
        rows = zip(market.ladder(pair, 0, 5), market.ladder(pair, 1, 5), strict=True)
        entries = "".join(
            f"299={slot}|132={bid}|133={offer}|"
            f"134={market.random.choice(SIZES)}|135={market.random.choice(SIZES)}|"
            for slot, (bid, offer) in enumerate(rows)
        )
        quote_id = market.random.getrandbits(40)
        return Tick(feed, pair, "i", f"117={quote_id}|296=1|302=1|311={pair}|295=5|{entries}")

    return _replacing("MassQuote, 5 two-way quotes", quote, count, request="quote")


def news_burst() -> Workload:
    """Every LP reprices every pair at once."""
    before = snapshots(0)
    after = snapshots(0, levels=range(4, 10))
    return Workload("News burst", before.feeds, before.pairs, before.opening, after.opening)


def marked_ticks(count: int, feeds: int = 8, pairs: int = 30) -> Workload:
    """Incrementals from the first feed, over the others' resting depth, for measuring latency.

    Each also sets the size of its pair's best bid to MARKER plus its number, so that a reader can
    tell which tick it is seeing, from the FIX message and from a conflated book alike.
    """
    market, ids = _Market(pairs, seed=2), iter(range(10_000_000, 99_999_999))
    streams = {
        (feed, pair): _IncrementalStream(market, pair, ids)
        for feed in range(feeds)
        for pair in market.pairs
    }
    opening = []
    for (feed, pair), stream in streams.items():
        entries = ["279=0|269=J|278=0|", *stream.opening()]
        if feed == 0:
            entries.append(f"279=0|269=0|278=1|270={_price(market.mids[pair])}|271=1000000|")
        opening.append(_refresh(feed, pair, "X", entries))
    ticks = []
    for number in range(count):
        pair = market.pairs[number % pairs]
        entries = [streams[0, pair].update() for _ in range(market.random.randint(0, 5))]
        ticks.append(_refresh(0, pair, "X", [*entries, f"279=1|278=1|271={MARKER + number}|"]))
    return Workload("Marked X", feeds, market.pairs, opening, ticks)


def best_bid_moves(count: int, pairs: int = 1) -> Workload:
    """Books of 10 LPs x 10 entries. Each tick gives the first's best bid another price and size."""
    market = _Market(pairs, seed=4)
    opening = []
    for pair, feed in product(market.pairs, range(10)):
        entries = [
            f"269={side}|278={side}{place}|270={price}|271={market.random.choice(SIZES)}|"
            for side in (0, 1)
            for place, price in enumerate(market.ladder(pair, side, 5, gap=10))
        ]
        opening.append(_refresh(feed, pair, "W", entries))
    pair = market.pairs[0]
    prices = [_price(market.mids[pair] - away) for away in range(7)]
    ticks = [
        _refresh(0, pair, "X", [f"279=1|278=00|270={prices[n % 7]}|271={SIZES[n % 3]}|"])
        for n in range(count)
    ]
    return Workload("The best bid moves", 10, market.pairs, opening, ticks)


def _replacing(
    name: str,
    make: Callable[[_Market, int, str], Tick],
    count: int,
    feeds: int = 8,
    pairs: int = 30,
    **terms: str,
) -> Workload:
    market = _Market(pairs, seed=3)
    opening = [make(market, feed, pair) for feed in range(feeds) for pair in market.pairs]
    endless = iter(lambda: make(market, market.random.randrange(feeds), market.step()), None)
    return Workload(name, feeds, market.pairs, opening, list(islice(endless, count)), **terms)


def _refresh(feed: int, pair: str, msg_type: str, entries: list[str]) -> Tick:
    head = f"55={pair}|64={VALUE_DATE}|" if msg_type == "W" else ""
    return Tick(feed, pair, msg_type, f"{head}268={len(entries)}|{''.join(entries)}")


def _price(ticks: int) -> str:
    return f"{ticks // 100_000}.{ticks % 100_000:05}"
