"""A client that is over its budget is served later, and nobody else is.

Here each reading of the clock takes a fixed time, so the costs are the same on every machine.
"""

import asyncio
import itertools
import random

import pytest

from tests.aggregator.channels.test_deltas import disturb, rebuilt
from tests.support.api import Api, clients
from tests.support.desk import open_desk
from tests.support.fix_desk import Client, apply_incremental, request, rows_of
from tests.support.hand_clock import READING_MS
from tests.support.lp import eventually
from tests.support.readers import reader

SERVER = {"client_cpu_percent": 25, "fix": "127.0.0.1:0"}
MANY = 300


async def subscribe_to_many(client, symbol="EUR/USD", first=0, count=MANY, **options):
    """Each depth is another channel. Return each one's first book."""
    for depth in range(100 + first, 100 + first + count):
        client.send(op="subscribe", id=depth, symbol=symbol, view="by_lp", depth=depth, **options)
    return {each["channel"]: each for each in await client.drain() if each["type"] == "book"}


def bid_of(book):
    return book["bids"][0][0] if book["bids"] else None


@pytest.mark.parametrize("wire", ["tcp-json", "ws-json"])
async def test_only_the_client_that_is_over_its_budget_is_conflated(costly, wire):
    async with open_desk(server=SERVER) as desk, reader(desk, wire) as greedy, reader(desk) as meek:
        books = await subscribe_to_many(greedy)
        await meek.subscribe()
        for turn in range(1, 21):
            desk.quote("a", [(turn, 1)])
            costly.block(1)
        assert [bid_of(book) for book in await meek.drain()] == [str(n) for n in range(1, 21)]
        sent = await greedy.drain()
        assert len(sent) < 3 * MANY
        assert {each["channel"]: bid_of(each) for each in sent} == dict.fromkeys(books, "20")

        api = Api(desk.http)
        rows = (await api.status())["subscribers"]
        assert {row["subscriptions"]: row["slowed"] for row in rows} == {MANY: True, 1: False}
        metrics = await api.metrics()
        assert metrics['fxagg_client_slowed{client="anyone"}'] == 1
        assert metrics['fxagg_client_put_off_total{client="anyone"}'] > MANY / 2
        assert metrics['fxagg_client_busy_seconds_total{client="anyone"}'] > 0.01
        costly.block(400)
        costly.ring()
        await costly.run(700)
        assert not any(row["slowed"] for row in (await api.status())["subscribers"])


async def test_a_clients_connections_share_its_budget_and_another_client_has_its_own(
    costly, monkeypatch
):
    tables = {"server": SERVER, "client": clients(monkeypatch, one={}, two={})}
    async with (
        open_desk(**tables) as desk,
        reader(desk, token="one-token") as greedy,
        reader(desk, token="one-token") as sibling,
        reader(desk, token="two-token") as other,
    ):
        await subscribe_to_many(greedy)
        for client in (sibling, other):
            await client.subscribe()
        for turn in range(1, 21):
            desk.quote("a", [(turn, 1)])
        assert len(await other.drain()) == 20
        conflated = await sibling.drain()
        assert (len(conflated) < 5, bid_of(conflated[-1])) == (True, "20")


async def test_no_turn_serves_more_than_its_share_however_many_clients_there_are(costly):
    async with open_desk(server=SERVER | {"client_cpu_percent": 100}) as desk, reader(desk) as many:
        await subscribe_to_many(many, count=1000)
        await asyncio.sleep(0)
        channels, served = desk.node.hub.channels.values(), [0]
        desk.quote("a", [(1, 1)])
        while served[-1] < 1000:
            served.append(sum(channel.seq > 1 for channel in channels))
            await asyncio.sleep(0)
        steps = [after - before for before, after in itertools.pairwise(served)]
        assert 0 < min(steps[2:]) <= max(steps) <= 5.5 / READING_MS


