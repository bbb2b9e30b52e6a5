"""The daemon's journal and `replay --serve`, over sockets."""

import asyncio
import contextlib
import json
import time

import pytest

from aggregator.daemon.recording import JournalMetrics
from feeds.sim.server import Simulator
from tests.support.api import Api
from tests.support.daemon import (
    DaemonProcess,
    config_tables,
    daemon,
    feed_table,
    served,
    subscriber,
    toml,
)
from tests.support.logs import Log, fxagg_replay, snapshot
from tests.support.lp import PATIENCE_S, Peer, ScriptedLp, eventually
from tests.support.recorded import books_of, comparable, replayed
from tests.support.rig import START_NS
from tests.support.wire import timestamp

FAULTS = [
    ("alpha", "gap"),
    ("venue:LP1", "cross"),
    ("bravo", "garble"),
    ("bravo", "off-market"),
    ("venue:LP2", "roll"),
    ("charlie", "disconnect"),
    ("alpha", "indicative"),
    ("venue", "lag"),
]


@pytest.mark.usefixtures("steady_clock")
async def test_a_run_with_faults_replays_to_the_books_that_it_published(tmp_path):
    history = {}
    async with Simulator(rate=50, symbols=["EUR/USD", "USD/JPY"]) as sim:
        tables = {"journal": {"directory": str(tmp_path)}, "guards": sim.guard_table()}
        async with daemon(*sim.feed_tables(), **tables) as running:
            node = running.node
            node.hub.observers.append(
                lambda _, now: history.update({now.wall: books_of(node.market)})
            )

            async def a_while():
                enough = len(history) + 25
                await eventually(lambda: len(history) >= enough)

            def recovered():
                books = books_of(node.market)
                return len(books) == 4 and all(
                    ([row[:3] for row in bids], [row[:3] for row in offers])
                    == sim.showing(symbol, kind, without=["venue:LP3"])
                    for (symbol, _, kind), (_, _, bids, offers) in books.items()
                )

            await eventually(lambda: len(books_of(node.market)) == 4)
            for name, fault in FAULTS:
                sim.apply(name, fault)
                await a_while()
                if fault not in ("gap", "garble"):
                    sim.lift(name, fault)
            node.kill_switch.turn("venue:LP3", None, disabled=True, by="test", wall_ns=0)
            await a_while()
            await eventually(recovered, "the books to be what the LPs show")
            sim.pause()
            last = books_of(node.market)
            assert sum(feed.counts["losses"] for feed in node.feeds.values()) >= 2
    assert replayed(tmp_path, "--strict") == last
    moments = list(history.items())[10 : -10 : len(history) // 30]
    assert sum(bool(books) for _, books in moments) >= 20
    for wall_ns, books in moments:
        assert replayed(tmp_path, at=wall_ns) == books


async def test_after_kill_9_the_journal_has_what_subscribers_saw_up_to_the_cut(tmp_path):
    folder, seen = tmp_path / "journal", []
    async with Simulator(rate=100, symbols=["EUR/USD"]) as sim:
        tables = config_tables(*sim.feed_tables(), journal={"directory": "journal", "flush_ms": 10})
        async with (
            DaemonProcess(tmp_path / "fxagg.toml", tables) as process,
            subscriber(process.addresses["tcp"]) as client,
        ):
            await client.subscribe(view="by_lp")
            async with asyncio.timeout(PATIENCE_S):
                while len(seen) < 100 or sum(f.stat().st_size for f in folder.glob("*")) < 30_000:
                    seen.append(await client.until(lambda book: book["state"] != "empty"))
                    if len(seen) in (30, 60):
                        sim.apply("alpha", "gap")

            def caught_up():
                books = fxagg_replay(folder, "--json").messages
                return any(book["recv_ns"] > seen[60]["recv_ns"] for book in books)

            await eventually(caught_up, "the journal to reach the disk")
            process.process.kill()
            await process.process.wait()
            with contextlib.suppress(ConnectionError):
                async for line in client.reader:
                    seen += [json.loads(line)] * line.endswith(b"\n")
    final = replayed(folder)
    key = ("EUR/USD", "SP", "sweepable")
    assert {key: final[key]} in [comparable([book]) for book in seen[50:]]


async def test_a_journal_that_cannot_be_written_stops_no_price(tmp_path):
    (tmp_path / "file").touch()
    journal = {"directory": str(tmp_path / "file" / "journal")}
    async with (
        ScriptedLp() as lp,
        daemon(feed_table(lp.address), journal=journal) as running,
        subscriber(running.node.addresses["tcp"]) as client,
    ):
        status = running.node.status_sections["journal"]
        await eventually(lambda: status()["reason"] == "Not a directory")
        peer = await lp.log_on()
        peer.send(snapshot("1.1", "1.2", f"262={(await peer.expect('V'))[262]}"))
        if not (await client.subscribe())["bids"]:
            await client.until(lambda book: book["bids"])
        [metrics] = (each for each in running.node.collectors if type(each) is JournalMetrics)
        values = {family.name: family.samples[0].value for family in metrics.collect()}
        assert (values["fxagg_journal_up"], values["fxagg_journal_holes"]) == (0, 1)
        (trouble,) = (await Api(running.node.addresses["http"]).status())["troubles"]
        assert (trouble["name"], trouble["detail"]) == ("journal", "Not a directory")

        (tmp_path / "file").unlink()
        await eventually(lambda: status()["recording"])
    assert fxagg_replay(journal["directory"], "--json").bids == {"EUR/USD": ["1.1"]}


async def test_between_two_runs_there_are_no_prices(tmp_path):
    stopped = []
    for price in ("1.1", "1.15"):
        async with (
            ScriptedLp() as lp,
            daemon(feed_table(lp.address), journal={"directory": str(tmp_path)}) as running,
        ):
            peer = await lp.log_on()
            peer.send(snapshot(price, "1.2", f"262={(await peer.expect('V'))[262]}"))
            await eventually(lambda: books_of(running.node.market))
            # The stop then need not wait for an answer to its Logout.
            asyncio.get_running_loop().call_later(0.05, peer.close)
        stopped.append(time.time_ns())
    assert replayed(tmp_path, at=stopped[0]) == {}
    assert fxagg_replay(tmp_path, "--json", "--strict").bids == {"EUR/USD": ["1.15"]}


@contextlib.asynccontextmanager
async def serving(folder, log, *options):
    (folder / "log").write_bytes(bytes(log))
    async with (
        served(folder / "log", "--serve", "--wait", *options) as addresses,
        subscriber(addresses["tcp"]) as client,
    ):
        client.fix_address = addresses.get("fix")
        yield client


async def test_serving_plays_on_the_recordings_clock(tmp_path):
    valid = f"262=a|55=EUR/USD|62={timestamp(START_NS + 4 * 10**9)}"
    log = Log().lp(snapshot("1.1", "1.3")).lp(snapshot("1.2", "1.3", valid), ms=2000)
    log.lp(snapshot("1.25", "1.3"), ms=5000)
    async with serving(tmp_path, log, "--speed", "10") as client:
        started = time.monotonic()
        books = [await client.subscribe(), *[await client.next() for _ in range(4)]]
        assert time.monotonic() - started >= 0.49
    assert [[row[0] for row in book["bids"]] for book in books] == [
        [],
        ["1.1"],
        ["1.2"],
        [],
        ["1.25"],
    ]


async def test_serving_from_a_time_starts_with_the_books_of_that_time(tmp_path):
    log = Log().lp(snapshot("1.1", "1.3")).lp(snapshot("1.2", "1.3"), ms=3_600_000)
    log.lp(snapshot("1.25", "1.3"), ms=3_600_100)
    async with serving(tmp_path, log, "--from", "20261225-11:00:00.050") as client:
        books = [await client.subscribe(), await client.next()]
    assert [book["bids"][0][0] for book in books] == ["1.2", "1.25"]


async def test_a_fix_client_is_served_old_prices_with_a_current_sending_time(tmp_path):
    clients = [{"name": "pricer", "comp_id": "PRICER", "secret_file": "secret"}]
    (tmp_path / "secret").write_text("a secret that is long enough")
    (tmp_path / "fxagg.toml").write_text(toml({"client": clients}))
    log = Log().lp(snapshot("1.1", "1.3"), ms=-86_400_000 * 400)
    options = ("--fix", "127.0.0.1:0", "--config", tmp_path / "fxagg.toml")
    async with serving(tmp_path, log, *options) as client:
        streams = await asyncio.open_connection(*client.fix_address.split(":"))
        with contextlib.closing(Peer(*streams, "PRICER", "FXAGG")) as peer:
            started = timestamp()
            peer.send("35=A|98=0|108=30|141=Y|554=a secret that is long enough")
            await peer.expect("A")
            peer.send(
                "35=V|262=a|263=1|264=0|265=0|1021=2|267=2|269=0|269=1|146=1|55=EUR/USD|"
                "167=FXSPOT|1300=D|63=0"
            )
            while 270 not in (refresh := await peer.expect("W")):
                pass
    assert refresh.all(270) == ["1.1", "1.3"]
    assert refresh[52] >= started


async def test_an_inverse_misses_no_price_of_a_recording_that_is_played_flat_out(tmp_path):
    log = Log().lp(snapshot("1", "2")).lp(snapshot("1", "4"), ms=2000)
    async with serving(tmp_path, log, "--speed", "0") as client:
        await client.subscribe("USD/EUR")
        books = [await client.until(lambda book: book["bids"]) for _ in range(2)]
        assert [book["bids"][0][0] for book in books] == ["0.5", "0.25"]
