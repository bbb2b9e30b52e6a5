"""What the two readers are given, against what a subscriber is sent."""

import asyncio
import json
import random
import stat
import subprocess
from decimal import Decimal
from pathlib import Path

import pytest

from aggregator.client import Client
from tests.support.api import Api
from tests.support.daemon import subscriber
from tests.support.desk import open_desk, scaled
from tests.support.lp import PATIENCE_S, eventually
from tests.support.needs import ROOT
from tests.support.shm import PLAIN_ENVIRONMENT, compile_c

M = 1_000_000
PRICING = {"cross": [{"symbol": "EUR/JPY", "via": "USD"}], "pool": {"p": {"lps": ["lp:a", "lp:b"]}}}
NAMES = ["EUR/USD", "EUR/JPY", "USD/EUR", "EUR/USD@1M"]


def as_in_c(book):
    def rows(side):
        return [
            [scaled(r.price, 9), scaled(r.size, 8), r.entries, r.synthetic, r.lp or ""]
            for r in side
        ]

    date = int(f"{book.value_date:%Y%m%d}") if book.value_date else 0
    same = {name: getattr(book, name) for name in ("state", "reason", "seq", "recv_ns", "time_ns")}
    sides = {"bids": rows(book.bids), "offers": rows(book.offers)}
    return same | sides | {"value_date": date, "via": book.via or "", "inverted": book.inverted}


@pytest.mark.parametrize(
    "options",
    [
        {"depth": 2},
        {"view": "by_lp"},
        {"view": "entries", "depth": 3},
        {"view": "by_lp", "size": "3m", "pool": "p", "uncross": True},
        {"book": "single_ticket", "lps": ["lp"], "exclude_lps": ["lp:a"]},
    ],
    ids=json.dumps,
)
async def test_both_readers_have_the_very_books_that_a_client_has(path, readers, options):
    rng, states = random.Random(1), set()
    view = {"path": str(path), "symbols": NAMES} | options
    guards = {"guards_off": ["value_date", "self_crossed"]}
    async with (
        open_desk(shared_view=[view], guards=guards, **PRICING) as desk,
        Client(desk.tcp) as client,
    ):
        subscriptions = {name: await client.subscribe(name, **options) for name in NAMES}
        for _ in range(80):
            bids, offers = (
                [(f"1.{low + rng.randrange(9)}", rng.randint(1, 3) * M) for _ in range(count)]
                for low, count in ((10, rng.choice([0, 1, 9])), (17, rng.choice([0, 2])))
            )
            where = {"symbol": rng.choice(["EUR/USD", "USD/JPY", "EUR/USD@1M"])}
            where["kind"] = options.get("book", "sweepable")
            desk.quote(f"lp:{rng.choice('abc')}", bids, offers, date=20270104, **where)
            await client.instruments()
            for name, subscription in subscriptions.items():
                book, in_c = subscription.latest, readers.c(name)
                assert repr(readers.python.latest(name)) == repr(book)
                assert in_c.pop("message")["seq"] == book.seq
                assert in_c == as_in_c(book) | {"changed": in_c["changed"]}
                states.add(book.state)
        assert states >= {"ok", "empty", "one_sided"}


async def test_c_is_told_of_a_change_once_and_can_have_the_protocols_message(path, readers):
    view = {"path": str(path), "view": "entries"}
    async with open_desk(shared_view=[view]) as desk, subscriber(desk.tcp) as client:
        desk.quote("a", [("1.1", M, 1000)])
        assert [readers.c()["changed"] for _ in range(2)] == [1, 0]
        assert readers.c()["message"] == await client.subscribe(view="entries")
        assert readers.python.latest("EUR/USD") is readers.python.latest("eurusd")
        desk.quote("a")
        assert [readers.c()["changed"] for _ in range(2)] == [1, 0]
    assert [readers.c()["changed"] for _ in range(2)] == [1, 0]
    assert readers.c()["message"] is None


async def test_a_name_is_found_however_it_is_spelled_and_never_as_another(path, readers):
    async with open_desk(shared_view=[{"path": str(path)}]) as desk:
        desk.quote("a", [("1.1", 1)])
        desk.quote("a", [("1.2", 1)], symbol="EUR/USD@1M")
        for name in ("EUR/USD", "eurusd", "Eur-Usd", "EUR_USD@sp"):
            readers.see("one_sided", bids=["1.1"], name=name)
        readers.see("one_sided", bids=["1.2"], name="eurusd@1m")
        for name in ("EUR/US", "EUR/USD@", "EUR/USD@1", "EUR/USD@1M-NDF", "USD/EUR", "EUR/USD@S"):
            readers.see("empty", "not_in_view", name=name)
        assert readers.python.symbols() == ["EUR/USD@1M", "EUR/USD", "USD/JPY"]
        missing = readers.python.latest("gbpusd@1w")
        assert (missing.symbol, missing.tenor, missing.view) == ("GBP/USD", "1W", "aggregated")
    assert readers.python.symbols() == []


