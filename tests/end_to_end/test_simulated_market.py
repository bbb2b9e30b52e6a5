"""Simulated LPs, the daemon and a subscriber, each on real sockets."""

import asyncio
import contextlib
import json
import tomllib
from collections import defaultdict
from decimal import Decimal

import pytest

from aggregator.config.config import check_config, read_config
from aggregator.daemon.daemon import Daemon
from book.instrument import iso_date
from feeds.sim.server import Simulator
from tests.support.daemon import FREE_PORTS, subscriber
from tests.support.lp import eventually

PAIR = "EUR/USD"
SWEEPABLE_LPS = {"alpha", "bravo", "venue:LP1", "venue:LP2", "venue:LP3"}

pytestmark = pytest.mark.usefixtures("steady_clock")


class Watcher:
    """Keeps every book that one subscription is sent."""

    def __init__(self, client, first):
        self.books = [first]
        self.reading = asyncio.create_task(self._read(client))

    async def _read(self, client):
        async for line in client.reader:
            if (message := json.loads(line))["type"] == "book":
                self.books.append(message)

    async def sees(self, condition):
        await eventually(lambda: condition(self.books[-1]), "the book")
        return self.books[-1]

    async def stays(self, condition):
        """Wait for a condition, and check that it holds through the next twenty books."""
        await self.sees(condition)
        start = len(self.books)
        await eventually(lambda: len(self.books) >= start + 20, "more books")
        assert all(map(condition, self.books[start:]))


class Scene:
    def __init__(self, sim, daemon, stack):
        self.sim, self.node, self._stack = sim, daemon.node, stack

    async def watch(self, symbol=PAIR, view="by_lp", **options):
        client = await self._stack.enter_async_context(subscriber(self.node.addresses["tcp"]))
        watcher = Watcher(client, await client.subscribe(symbol, view=view, **options))
        self._stack.callback(watcher.reading.cancel)
        return watcher

    async def agrees(self, watcher, without=()):
        """Wait until the book is, row for row, what the LPs but these are showing."""
        symbol, kind = watcher.books[0]["symbol"], watcher.books[0]["book"]
        book = await watcher.sees(lambda b: rows(b) == self.sim.showing(symbol, kind, without))
        assert lps(book)
        return book

    def date(self, lp):
        return iso_date(next(q.date for q in self.sim.simulation.quotes(PAIR) if q.lp == lp))


@contextlib.asynccontextmanager
async def running(symbols=(PAIR,), **guards):
    async with contextlib.AsyncExitStack() as stack:
        sim = await stack.enter_async_context(Simulator(rate=40, symbols=symbols))
        config = read_config(
            tomllib.loads(sim.config_text({"server": FREE_PORTS, "guards": guards}))
        )
        check_config(config)
        yield Scene(sim, await stack.enter_async_context(Daemon(config)), stack)


@contextlib.asynccontextmanager
async def watching(**guards):
    """A scene whose EUR/USD book has every LP in it."""
    async with running(**guards) as scene:
        watcher = await scene.watch()
        await scene.agrees(watcher)
        yield scene, watcher


def rows(book):
    return tuple([row[:3] for row in book[side]] for side in ("bids", "offers"))


def lps(book):
    return {row[2] for side in rows(book) for row in side}


def added_up(side):
    sizes = defaultdict(list)
    for price, size, _ in side:
        sizes[price].append(Decimal(size))
    return [[price, str(sum(each)), len(each)] for price, each in sizes.items()]


async def test_the_daemons_books_are_what_the_lps_are_showing():
    symbols = (PAIR, "USD/JPY", "XAU/USD", "NOK/SEK")
    async with running(symbols) as scene:
        kinds = ("sweepable", "single_ticket")
        watchers = [await scene.watch(symbol, book=kind) for symbol in symbols for kind in kinds]
        top = await scene.watch(view="aggregated", depth=3)
        for _ in range(3):
            scene.sim.resume()
            await top.stays(lambda book: book["bids"] and book["offers"])
            scene.sim.pause()
            for watcher in watchers:
                assert (await scene.agrees(watcher))["state"] == "ok"
            wanted = tuple(added_up(side)[:3] for side in scene.sim.showing(PAIR))
            await top.sees(lambda book, wanted=wanted: rows(book) == wanted)
        assert lps(watchers[0].books[-1]) == SWEEPABLE_LPS
        # Nothing was mended along the way by asking again.
        assert scene.sim.simulation.counts["subscriptions"] == 5 * len(symbols)


