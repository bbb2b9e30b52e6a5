import asyncio
import decimal
import json
import random
import socket
import subprocess
import sys
import time
from datetime import date
from decimal import Decimal

import pytest

from aggregator.client import BlockingClient, Client, Fill, Refused, Row, Unavailable
from tests.support.api import clients
from tests.support.client import book_message, first, scripted_daemon
from tests.support.desk import open_desk, tls_for
from tests.support.lp import PATIENCE_S, eventually
from tests.support.needs import ROOT

# It also bounds the hello, which goes by real time.
TIMEOUT_S = PATIENCE_S
TIMEOUT_MS = 1000 * TIMEOUT_S
NO_HEARTBEAT = f"no heartbeat for {TIMEOUT_S} s"


async def test_books_prices_and_bands_come_as_exact_decimals_in_any_context():
    async with open_desk() as desk, Client(desk.tcp) as client:
        desk.quote("a", [("1.085000001", "1000000.5")], [("1.0851", 2)], date=20261229)
        with decimal.localcontext(prec=3):
            book = (await client.subscribe("eurusd", view="by_lp", size=Decimal("1E+6"))).latest
            price = await client.price("EUR/USD", "1m")
            bands = (await client.bands("EUR/USD", [1, "5m"])).latest
        assert (book.symbol, book.state, book.value_date) == ("EUR/USD", "ok", date(2026, 12, 29))
        assert book.bids == (Row(Decimal("1.085000001"), Decimal("1000000.5"), 1, "a"),)
        assert price.bid.sweep.vwap == book.best_bid == bands.bands[0].bid.sweep.vwap
        assert (price.bid.sweep.legs[0].entry_id, price.offer) == ("e1", Fill())
        assert bands.bands[1].bid == Fill()
        assert len(await client.instruments()) == 3


async def test_a_book_kept_from_deltas_equals_one_kept_from_snapshots():
    rng = random.Random(1)
    async with open_desk() as desk, Client(desk.tcp) as client:
        wholes = await client.subscribe("EURUSD", view="by_lp", depth=4)
        deltas = await client.subscribe("EURUSD", view="by_lp", depth=4, updates="delta")
        for _ in range(200):
            rows = [(f"1.{rng.randrange(1, 12)}", rng.randrange(1, 3)) for _ in range(4)]
            desk.quote(rng.choice("abc"), rows, [(f"1{price}", size) for price, size in rows])
            await client.instruments()
            assert deltas.latest == wholes.latest
        assert wholes.latest.seq > 100


async def test_a_slow_loop_gets_the_latest_book_even_past_full_buffers(hand_clock):
    # On a real clock, a busy machine would have the client slowed before its socket was full.
    async with open_desk() as desk, Client(desk.tcp) as client:
        books = await client.subscribe("EURUSD")
        for turns in (range(1, 3), range(3, 500)):
            for turn in turns:
                desk.deep_quote(turn)
            hand_clock.block(10)
            assert (await anext(books)).bids[0].size == turn
        assert desk.node.counts["tcp", "conflated"]


async def test_books_go_empty_and_say_why_and_return_when_the_daemon_does(tmp_path_factory):
    server = {"tcp": f"unix:{tmp_path_factory.mktemp('s')}/t"}
    async with Client(server["tcp"], wait=True) as client:
        books, bands = await client.subscribe("EURUSD"), await client.bands("EURUSD", [1])
        assert "nothing is listening" in books.latest.reason
        for price in ("1.1", "1.2"):
            async with open_desk(server=server) as desk:
                desk.quote("a", [(price, 1)])
                assert (await first(books, lambda book: book.bids)).best_bid == Decimal(price)
                await first(bands, lambda each: each.connected)
            lost = await first(books, lambda book: not book.connected)
            assert (lost.state, lost.bids, bool(lost.reason)) == ("disconnected", (), True)
            assert (bands.latest.connected, bands.latest.bands[0].bid) == (False, Fill())
            with pytest.raises(Unavailable):
                await client.price("EURUSD", 1)


