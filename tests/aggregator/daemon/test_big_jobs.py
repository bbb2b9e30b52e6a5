"""Jobs that touch every feed or book go in slices, and show no dead price between them."""

import asyncio
import contextlib
import gc
import weakref
from itertools import permutations

from aggregator.channels import pauses
from aggregator.channels.channel import ChannelKey
from aggregator.config.config import read_config
from aggregator.daemon import collector
from book.instrument import BookKey
from book.records import BID, SECOND
from feeds.transport.connection import Connection
from tests.support.daemon import config_tables, daemon, feed_table
from tests.support.lp import ScriptedLp, eventually

PAIRS = [
    "/".join(each) for each in permutations(["EUR", "USD", "JPY", "GBP", "CHF", "SEK", "NOK"], 2)
]
FEEDS = [f"lp{number}" for number in range(6)]
# So that what takes many readings of the clock is not taken for an LP's silence.
PATIENT = {"probe_after_ms": 0, "max_behind_ms": 0, "frozen_after_ms": 0}


class Witness:
    """`shown` has, for each message, the feeds in it and those that the daemon knew to be lost."""

    def __init__(self, hub):
        self.lost, self.shown = set(), []
        self.channels = [hub.subscribe(ChannelKey(BookKey(pair)), self) for pair in PAIRS]

    def on_book(self, channel):
        self.shown.append((lps_of(channel), set(self.lost)))

    def has(self, feeds):
        return all(lps_of(channel) == set(feeds) for channel in self.channels)


def lps_of(channel):
    return {row[2] for row in channel.view.rows(BID)}


@contextlib.asynccontextmanager
async def desk(hand_clock):
    """Once it is up no timer rings, since one would spend whichever turn it fell in."""
    async with contextlib.AsyncExitStack() as stack:
        lps = [await stack.enter_async_context(ScriptedLp()) for _ in FEEDS]
        tables = [
            feed_table(lp.address, name, symbols=PAIRS, reconnect_min_ms=20_000)
            for lp, name in zip(lps, FEEDS, strict=True)
        ]
        with hand_clock.running():
            running = await stack.enter_async_context(daemon(*tables, guards=PATIENT))
            witness, peers = Witness(running.node.hub), [await lp.log_on() for lp in lps]
            for peer in peers:
                for _ in PAIRS:
                    asked = await peer.expect("V")
                    peer.send(f"35=W|262={asked[262]}|55={asked[55]}|268=1|269=0|270=1|271=1")
            await eventually(lambda: witness.has(FEEDS))
        witness.shown.clear()
        yield running, witness, peers, tables


async def test_when_every_lp_drops_none_that_is_known_to_be_lost_is_shown(hand_clock, monkeypatch):
    lose, ended_at_once = Connection.connection_lost, []

    def note_and_lose(connection, error):
        witness.lost.add(connection._feed.name)
        lose(connection, error)
        ended_at_once.append(connection.ended.is_set())

    monkeypatch.setattr(Connection, "connection_lost", note_and_lose)
    # So many slow readings would pass for a pause, which holds every feed, lost or not.
    monkeypatch.setattr(pauses, "MAX_PAUSE_NS", 3600 * SECOND)
    async with desk(hand_clock) as (running, witness, peers, _):
        hand_clock.reading_ms = 1.5
        for peer in peers:
            peer.close()
        while len(witness.lost) < len(FEEDS):
            await asyncio.sleep(0)
        assert set(ended_at_once) == {True, False}
        waiting = [book.key for book in running.node.market.queue]
        reader = Witness(running.node.hub)
        assert len(waiting) > 10
        assert reader.has([])
        hand_clock.reading_ms = 0
        await eventually(lambda: {feed.state for feed in running.node.feeds.values()} == {"down"})
        assert witness.has([])
        assert {len(shown & lost) for shown, lost in witness.shown} == {0}
        assert running.node.hub.pauses.pauses == 0


async def test_a_kill_switch_that_takes_several_turns_holds_from_the_first(hand_clock):
    async with desk(hand_clock) as (running, witness, _, _):
        node = running.node
        hand_clock.reading_ms = 0.3
        node.kill_switch.turn("lp0", None, disabled=True, by="me", wall_ns=1)
        assert 0 < len(witness.shown) < len(PAIRS) / 2
        last = node.market.queue[-1]
        assert "lp0" not in {each.lp.name for each in node.hub.judged(last).level(BID, 0)}
        await eventually(lambda: witness.has(FEEDS[1:]))
        hand_clock.reading_ms = 0
        assert len(witness.shown) == len(PAIRS)


async def test_a_reload_reviews_only_the_lps_whose_guards_it_changes(hand_clock, monkeypatch):
    async with desk(hand_clock) as (running, witness, _, tables):
        reviewed, review = [], running.node.market._review
        monkeypatch.setattr(
            running.node.market,
            "_review",
            lambda book, now: reviewed.extend(book.to_review) or review(book, now),
        )
        await running.reload(read_config(config_tables(*tables, guards=PATIENT)))
        assert reviewed == []
        tables[3]["max_spread_bps"] = 5
        await running.reload(read_config(config_tables(*tables, guards=PATIENT)))
        await eventually(lambda: not running.node.market.queue)
        assert (reviewed, witness.shown) == (["lp3"] * len(PAIRS), [])


class Cycle:
    def __init__(self):
        self.itself = self


def test_what_outlives_a_full_collection_is_left_out_of_the_next_until_memory_grows(monkeypatch):
    monkeypatch.setattr(collector, "MAX_GROWTH_BLOCKS", 200_000)
    try:
        with collector.short_collections():
            few = weakref.ref(cycle := Cycle())
            gc.collect()
            del cycle
            gc.collect()
            assert few() is None
            frozen = weakref.ref((many := [Cycle() for _ in range(20_000)])[0])
            gc.collect()
            del many
            gc.collect()
            assert frozen() is not None
            assert len(gc.get_objects()) < 1000
            growth = [str(number) for number in range(300_000)]
            gc.collect()
            assert (frozen(), len(growth)) == (None, 300_000)
    finally:
        gc.unfreeze()


async def test_every_pair_is_known_before_an_endpoint_listens():
    hub = daemon(feed_table("127.0.0.1:1", symbols=PAIRS)).node.hub
    assert {key.symbol for key in hub.offered()} == set(PAIRS)
