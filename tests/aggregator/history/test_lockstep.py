"""`replay --lockstep`, over sockets."""

import asyncio
import contextlib
import subprocess
import sys

import pytest

from aggregator.client import BlockingClient, Client, Refused, Unavailable, lockstep
from aggregator.history import Replay
from feeds.runtime.playback import iso_time
from feeds.sim.server import Simulator
from tests.support.daemon import daemon, served, subscriber, toml
from tests.support.history import (
    but_for_first_time,
    entries_sent,
    exported,
    of_book,
    of_message,
    rebuilt,
)
from tests.support.logs import snapshot
from tests.support.lp import PATIENCE_S, Peer, eventually
from tests.support.needs import ROOT
from tests.support.recorded import logged_on

PAIRS = ["EUR/USD", "USD/JPY"]
TICKS = 4000
FAULTS = [
    *(("alpha", "gap"), ("venue:LP1", "cross"), ("bravo", "garble"), ("bravo", "off-market")),
    *(("venue:LP2", "roll"), ("charlie", "disconnect"), ("alpha", "indicative"), ("venue", "lag")),
]


async def read_views(client, views, last):
    """Subscribe, and return each view's messages up to one of a type."""
    for place, options in enumerate(views):
        client.send(op="subscribe", id=place, **options)
    places, messages = {}, [[] for _ in views]
    while (message := await client.next())["type"] != last:
        if message["type"] == "subscribed":
            places[message["channel"]] = message["id"]
        else:
            messages[places[message["channel"]]].append(message)
    return messages


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    """Far more than a socket holds. Each tick is for the other pair than the last."""
    rig = logged_on(tmp_path_factory.mktemp("journal"), symbols=PAIRS)
    for number in range(1, TICKS + 1):
        rig.clock.advance(number % 3)
        rig.feed.receive(
            rig.message(snapshot(number, 9999, f"262={rig.request_id(number % 2)}")), rig.clock.now
        )
        rig.journal.published(rig.market.take_changed(rig.clock.now), rig.clock.now)
    rig.finish()
    return rig.directory


@pytest.mark.usefixtures("steady_clock")
async def test_a_run_with_faults_comes_back_as_the_books_that_a_live_subscriber_was_sent(tmp_path):
    views = [
        {"symbol": "EUR/USD", "view": "entries"},
        {"symbol": "USD/JPY", "view": "entries", "book": "single_ticket"},
        {"symbol": "EUR/USD", "depth": 2, "lps": ["alpha"]},
        {"symbol": "JPY/EUR", "depth": 3},
    ]
    folder = tmp_path / "journal"
    cross = {"symbol": "EUR/JPY", "via": "USD", "allow_different_dates": True}
    async with Simulator(rate=50, symbols=PAIRS) as sim, contextlib.AsyncExitStack() as stack:
        tables = {"journal": {"directory": str(folder)}, "guards": sim.guard_table()}
        async with daemon(*sim.feed_tables(), cross=[cross], **tables) as running:
            node, began = running.node, []
            subscribe = node.hub.subscribe

            def counted(key, reader):
                began.append(node.hub.dispatcher.wall_ns)
                return subscribe(key, reader)

            sim.pause()
            await eventually(lambda: len(node.market.books) == 4)
            await eventually(
                lambda: all(s.updates for b in node.market.books.values() for s in b.open_streams())
            )
            await eventually(lambda: all(feed.state == "up" for feed in node.feeds.values()))
            node.hub.subscribe = counted
            client = await stack.enter_async_context(subscriber(node.addresses["tcp"]))
            reading = asyncio.create_task(read_views(client, views, "shutdown"))
            await eventually(lambda: len(began) == len(views))
            sim.resume()
            for name, fault in FAULTS:
                sim.apply(name, fault)
                await asyncio.sleep(0.1)
                if fault not in ("gap", "garble"):
                    sim.lift(name, fault)
            for symbol in ("EUR/JPY", None):
                node.kill_switch.turn("venue", symbol, disabled=True, by="test", wall_ns=0)
                await asyncio.sleep(0.05)
            assert sum(feed.counts["losses"] for feed in node.feeds.values()) >= 2
        live = await reading
    assert min(map(len, live)) > 10
    start = max(each[0]["time_ns"] for each in live) + 1
    async with (
        served(folder, "--lockstep", "--from", iso_time(start), "--subscriptions", 4) as addresses,
        subscriber(addresses["tcp"]) as client,
    ):
        again = await read_views(client, views, "end")
    for options, sent, resent in zip(views, live, again, strict=True):
        books = Replay(folder, strict=True).books(**options, start=start)
        expected = but_for_first_time(list(map(of_message, sent)))
        assert but_for_first_time(list(map(of_book, books))) == expected
        assert but_for_first_time(list(map(of_message, resent))) == expected
    tables = rebuilt(exported(tmp_path, "quotes", folder, "--from", iso_time(start)))
    for sent in live[:2]:
        assert tables[sent[0]["symbol"], sent[0]["book"]][1:] == entries_sent(sent)[1:]