async def test_the_client_fails_over_to_the_next_node():
    async with open_desk() as one, open_desk() as two, Client([one.tcp, two.tcp]) as client:
        one.quote("a", [("1.1", 1)])
        two.quote("a", [("1.2", 1)])
        books = await client.subscribe("EURUSD", updates="delta")
        assert (client.address, books.latest.best_bid) == (one.tcp, Decimal("1.1"))
        await one.daemon.stop()
        await first(books, lambda book: book.best_bid == Decimal("1.2"))
        assert client.address == two.tcp
        async with Client([one.tcp, two.tcp]) as late:
            assert late.address == two.tcp


async def test_when_heartbeats_stop_the_book_goes_empty_even_on_a_blocked_loop(hand_clock):
    async with (
        scripted_daemon(book_message(1)) as address,
        Client(address, timeout=TIMEOUT_S) as client,
    ):
        books = await client.subscribe("EURUSD")
        hand_clock.block(TIMEOUT_MS - 1)
        assert books.latest.bids
        hand_clock.block(2)
        assert (books.latest.state, books.latest.bids) == ("disconnected", ())
        with hand_clock.running():
            assert (await asyncio.wait_for(anext(books), PATIENCE_S)).reason == NO_HEARTBEAT


async def test_a_book_that_waited_out_a_blocked_loop_is_not_taken_for_a_sign_of_life(hand_clock):
    writers, unanswered = [], []
    async with (
        scripted_daemon(book_message(1), writers=writers, unanswered=unanswered) as address,
        Client(address, timeout=TIMEOUT_S) as client,
    ):
        books = await client.subscribe("EURUSD")
        writers[0].write(json.dumps(book_message(2, "1.2")).encode() + b"\n")
        hand_clock.block(TIMEOUT_MS + 1)
        hand_clock.ring()
        await eventually(lambda: unanswered == ["ping"], "the client to read the book and doubt it")
        assert books.latest.bids == ()
        following = asyncio.create_task(asyncio.wait_for(anext(books), PATIENCE_S))
        await hand_clock.run(TIMEOUT_MS + 100)
        assert (await following).reason == NO_HEARTBEAT


def test_a_book_is_not_given_when_the_end_of_its_link_is_waiting_behind_it():
    async def next_after_a_block():
        writers = []
        async with (
            scripted_daemon(book_message(1), writers=writers) as address,
            Client(address, timeout=TIMEOUT_S) as client,
        ):
            changes = client.changes([await client.subscribe("EURUSD")])
            with writers[0].get_extra_info("socket").dup() as sock:
                sock.sendall(json.dumps(book_message(2, "1.2")).encode() + b"\n")
                sock.shutdown(socket.SHUT_WR)
            time.sleep(0.02)
            return (await anext(changes))[1]

    # Unlike uvloop, asyncio's own loop reads a socket once in a turn.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        assert runner.run(next_after_a_block()).reason == "the daemon closed the connection"


async def test_a_loop_that_was_blocked_goes_on_over_the_same_link_if_the_daemon_answers(hand_clock):
    async with open_desk() as desk, Client(desk.tcp, timeout=TIMEOUT_S) as client:
        books = await client.subscribe("EURUSD")
        desk.quote("a", [("1.1", 1)])
        hand_clock.block(TIMEOUT_MS + 1)
        hand_clock.ring()
        await eventually(lambda: books.latest.bids)
        # Past the last look that the client gives a silent link.
        await hand_clock.run(100)
        assert (await anext(books)).best_bid == Decimal("1.1")
        assert desk.node.counts["tcp", "connected"] == 1