async def test_symbols_that_are_no_pairs_are_told_apart_by_every_letter(path, readers):
    names = ["US30", "US-30", "us30", "BTC/USDT", "BTC-USDT"]
    async with open_desk(shared_view=[{"path": str(path), "symbols": names}]) as desk:
        desk._feed |= {"symbols": names, "symbol_map": {name: name for name in names}}
        await desk.reload()
        for price, name in enumerate(names, 1):
            desk.quote("a", [(str(price), 1)], symbol=name)
        for price, name in enumerate(names, 1):
            readers.see("one_sided", bids=[price], name=name)
        readers.see("empty", "not_in_view", name="BTCUSDT")
        assert sorted(readers.python.symbols()) == sorted(names)


async def test_a_c_book_finds_its_place_anew_in_another_readers_file(path, c_reader):
    pairs = ["EUR/USD", "USD/JPY"]
    views = [{"path": str(path), "symbols": pairs}, {"path": f"{path}2", "symbols": pairs[::-1]}]
    async with open_desk(shared_view=views) as desk:
        desk.quote("a", [("1.1", 1)])
        for price in ("150", "151"):
            desk.quote("a", [(price, 1)], symbol="USD/JPY")
        command = [c_reader, "move", path, f"{path}2"]
        assert (
            subprocess.check_output(command, env=PLAIN_ENVIRONMENT).split() == [b"1100000000"] * 2
        )


async def test_a_total_too_large_for_c_is_understated_there_and_exact_in_python(path, readers):
    async with open_desk(shared_view=[{"path": str(path)}]) as desk:
        for lp in "abc":
            desk.quote(lp, [("1.1", 40_000 * M)])
        assert readers.c()["bids"][0][1] == 2**63 - 1
        assert readers.python.latest("EUR/USD").bids[0].size == 120_000 * M


async def test_a_book_with_no_room_reads_as_empty_until_it_fits(path, readers, monkeypatch, caplog):
    monkeypatch.setattr("aggregator.endpoints.shm.view_file.MAX_BYTES", 128 * 1024)
    async with open_desk(shared_view=[{"path": str(path)}]) as desk:
        desk.deep_quote(1, levels=500)
        assert len(readers.c()["bids"]) == len(readers.python.latest("EUR/USD").bids) == 500
        desk.deep_quote(2, levels=4000)
        readers.see("empty", "too_large")
        await eventually(lambda: "no room for EUR/USD" in caplog.text)
        assert desk.node.counts["shm", "too_large"] == 1
        desk.deep_quote(3, levels=1)
        await readers.come_to_see("one_sided", bids=["1.9999"])


async def test_an_interval_holds_back_an_update_and_not_a_withdrawal(path, readers):
    async with open_desk(shared_view=[{"path": str(path), "interval_ms": 1000}]) as desk:
        desk.quote("a", [("1.1", 1)])
        desk.quote("a", [("1.2", 1)])
        readers.see("one_sided", bids=["1.1"])
        desk.quote("a")
        readers.see("empty", "no_prices")


@pytest.mark.parametrize(("who", "mode"), [(None, 0o640), ("owner", 0o600), ("all", 0o644)])
async def test_the_files_permissions_are_as_asked_and_the_status_shows_it(path, who, mode):
    view = {"path": str(path), "name": "top"} | ({"readable_by": who} if who else {})
    async with open_desk(shared_view=[view]) as desk:
        assert stat.S_IMODE(path.stat().st_mode) == mode
        assert (await Api(desk.http).status())["shared_views"] == [
            {"name": "top", "path": str(path), "books": 3, "bytes": 65536, "problem": None}
        ]
    assert list(path.parent.iterdir()) == []
    assert not desk.node.hub.channels


def test_the_header_compiles_as_cpp_in_two_files_of_one_program(tmp_path):
    (other := tmp_path / "other.cpp").write_text('#include "fxagg_shm.h"\n')
    source, flags = Path(__file__).with_name("reader.c"), ("-O0", "-std=c++11", "-x", "c++", other)
    program = compile_c(source, tmp_path / "reader", *flags, compiler="g++")
    shown = subprocess.check_output(
        [program, "show", tmp_path / "none"], input=b"EUR/USD", env=PLAIN_ENVIRONMENT
    )
    assert json.loads(shown)["reason"] == "no_file"


async def test_the_example_prints_each_change(path, tmp_path):
    example = compile_c(ROOT / "examples" / "c" / "top_of_book.c", tmp_path / "example", "-O0")
    process = await asyncio.create_subprocess_exec(
        example, path, "EUR/USD", stdout=subprocess.PIPE, env=PLAIN_ENVIRONMENT
    )
    try:
        async with asyncio.timeout(PATIENCE_S):
            assert await process.stdout.readline() == b"EUR/USD no prices: no_file\n"
            async with open_desk(shared_view=[{"path": str(path)}]) as desk:
                desk.quote("a", [("1.08501", 1)], [(Decimal("1.08504"), 1)])
                await process.stdout.readuntil(b"EUR/USD bid 1.085010000 offer 1.085040000\n")
    finally:
        process.kill()
        await process.wait()