async def test_a_reader_that_stalls_is_waited_for_and_misses_nothing(journal, tmp_path):
    (tmp_path / "fxagg.toml").write_text(toml({"server": {"stall_timeout_ms": 50}}))
    views = [{"symbol": pair, "view": view} for pair in PAIRS for view in ("by_lp", "entries")]
    views.append({"symbol": "EUR/USD", "interval_ms": 7})
    options = ("--lockstep", "--subscriptions", 6, "--config", tmp_path / "fxagg.toml")
    async with served(journal, *options) as addresses, subscriber(addresses["tcp"]) as client:
        client.writer.transport.pause_reading()
        reading = asyncio.create_task(read_views(client, views, "end"))
        async with subscriber(addresses["tcp"]) as other:
            await other.subscribe(interval_ms=1000)
            await asyncio.sleep(0.4)
            other.send(op="ping")
            while (message := await other.next())["type"] != "pong":
                assert message["type"] == "book", "it did not wait"
            client.writer.transport.resume_reading()
            got = await reading
        for options, messages in zip(views, got, strict=True):
            books = Replay(journal).books(**options)
            assert list(map(of_message, messages)) == list(map(of_book, books))
        async with subscriber(addresses["tcp"]) as late:
            assert (await late.subscribe())["bids"] == [["4000", "1", 1]]
            assert await late.next() == {"type": "end", "time_ns": got[0][-1]["time_ns"]}


async def test_the_client_gives_every_book_in_order_and_stops_at_the_end(journal):
    async with (
        served(journal, "--lockstep", "--subscriptions", 2) as addresses,
        Client(addresses["tcp"], max_age_ms=10) as client,
    ):
        with pytest.raises(Refused, match="lockstep"):
            await client.price("EUR/USD", 1)
        _, yen = [await client.subscribe(pair) for pair in PAIRS]
        books = []
        async for _, book in client.changes():
            books.append(book)
            if book.best_bid == 100:
                await asyncio.sleep(0.05)
                with pytest.raises(Refused, match="before it starts"):
                    await client.instruments()
                assert yen.latest.best_bid == 99
        assert [each async for each in client.changes()] == []
    assert books == list(Replay(journal).books(PAIRS))


async def test_tasks_that_read_at_different_speeds_each_get_every_book(journal, monkeypatch):
    async def read(subscription, turns):
        bids = []
        async for book in subscription:
            bids.append(book.best_bid)
            for _ in range(turns):
                await asyncio.sleep(0)
        return bids[1:]

    monkeypatch.setattr(lockstep, "MAX_UNREAD", 200)
    async with (
        served(journal, "--lockstep", "--subscriptions", 3) as addresses,
        Client(addresses["tcp"]) as client,
    ):
        euro, yen = [await client.subscribe(pair) for pair in PAIRS]
        forgotten = await client.subscribe("EUR/USD", depth=1)
        slow, quick = await asyncio.gather(read(euro, 3), read(yen, 0))
        assert (slow, quick) == (list(range(2, TICKS + 1, 2)), list(range(1, TICKS, 2)))
        assert forgotten.latest.best_bid == TICKS
        with pytest.raises(Unavailable, match="went unread"):
            await anext(forgotten)