async def test_what_is_new_to_the_client_is_ignored_but_a_delta_that_skips_is_not():
    newer = book_message(1, extra=1, bids=[["1.1", "1", 2, "more"]])
    async with scripted_daemon({"type": "news"}, newer) as address, Client(address) as client:
        assert (await client.subscribe("EURUSD")).latest.bids == (Row(Decimal("1.1"), 1, 2),)
    skipping = book_message(3, type="delta", prev_seq=2)
    async with scripted_daemon(book_message(1), skipping) as address, Client(address) as client:
        books = await client.subscribe("EURUSD")
        assert "seq 2" in (await first(books, lambda book: not book.connected)).reason


async def test_a_refused_request_raises_and_closing_unsubscribes():
    async with open_desk() as desk, Client(desk.tcp) as client:
        with pytest.raises(Refused, match="GBP/NOK") as refusal:
            await client.subscribe("GBPNOK")
        assert refusal.value.code == "unknown_symbol"
        with pytest.raises(Refused, match="dpeth"):
            await client.subscribe("EURUSD", dpeth=1)
        with pytest.raises(Refused, match="max_request_bytes"):
            await client.subscribe("EURUSD", lps=[f"lp{n}" for n in range(10_000)])
        books, twin = await client.subscribe("EURUSD"), await client.subscribe("EURUSD")
        books.close()
        assert [book async for book in books] == []
        desk.quote("a", [("1.1", 1)])
        await first(twin, lambda book: book.bids)
        assert not books.latest.connected
        twin.close()
        await eventually(lambda: not desk.node.hub.channels)


async def test_tokens_and_certificates_are_checked(tmp_path, monkeypatch):
    server, authority = tls_for(tmp_path)
    trust = authority.client_context()
    async with open_desk(server=server, client=clients(monkeypatch, a={})) as desk:
        with pytest.raises(Refused, match="no client has that token"):
            await Client(desk.tcp, token="b-token", tls=trust, wait=True).connect()
        with pytest.raises(Unavailable, match="CERTIFICATE_VERIFY_FAILED"):
            await Client(desk.tcp, token="a-token", tls=True).connect()
        with pytest.raises(Unavailable):
            await Client(desk.tcp, token="a-token").connect()
        monkeypatch.setenv("FXAGG_TOKEN", "a-token")
        async with Client(desk.tcp, tls=trust) as client:
            books = await client.subscribe("EURUSD")
            await desk.reload(client=clients(monkeypatch, a={"symbols": ["USDJPY"]}))
            await first(books, lambda book: "may not see EUR/USD" in book.reason)
            await desk.reload(client=clients(monkeypatch, a={}))
            await first(books, lambda book: book.connected)


async def test_the_blocking_client_keeps_its_books_current_while_its_user_is_away():
    async with open_desk() as desk:
        client = await asyncio.to_thread(BlockingClient, desk.tcp)
        books = await asyncio.to_thread(client.subscribe, "EURUSD", depth=1)
        for size in range(1, 50):
            desk.quote("a", [("1.1", size)])
        await eventually(lambda: books.latest.seq == 50)
        assert (await asyncio.to_thread(next, books)).bids[0].size == 49
        assert (await asyncio.to_thread(client.price, "EURUSD", 1)).bid.sweep.vwap == Decimal("1.1")
        waiting = asyncio.create_task(asyncio.to_thread(list, books))
        await asyncio.to_thread(client.close)
        assert await waiting == []
        assert not books.latest.connected
        with pytest.raises(Unavailable):
            client.price("EURUSD", 1)
    with pytest.raises(Unavailable, match="nothing is listening"):
        BlockingClient(desk.tcp)


@pytest.mark.parametrize("address", ["host", "host:", "host:99999", "ws://host:1", "unix:", []])
def test_an_address_that_is_none_is_refused_at_once(address):
    with pytest.raises(ValueError, match="address"):
        Client(address)


def test_importing_the_client_loads_no_part_of_the_daemon():
    code = "import sys, aggregator.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    ours = ("aggregator.", "feeds", "book", "aiohttp", "uvloop", "rich", "prometheus")
    assert {".".join(name.split(".")[:2]) for name in loaded if name.startswith(ours)} == {
        "aggregator.client"
    }
