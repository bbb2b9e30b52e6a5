"""The C++ and Java examples, run side by side against real daemons."""

import asyncio
import random
import signal
from decimal import Decimal
from time import monotonic

from tests.examples.running import DISCONNECTED, each_example, line_for, side_by_side
from tests.support.api import clients
from tests.support.daemon import DaemonProcess, config_tables, feed_table
from tests.support.desk import open_desk
from tests.support.lp import PATIENCE_S, ScriptedLp
from tests.support.readers import reader

TICKS = 300
# They straddle 10, where text sorts wrongly, and some differ only in the ninth place.
BIDS = ["0.000000001", "9.5", "9.999999998", "9.999999999", "10", "10.000000001"]
OFFERS = ["10.000000002", "10.1", "11", "99.99", "100", "8999999999.000000001"]
# Two of the largest pass an int64 once scaled, and with the smallest they pass a double.
SIZES = ["0.00000001", "0.5", "1000000", "2500000", "90000000000"]


def plain(number):
    return f"{number.normalize():f}"


def model_book(quotes, view, depth):
    """Work a view out afresh from each LP's bids and offers."""
    book = {}
    for index, side in enumerate(("bids", "offers")):
        entries = [
            (Decimal(price), Decimal(size), lp)
            for lp, both in quotes.items()
            for price, size in both[index]
        ]
        book[side] = []
        for price in sorted({each[0] for each in entries}, reverse=side == "bids")[: depth or None]:
            level = sorted((-size, lp) for at, size, lp in entries if at == price)
            if view == "aggregated":
                level = [(sum(size for size, _ in level), len(level))]
            book[side] += [(plain(price), plain(-size), source) for size, source in level]
    state = ("empty", "one_sided", "ok")[bool(book["bids"]) + bool(book["offers"])]
    return book | {"state": state, "reason": "no_prices" if state == "empty" else None}


async def follow_random_ticks(commands, tables, view, depth):
    chance = random.Random(f"{view} {depth}")
    quotes = {"lp:A": ([("1", "1")], [])}

    def rows(prices):
        count = chance.choice((0, 0, 1, 2, 5))
        return [(chance.choice(prices), chance.choice(SIZES)) for _ in range(count)]

    async with open_desk(**tables) as desk:
        desk.quote("lp:A", *quotes["lp:A"])
        options = {"view": view, "depth": depth, "token": "engine-token"}
        async with each_example(commands, desk.tcp, **options) as examples:
            shown, states = None, set()
            for tick in range(TICKS):
                book = model_book(quotes, view, depth)
                states.add(book["state"])
                if line_for(book) != shown:
                    shown = line_for(book)
                    assert [await each.book() for each in examples] == [shown] * 2, tick
                lp = chance.choice(("lp:A", "lp:B", "lp:C"))
                quotes[lp] = ([], []) if chance.random() < 0.2 else (rows(BIDS), rows(OFFERS))
                desk.quote(lp, *quotes[lp])
    assert states == {"ok", "one_sided", "empty"}


async def test_the_examples_hold_the_models_book_after_each_random_tick(commands, monkeypatch):
    tables = {"client": clients(monkeypatch, engine={})}
    views = [("aggregated", 0), ("aggregated", 2), ("by_lp", 0), ("by_lp", 2)]
    await side_by_side(*(follow_random_ticks(commands, tables, *view) for view in views))


async def drop_prices_while_frozen_and_when_killed(commands, folder):
    async with ScriptedLp() as lp:
        tables = config_tables(feed_table(lp.address))
        async with DaemonProcess(folder / "fxagg.toml", tables) as daemon:
            peer = await lp.log_on()
            request = (await peer.expect("V"))[262]

            def quote(price):
                peer.send(f"35=W|262={request}|55=EUR/USD|268=1|269=0|270={price}|271=5")
                return f"one_sided | bids {price}x5(1) | offers"

            async def all_show(line):
                async with asyncio.timeout(PATIENCE_S):
                    for each in examples:
                        while await each.book() != line:
                            pass

            async with each_example(commands, daemon.addresses["tcp"]) as examples:
                await all_show(quote("1.1"))
                before_last_message = monotonic()
                await all_show(quote("1.2"))
                daemon.process.send_signal(signal.SIGSTOP)
                for each in examples:
                    assert await each.book() == DISCONNECTED
                    # A slow machine can only make this longer.
                    assert monotonic() - before_last_message > 2.9
                    assert "nothing came for 3 s" in await each.error()
                daemon.process.send_signal(signal.SIGCONT)
                # They reconnect by themselves. The daemon may hold a price that waited for it.
                for each in examples:
                    await each.book_after(DISCONNECTED)
                await all_show(quote("1.3"))
                daemon.process.kill()
                for each in examples:
                    assert await each.book() == DISCONNECTED
                    assert "nothing came" not in await each.error()


async def keep_prices_while_idle(commands):
    async with open_desk() as desk:
        desk.quote("a", [("1.1", 5)])
        async with each_example(commands, desk.tcp) as examples:
            for each in examples:
                assert await each.book() == "one_sided | bids 1.1x5(1) | offers"
            async with reader(desk) as other:
                await other.ask(op="ping")
                assert [await other.any() for _ in range(4)] == [{"type": "heartbeat"}] * 4
            desk.quote("a", [("1.2", 5)])
            for each in examples:
                assert await each.book() == "one_sided | bids 1.2x5(1) | offers"


async def test_silence_or_a_closed_connection_drops_prices_and_an_idle_market_does_not(
    commands, tmp_path
):
    await side_by_side(
        drop_prices_while_frozen_and_when_killed(commands, tmp_path),
        keep_prices_while_idle(commands),
    )


async def test_a_refusal_is_shown_without_the_token(commands, monkeypatch):
    async def refused(expected, **options):
        async with each_example(commands, desk.tcp, **options) as examples:
            for each in examples:
                assert await each.book() == DISCONNECTED
                assert (await each.error()).endswith(f": {expected}")

    async with open_desk(client=clients(monkeypatch, engine={})) as desk:
        await side_by_side(
            refused("unauthorized: this daemon needs a client's token"),
            refused("unauthorized: no client has that token", token='a "wrong" one'),
            refused("unknown_symbol: no feed has GBP/NOK", symbol="GBP/NOK", token="engine-token"),
        )
