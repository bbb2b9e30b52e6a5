"""One loop over many subscriptions, and the status subscription, in both clients."""

import asyncio
from decimal import Decimal

import pytest

from aggregator.client import BlockingClient, Client, LpStatus, Refused
from tests.support.client import first, line_to
from tests.support.desk import SYMBOLS, open_desk
from tests.support.lp import PATIENCE_S, eventually


async def take(changes, count):
    async with asyncio.timeout(PATIENCE_S):
        return [await anext(changes) for _ in range(count)]


async def test_it_gives_each_book_and_then_the_latest_of_those_that_changed_oldest_first():
    async with open_desk() as desk, Client(desk.tcp) as client:
        eur, jpy, forward = [await client.subscribe(each) for each in SYMBOLS]
        changes = client.changes([eur, jpy, forward, eur])
        assert await take(changes, 3) == [(each, each.latest) for each in (eur, jpy, forward)]
        for symbol, price in (("USD/JPY", "150"), ("EUR/USD", "1.1"), ("USD/JPY", "151")):
            desk.quote("a", [(price, 1)], symbol=symbol)
        await client.instruments()
        given = [(each, str(book.best_bid)) for each, book in await take(changes, 2)]
        assert given == [(jpy, "151"), (eur, "1.1")]

        # A wait that is given up loses nothing, and other loops have their own place.
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(changes), 0.02)
        desk.quote("a", [("1.2", 1)])
        assert (await take(changes, 1))[0][1] is await anext(eur)


async def test_a_slow_loop_is_given_the_latest_even_past_full_buffers(hand_clock):
    # On a real clock, a busy machine would have the client slowed before its socket was full.
    async with open_desk() as desk, Client(desk.tcp) as client:
        books = await client.subscribe("EURUSD")
        changes = client.changes([books])
        for turn in range(1, 500):
            desk.deep_quote(turn)
        hand_clock.block(10)
        assert (await anext(changes))[1].bids[0].size == 499
        assert desk.node.counts["tcp", "conflated"]


async def test_many_loops_that_catch_up_share_a_ping():
    async with open_desk() as desk, line_to(desk.tcp) as line, Client(line.address) as client:
        subscriptions = [await client.subscribe("EURUSD", depth=n) for n in range(70, 100)]
        line.held = True
        desk.deep_quote(1)
        await eventually(lambda: line.waiting.count(b'"book","channel"') == 30)
        await asyncio.sleep(0.01)
        line.release()
        books = await asyncio.gather(*(first(each, lambda b: b.bids) for each in subscriptions))
        assert [len(book.bids) for book in books] == list(range(70, 100))
        assert 1 <= line.requests.count(b"ping") <= 3


async def test_every_book_is_given_empty_when_the_link_goes_or_it_is_closed():
    async with Client("127.0.0.1:1", wait=True) as idle:
        assert await asyncio.wait_for(anext(idle.changes([]), None), PATIENCE_S) is None
    async with open_desk() as desk, Client(desk.tcp) as client:
        desk.quote("a", [("1.1", 1)])
        books, bands = await client.subscribe("EURUSD"), await client.bands("EURUSD", [1])
        changes = client.changes([books, bands])
        await take(changes, 2)
        await desk.daemon.stop()
        await eventually(lambda: not books.latest.connected)
        assert [update.connected for _, update in await take(changes, 2)] == [False, False]
        books.close()
        bands.close()
        assert [update.reason async for _, update in changes] == ["the subscription is closed"] * 2


async def test_with_no_list_it_follows_later_subscriptions_until_the_client_closes():
    async with open_desk() as desk, Client(desk.tcp) as client, Client(desk.tcp) as other:
        seen = []

        async def follow():
            async for _, book in client.changes():
                seen.append((book.symbol, book.connected))

        following = asyncio.create_task(follow())
        with pytest.raises(Refused):
            await client.subscribe("GBPNOK")
        books = await client.subscribe("USDJPY")
        await eventually(lambda: seen)
        with pytest.raises(ValueError, match="not one of this client's"):
            other.changes([books])
        await client.close()
        await asyncio.wait_for(following, PATIENCE_S)
        assert seen == [("USD/JPY", True), ("USD/JPY", False)]


async def test_a_loop_that_is_left_is_forgotten():
    async with open_desk() as desk, Client(desk.tcp) as client:
        books = await client.subscribe("EURUSD")
        for _ in range(100):
            async for _ in client.changes():
                break
        assert len(books._watchers) <= 2


async def test_the_blocking_client_has_the_same_loop():
    async with open_desk() as desk:
        client = await asyncio.to_thread(BlockingClient, desk.tcp)
        eur, jpy = await asyncio.to_thread(lambda: list(map(client.subscribe, SYMBOLS[:2])))
        status = await asyncio.to_thread(client.status)
        last = {}

        def follow():
            for subscription, update in client.changes():
                last[subscription] = update

        following = asyncio.create_task(asyncio.to_thread(follow))
        try:
            for size in range(1, 300):
                desk.quote("a", [("150", size)], symbol=SYMBOLS[size % 2])
                await asyncio.sleep(0)
            await eventually(lambda: status in last and len(last[status].lps) == 2)
            await eventually(lambda: [last[each].bids[0].size for each in (eur, jpy)] == [298, 299])
            chosen = await asyncio.to_thread(lambda: next(client.changes([jpy])))
            assert chosen == (jpy, last[jpy])
        finally:
            await asyncio.to_thread(client.close)
        await asyncio.wait_for(following, PATIENCE_S)
        assert [last[each].connected for each in (eur, jpy, status)] == [False] * 3


async def test_status_has_feeds_and_lps_and_remembers_why_the_latest_left(monkeypatch):
    monkeypatch.setattr("aggregator.client.replicas.MAX_DEPARTURES", 1)
    async with open_desk() as desk, Client(desk.tcp) as client:
        desk.quote("lp:A", [("1.1", 1)])
        statuses = await client.status()
        where = {"symbol": "EUR/USD", "tenor": "SP", "book": "sweepable"}
        assert statuses.latest.lps == (LpStatus(lp="lp:A", state="live", **where),)
        assert [feed.feed for feed in statuses.latest.feeds] == ["lp"]

        desk.quote("lp:A")
        desk.quote("lp:B", [(Decimal("1.1"), 1)])
        status = await first(statuses, lambda status: len(status.lps) == 2)
        assert [(each.lp, each.state, each.reason) for each in status.lps] == [
            ("lp:A", "gone", "feed_down"),
            ("lp:B", "live", ""),
        ]
        desk.quote("lp:B")
        status = await first(statuses, lambda status: len(status.lps) == 1)
        assert (status.lps[0].lp, status.lps[0].state) == ("lp:B", "gone")
        await desk.daemon.stop()
        assert (await first(statuses, lambda status: not status.connected)).lps == ()