async def test_a_backtest_is_told_if_the_replay_breaks_off(journal):
    async with contextlib.AsyncExitStack() as stack:
        async with served(journal, "--lockstep", "--subscriptions", 2, "--speed", 0.1) as addresses:
            client = await stack.enter_async_context(Client(addresses["tcp"]))
            euro, _ = [await client.subscribe(pair) for pair in PAIRS]
            bids = [(await anext(euro)).best_bid for _ in range(3)]
        with pytest.raises(Unavailable, match="did not reach its end"):
            async for book in euro:
                bids.append(book.best_bid)
    assert bids == [None, *range(2, 2 * len(bids), 2)]


async def test_one_task_that_reads_two_subscriptions_does_not_wait_for_itself(journal, monkeypatch):
    monkeypatch.setattr(lockstep, "PATIENCE_S", 3600)
    async with (
        served(journal, "--lockstep", "--subscriptions", 2) as addresses,
        Client(addresses["tcp"]) as client,
        asyncio.timeout(PATIENCE_S),
    ):
        slow = await client.subscribe("EUR/USD", interval_ms=1000)
        busy = await client.subscribe("USD/JPY")
        assert [(await anext(busy)).best_bid async for _ in slow][:4] == [None, 1, 3, 5]


def test_a_pair_that_the_recording_lacks_is_no_empty_backtest(journal):
    ports = ("--tcp", "127.0.0.1:0", "--http", "127.0.0.1:0")
    command = (sys.executable, "-m", "aggregator", "replay", journal, "--lockstep", *ports)
    done = subprocess.run([*command, "--symbol", "EUR/GBP"], capture_output=True, cwd=ROOT)
    assert (done.returncode, done.stderr) == (2, b"fxagg: the recording has no EUR/GBP\n")


async def test_a_program_for_the_live_daemon_runs_unchanged(journal):
    def backtest(address):
        with BlockingClient(address) as client:
            return list(client.subscribe("EUR/USD", depth=5))

    async with served(journal, "--serve", "--lockstep") as addresses:
        books = await asyncio.to_thread(backtest, addresses["tcp"])
    assert books == list(Replay(journal).books("EUR/USD", depth=5))


async def test_a_fix_client_gets_every_book_and_then_the_news(journal, tmp_path):
    (tmp_path / "secret").write_text("a secret that is long enough")
    clients = [{"name": "pricer", "comp_id": "PRICER", "secret_file": "secret"}]
    (tmp_path / "fxagg.toml").write_text(toml({"client": clients}))
    options = ("--subscriptions", 1, "--fix", "127.0.0.1:0", "--config", tmp_path / "fxagg.toml")
    async with served(journal, "--lockstep", *options) as addresses:
        for first in (2, TICKS):  # the second comes after the end
            streams = await asyncio.open_connection(*addresses["fix"].split(":"))
            with contextlib.closing(Peer(*streams, "PRICER", "FXAGG")) as peer:
                peer.send("35=A|98=0|108=30|141=Y|554=a secret that is long enough")
                await peer.expect("A")
                peer.send(
                    "35=V|262=a|263=1|264=0|265=0|1021=2|267=2|269=0|269=1|146=1|55=EUR/USD|"
                    "167=FXSPOT|1300=D|63=0"
                )
                bids = list(range(first, TICKS + 1, 2))
                refreshes = [await peer.expect("W") for _ in range(len(bids) + (first == 2))]
                assert [int(each[270]) for each in refreshes if 270 in each] == bids
                assert (await peer.expect("B"))[148] == "end of recording"
                peer.send("35=5")
                await peer.expect("5")


async def test_a_replay_that_conflates_also_says_when_it_is_over(journal):
    async with (
        served(journal, "--serve", "--wait", "--speed", 0) as addresses,
        subscriber(addresses["tcp"]) as client,
    ):
        [messages] = await read_views(client, [{"symbol": "EUR/USD"}], "end")
    assert messages[-1]["bids"][0][0] == str(TICKS)