async def test_a_withdrawal_goes_ahead_of_all_that_a_slowed_client_is_owed(costly):
    async with open_desk(server=SERVER) as desk, reader(desk) as greedy:
        desk.quote("dead", [(150, 1)], symbol="USD/JPY")
        await subscribe_to_many(greedy)
        yen = await subscribe_to_many(greedy, "USD/JPY", first=MANY, count=100)
        for turn in range(1, 4):
            desk.quote("a", [(turn, 1)])
        desk.quote("dead", [(151, 1)], symbol="USD/JPY")
        written = sum(channel.seq - 1 for channel in desk.node.hub.channels.values())
        desk.quote("dead", symbol="USD/JPY")
        sent = (await greedy.drain())[written:]
        assert {each["channel"]: each["state"] for each in sent[:100]} == dict.fromkeys(
            yen, "empty"
        )
        assert {bid_of(each) for each in sent[100:]} == {"3"}


async def test_a_second_subscription_to_a_channel_that_rests_gets_the_book_as_it_is_now(costly):
    async with open_desk(server=SERVER) as desk, reader(desk) as greedy:
        await subscribe_to_many(greedy)
        for turn in range(1, 4):
            desk.quote("a", [(turn, 1)])
        (session,) = desk.node.connections
        key = list(desk.node.hub.channels)[-1]
        assert desk.node.hub.subscribe(key, session).view.rows(0)[0][0] == 3 * 10**9
        desk.quote("a", [(4, 1)])
        last = {each["channel"]: bid_of(each) for each in await greedy.drain()}
        assert set(last.values()) == {"4"}


@pytest.mark.parametrize("seed", range(3))
async def test_deltas_intervals_and_incrementals_all_come_right_on_a_budget(costly, seed):
    chance = random.Random(seed)
    async with open_desk(server=SERVER) as desk, reader(desk) as greedy:
        host, port = desk.node.addresses["fix"].split(":")
        fix = Client(*await asyncio.open_connection(host, port), "PRICER", "FXAGG")
        await fix.log_on(heartbeat_s=0)
        incrementals = {str(id): {} for id in range(100)}
        for id in incrementals:
            fix.send(request("265=1", id=id))
        books = await subscribe_to_many(greedy, count=100, updates="delta")
        books |= await subscribe_to_many(greedy, first=100, count=50, interval_ms=20)
        (session,) = (each for each in desk.node.connections if each.endpoint == "tcp")
        for _ in range(60):
            disturb(desk, chance)
            if chance.random() < 0.1:
                session.resume_writing() if session.behind else session.pause_writing()
            await costly.run(chance.choice((0, 0, 5, 20)))
        session.resume_writing()
        await costly.run(100)
        for message in await greedy.drain():
            books[message["channel"]] = rebuilt(books[message["channel"]], message)
        async with reader(desk) as fresh:
            final = await fresh.subscribe(view="by_lp")
        assert all(
            (book["bids"], book["offers"]) == (final["bids"], final["offers"])
            for book in books.values()
        )
        expected = [
            f"{side[0]} {' '.join(row)}" for side in ("bids", "offers") for row in final[side]
        ]
        for message in await fix.drained():
            apply_incremental(incrementals[message[262]], message)
        assert all(
            sorted(rows_of(each.values())) == sorted(expected) for each in incrementals.values()
        )
        assert desk.node.budgets["anyone"].usage.put_off
        fix.close()


async def test_a_connection_with_many_subscriptions_is_wound_up_in_steps(costly):
    async with open_desk(server=SERVER) as desk, reader(desk) as greedy:
        await subscribe_to_many(greedy)
        (session,) = desk.node.connections
        session.release()
        assert 0 < len(desk.node.hub.channels) < MANY
        desk.quote("a", [(1, 1)])
        await eventually(lambda: not desk.node.hub.channels)
        assert {
            channel for book in desk.node.market.books.values() for channel in book.audience or ()
        } == set()
