"""Crosses, inverses and pools, as far as FIX can say them."""

import random

import pytest

from aggregator.config.config import read_config
from tests.support import fix_desk
from tests.support.api import clients
from tests.support.daemon import config_tables
from tests.support.fix_desk import entries, request, rows_of

FEED = {"symbols": ["EUR/USD", "USD/JPY", "EUR/JPY"]}
CROSS = {"symbol": "EUR/JPY", "via": "USD", "merge": True}


async def test_a_configured_cross_is_asked_for_by_name_and_its_entries_are_implied():
    feed = {"symbols": ["EUR/USD", "USD/JPY"]}
    async with fix_desk.desk(feed=feed, cross=[CROSS]) as desk:
        await desk.show("b 1.1 1000000 A", "b 1.09 2000000 A")
        await desk.show("b 150 550000 B", "b 149 5000000 B", symbol="USD/JPY")
        client = await desk.client()
        snapshot = await client.ask(request("55=EUR/JPY 266=Y"), "W")
        assert rows_of(entries(snapshot)) == ["b 165 500000", "b 163.9 500000", "b 162.41 2000000"]
        assert (snapshot.all(276), snapshot[64]) == (["K"] * 3, "20261229")
        assert await client.rows("55=USD/EUR 264=1") == ["o 0.90909091 1100000 lp:A"]
        listed = await client.ask("35=x|320=a|559=4", "y")
        assert listed.all(55) == ["EUR/JPY", "EUR/USD", "USD/JPY"]
        assert (await client.ask("35=e|324=a|55=EUR/JPY|263=0", "f"))[326] == "17"
        await desk.show(symbol="USD/JPY")
        assert (await client.expect("W"))[269] == "J"


@pytest.mark.parametrize("names", [True, False])
async def test_incrementals_of_a_merged_cross_rebuild_its_snapshots(monkeypatch, names):
    pricer = clients(monkeypatch, pricer={"comp_id": "PRICER", "see_lp_names": names})
    rng, book, marks = random.Random(1), {}, set()
    async with fix_desk.desk(feed=FEED, cross=[CROSS], client=pricer) as desk:
        client = await desk.client(fields="554=pricer-token")
        await client.ask(request("55=EUR/JPY 265=1"), "X")
        for _ in range(40):
            symbol, prices = rng.choice([("EUR/USD", "12"), ("USD/JPY", "23"), ("EUR/JPY", "246")])
            rows = [
                f"b {rng.choice(prices)} {rng.choice('12')} {lp}" for lp in rng.sample("ABC", 2)
            ]
            await desk.show(*rows, symbol=symbol)
            for entry in (each for x in await client.drained() for each in entries(x)):
                if entry[279] == "2":
                    del book[entry[278]]
                else:
                    book[entry[278]] = book.get(entry[278], {}) | entry
            whole = entries(await client.ask(request("55=EUR/JPY 263=0", "once"), "W"))
            held, shown = (
                sorted([each.get(tag, "") for tag in (270, 271, 276, 282)] for each in found)
                for found in (book.values(), (each for each in whole if each[269] != "J"))
            )
            assert held == shown
            marks |= {row[2] for row in shown}
    assert marks == {"", "K"}


async def test_a_pool_is_named_in_the_stream_id_and_changes_with_no_logout(monkeypatch):
    tied = {"comp_id": "TIED", "pool": "one"}
    tables = {"client": clients(monkeypatch, pricer={"comp_id": "PRICER"}, tied=tied)}
    async with fix_desk.desk(pool={"one": {"lps": ["lp:A"]}}, **tables) as desk:
        await desk.show("b 1.1 1 A", "b 1.2 1 B")
        asking = await desk.client(fields="554=pricer-token")
        held = await desk.client("TIED", "554=tied-token")
        for client, changes in ((asking, "1500=one"), (held, "")):
            assert rows_of(entries(await client.ask(request(changes), "W"))) == ["b 1.1 1 lp:A"]
        refusal = await asking.ask(request("1500=two", "other"), "Y")
        assert refusal[58].startswith('MDStreamID(1500): there is no pool named "two"')

        tables |= {"pool": {"one": {"exclude": ["lp:A"]}}, "server": {"fix": "127.0.0.1:0"}}
        feed = fix_desk.ebs_feed(desk.lp_address)
        await desk.daemon.reload(read_config(config_tables(feed, **tables)))
        for client in (asking, held):
            assert rows_of(entries(await client.expect("W"))) == ["b 1.2 1 lp:B"]
        assert await held.rows() == ["b 1.2 1 lp:B"]