@pytest.mark.parametrize("lp", ["alpha", "bravo", "venue:LP2"])
@pytest.mark.parametrize(
    ("fault", "guards"),
    [
        ("cross", {}),
        ("roll", {}),
        ("indicative", {}),
        ("empty", {}),
        ("off-market", {"max_deviation_bps": 25}),
        ("wide", {"max_spread_bps": 20}),
    ],
)
async def test_a_bad_price_is_never_shown_and_its_lp_returns_by_itself(lp, fault, guards):
    async with watching(**guards) as (scene, watcher):
        scene.sim.pause()
        healthy = await scene.agrees(watcher)
        start = len(watcher.books)
        scene.sim.apply(lp, fault)
        held = await scene.agrees(watcher, without=[lp])
        assert watcher.books[start:] == [held]
        assert (held["state"], held["value_date"]) == ("ok", healthy["value_date"])

        scene.sim.resume()
        await watcher.stays(lambda book: lps(book) == SWEEPABLE_LPS - {lp})
        scene.sim.pause()
        scene.sim.lift(lp, fault)
        await scene.agrees(watcher)
        assert scene.sim.simulation.counts["subscriptions"] == 5


@pytest.mark.parametrize(
    ("fault", "guards"),
    [
        ("freeze", {"max_age_ms": 500}),
        ("silent", {"probe_after_ms": 250}),
        ("lag", {"max_lag_ms": 3000}),
        ("disconnect", {}),
    ],
)
async def test_a_feed_that_stops_keeping_up_is_held_and_returns_by_itself(fault, guards):
    async with watching(**guards) as (scene, watcher):
        scene.sim.apply("alpha", fault)
        await scene.agrees(watcher, without=["alpha"])
        await watcher.stays(lambda book: "alpha" not in lps(book))
        scene.sim.lift("alpha", fault)
        await scene.agrees(watcher)
        assert scene.node.feeds["alpha"].counts["logons"] == 1 + (fault == "disconnect")


async def test_frozen_prices_go_on_time_when_no_message_comes_at_all():
    async with watching(max_age_ms=500) as (scene, watcher):
        scene.sim.apply("all", "freeze")
        await watcher.sees(lambda book: book["state"] == "empty")
        assert {feed.state for feed in scene.node.feeds.values()} == {"up"}
        scene.sim.lift("all", "freeze")
        await scene.agrees(watcher)


async def test_when_the_whole_market_jumps_the_book_follows_the_majority():
    async with watching(max_deviation_bps=25) as (scene, watcher):
        scene.sim.apply("alpha", "off-market")
        await scene.agrees(watcher, without=["alpha"])
        scene.sim.apply("venue", "off-market")
        await scene.agrees(watcher, without=["bravo"])
        scene.sim.apply("bravo", "off-market")
        await scene.agrees(watcher)


async def test_as_lps_roll_one_by_one_the_book_changes_date_once_and_never_mixes_two():
    async with watching() as (scene, watcher):
        scene.sim.pause()
        await scene.agrees(watcher)
        old, start, rolled = scene.date("alpha"), len(watcher.books), set()
        wanted = []
        for lp in ("venue:LP1", "alpha", "bravo", "venue:LP3", "venue:LP2"):
            scene.sim.apply(lp, "roll")
            rolled.add(lp)
            shown = set(rolled) if len(rolled) >= 3 else SWEEPABLE_LPS - rolled
            wanted.append((scene.date(lp) if lp in shown else old, shown))
            await scene.agrees(watcher, without=SWEEPABLE_LPS - shown)
        assert scene.date("alpha") > old
        assert [(book["value_date"], lps(book)) for book in watcher.books[start:]] == wanted


async def test_a_cross_between_lps_is_published_and_uncross_drops_the_older_entries():
    async with watching() as (scene, watcher):
        uncrossed = await scene.watch(uncross=True)
        scene.sim.pause()
        await scene.agrees(uncrossed)
        scene.sim.apply("alpha", "cross-market")
        assert (await scene.agrees(watcher))["state"] == "crossed"
        best_bid = scene.sim.showing(PAIR)[0][0]
        book = await uncrossed.sees(lambda book: book["bids"][0][:3] == best_bid)
        assert Decimal(book["offers"][0][0]) >= Decimal(best_bid[0])
        scene.sim.lift("alpha", "cross-market")
        assert (await scene.agrees(watcher))["state"] == "ok"
        await scene.agrees(uncrossed)


@pytest.mark.parametrize("fault", ["gap", "garble"])
async def test_a_lost_message_withdraws_the_feed_until_it_has_been_asked_again(fault):
    async with watching() as (scene, watcher):
        scene.sim.pause()
        await scene.agrees(watcher)
        start = len(watcher.books)
        scene.sim.apply("venue", fault)
        await eventually(lambda: len(watcher.books) > start)
        assert rows(watcher.books[start]) == scene.sim.showing(PAIR, without=["venue"])
        scene.sim.resume()
        await scene.agrees(watcher)
        (acceptor,) = (a for a in scene.sim.simulation.acceptors if a.feed.name == "venue")
        await eventually(lambda: len(acceptor.streams) == 2)
        assert scene.sim.simulation.counts["subscriptions"] == 5 + 2
        assert scene.node.feeds["venue"].counts["logons"] == 1
