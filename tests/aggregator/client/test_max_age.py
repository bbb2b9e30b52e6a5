"""`max_age_ms`, on a hand-set clock and a line that the test can hold up."""

import asyncio
import contextlib
from decimal import Decimal

import pytest

from aggregator.client import Client, Fill
from tests.support.client import first, line_to
from tests.support.desk import open_desk
from tests.support.lp import PATIENCE_S, eventually

LIMIT_MS = 200


@contextlib.asynccontextmanager
async def limited():
    async with (
        open_desk() as desk,
        line_to(desk.tcp) as line,
        Client(line.address, timeout=PATIENCE_S, max_age_ms=LIMIT_MS) as client,
    ):
        desk.quote("a", [("1.1", 1)])
        yield desk, line, client


async def pass_time(hand_clock, client, ms):
    """In steps, each with time for an answer to come."""
    for _ in range(ms // 25):
        await hand_clock.run(25)
        await client.instruments()


def is_too_old(book):
    return (book.state, book.reason, book.bids, book.connected) == ("empty", "too_old", (), True)


async def test_a_quiet_book_on_a_live_link_is_not_old(hand_clock):
    async with limited() as (_, _, client):
        await pass_time(hand_clock, client, 2 * LIMIT_MS)  # so its first message is an old one
        books = await client.subscribe("EURUSD")
        book = await anext(books)
        waiting = asyncio.create_task(anext(books, None))
        await pass_time(hand_clock, client, 10 * LIMIT_MS)
        assert (book.best_bid, books.latest is book, waiting.done()) == (
            Decimal("1.1"),
            True,
            False,
        )


async def test_a_book_that_is_held_up_in_transit_is_empty_until_the_line_clears(hand_clock):
    async with limited() as (desk, line, client):
        books, bands = await client.subscribe("EURUSD"), await client.bands("EURUSD", [1])
        lenient = await client.subscribe("EURUSD", max_age_ms=5 * LIMIT_MS)
        unlimited = await client.subscribe("EURUSD", max_age_ms=None)
        changes = client.changes([books])
        await anext(books), await anext(changes)
        waiting = asyncio.gather(anext(books), anext(changes))

        line.held = True
        desk.quote("a", [("1.2", 1)])
        await hand_clock.run(LIMIT_MS - 5)
        assert (books.latest.best_bid, waiting.done()) == (Decimal("1.1"), False)
        await hand_clock.run(10)
        given, (_, changed) = await asyncio.wait_for(waiting, PATIENCE_S)
        assert all(map(is_too_old, (books.latest, given, changed)))
        assert (bands.latest.reason, bands.latest.bands[0].bid) == ("too_old", Fill())

        # What arrives now is as old as its wait, and so are the answers that come with it.
        await hand_clock.run(LIMIT_MS)
        line.release(for_good=False)
        await eventually(lambda: unlimited.latest.best_bid == Decimal("1.2"))
        assert (is_too_old(books.latest), lenient.latest) == (True, unlimited.latest)
        assert line.requests.count(b"ping") <= 12

        line.release()
        with hand_clock.running():
            assert (await asyncio.wait_for(anext(books), PATIENCE_S)).best_bid == Decimal("1.2")
            assert (await asyncio.wait_for(anext(changes), PATIENCE_S))[1].bids


async def test_a_quiet_book_returns_with_no_tick_to_bring_it(hand_clock):
    async with limited() as (_, line, client):
        books = await client.subscribe("EURUSD")
        line.held = True
        with hand_clock.running():
            await first(books, is_too_old)
            line.release()
            assert (await first(books, lambda book: book.bids)).best_bid == Decimal("1.1")


async def test_a_blocked_loop_reads_empty_and_its_next_turn_gets_the_latest(hand_clock):
    async with limited() as (desk, _, client):
        books = await client.subscribe("EURUSD")
        await anext(books)
        for price in ("1.2", "1.3"):
            desk.quote("a", [(price, 1)])
            hand_clock.block(LIMIT_MS + 1)
            assert is_too_old(books.latest)
            hand_clock.ring()
            assert (await anext(books)).best_bid == Decimal(price)


async def test_a_loop_is_woken_when_the_last_answer_is_itself_too_old(hand_clock):
    async with limited() as (_, line, client):
        books = await client.subscribe("EURUSD")
        await anext(books)
        waiting = asyncio.create_task(anext(books))
        line.held = True
        await hand_clock.run(LIMIT_MS // 4 + 5)
        await eventually(lambda: b"pong" in line.waiting)
        hand_clock.block(LIMIT_MS + 1)
        line.release(for_good=False)
        assert is_too_old(await asyncio.wait_for(waiting, PATIENCE_S))


async def test_a_price_that_took_too_long_has_no_fills(hand_clock):
    async with limited() as (_, line, client):
        assert (await client.price("EURUSD", 1)).bid.sweep
        line.held = True
        asking = asyncio.gather(
            client.price("EURUSD", 1), client.price("EURUSD", 1, max_age_ms=900)
        )
        await eventually(lambda: line.waiting.count(b"sweep") == 4)
        hand_clock.block(LIMIT_MS + 1)
        line.release()
        late, in_time = await asking
        assert (late.state, late.reason, late.bid) == ("empty", "too_old", Fill())
        assert in_time.bid.sweep


async def test_pings_stop_with_the_last_subscription_that_needs_them(hand_clock):
    async with limited() as (_, line, client):
        await client.status()
        (await client.subscribe("EURUSD")).close()
        await pass_time(hand_clock, client, 2 * LIMIT_MS)
        assert line.requests.count(b"ping") == 1


@pytest.mark.parametrize("limit", [0, -1, 9, float("nan")])
def test_a_limit_that_cannot_be_kept_is_refused(limit):
    with pytest.raises(ValueError, match="max_age_ms must be at least 10"):
        Client(max_age_ms=limit)
