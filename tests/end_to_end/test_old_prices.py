"""A real daemon that is stopped or flooded does not publish the past as new."""

import asyncio
import contextlib
import signal
import ssl
import time
from decimal import Decimal

import pytest

from tests.support.api import Api, until
from tests.support.certificates import Authority
from tests.support.daemon import DaemonProcess, config_tables, feed_table, subscriber
from tests.support.lp import ScriptedLp
from tests.support.wire import timestamp

PAUSE_S = 4


def now_ms():
    return time.monotonic_ns() // 10**6


def stamped(request):
    """A snapshot whose bid's size is the time at which it was sent."""
    return f"35=W|262={request}|268=1|269=0|270=1.1|271={now_ms()}"


@contextlib.asynccontextmanager
async def connected(folder, count, tls=False):
    """Yield a daemon, and each LP's peer with the id of its request."""
    context, settings = None, {}
    if tls:
        authority = Authority(folder)
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(authority.issue("127.0.0.1"))
        settings = {"tls": True, "tls_verify": False}
    async with contextlib.AsyncExitStack() as stack:
        lps = [await stack.enter_async_context(ScriptedLp(context)) for _ in range(count)]
        feeds = [feed_table(lp.address, f"lp{n}", **settings) for n, lp in enumerate(lps)]
        process = DaemonProcess(folder / "fxagg.toml", config_tables(*feeds))
        running = await stack.enter_async_context(process)
        peers = [await lp.log_on() for lp in lps]
        yield running, [(peer, (await peer.expect("V"))[262]) for peer in peers]


@contextlib.asynccontextmanager
async def in_background(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def tick(peers):
    while True:
        for peer, request in peers:
            peer.send(stamped(request))
        await asyncio.sleep(0.02)


@pytest.mark.parametrize("tls", [False, True])
async def test_after_a_pause_nothing_old_is_published_or_priced(tmp_path, tls):
    async with (
        connected(tmp_path, 12, tls) as (running, peers),
        in_background(tick(peers)),
        subscriber(running.addresses["tcp"]) as watcher,
        subscriber(running.addresses["tcp"]) as engine,
    ):
        await watcher.subscribe(view="by_lp")
        await watcher.until(lambda book: len(book["bids"]) == 12)
        engine.send(op="ping", id=0)
        await engine.next()
        running.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(1)
        # Whatever was written before the stop, or was being written, is no publication after it.
        with contextlib.suppress(TimeoutError):
            while await asyncio.wait_for(watcher.reader.readline(), 0.2):
                pass
        engine.send(op="price", id=1, symbol="EUR/USD", amount="1")
        peers[0][0].writer.close()
        await asyncio.sleep(PAUSE_S - 1)
        woke_ms = now_ms()
        running.process.send_signal(signal.SIGCONT)

        answer = await engine.next()
        assert (answer["type"], "lp0" in str(answer)) == ("price", False)
        books = [await watcher.next()]
        while len(books[-1]["bids"]) != 11:
            books.append(await watcher.next())
        # The stop may have come between the last look at the clock and a write.
        rows = [row for book in books[len(books[0]["bids"]) == 12 :] for row in book["bids"]]
        assert "lp0" not in {row[2] for row in rows}
        assert min(int(row[1]) for row in rows) > woke_ms - 1000
        await running.logged("paused for")
        assert (await Api(running.addresses["http"]).metrics())["fxagg_pauses_total"] >= 1


async def flood(peer, request, sent_ms):
    """Send snapshots of 400 entries as fast as the socket takes them, stamped ever further back.

    A test cannot outrun the daemon, so this stands for an LP whose queue to us keeps growing.
    """
    entries = "".join(f"|269=0|270=1.{n:04}|271=1" for n in range(399))
    began_ms, began_ns = now_ms(), time.time_ns()
    peer.mute = True
    while True:
        sent_ms[0] = began_ms + (now_ms() - began_ms) // 10
        body = f"35=W|262={request}|268=400|269=0|270=2|271={sent_ms[0]}{entries}"
        peer.send(body, sent=timestamp(began_ns + (sent_ms[0] - began_ms) * 10**6))
        await peer.writer.drain()
        await asyncio.sleep(0)


async def test_a_feed_that_falls_behind_is_held_and_says_so_and_recovers(tmp_path):
    async with (
        connected(tmp_path, 2) as (running, (flooder, bystander)),
        subscriber(running.addresses["tcp"]) as watcher,
    ):
        api, sent_ms = Api(running.addresses["http"]), [0]
        await watcher.subscribe(view="by_lp", depth=1, lps=["lp0"])
        async with in_background(flood(*flooder, sent_ms)):
            async with in_background(tick([bystander])):
                books = [await watcher.until(lambda book: book["bids"])]
                while books[-1]["bids"]:
                    books.append(await watcher.next())
                first, last = books[0], books[-2]
                sent_apart_ms = Decimal(last["bids"][0][1]) - Decimal(first["bids"][0][1])
                assert (last["recv_ns"] - first["recv_ns"]) // 10**6 - sent_apart_ms < 3000
                await running.logged("over max_behind_ms")
                await api.status(lambda s: [f["behind"] for f in s["feeds"]] == [True, False])
                assert (await api.metrics())['fxagg_feed_behind{feed="lp0"}'] == 1
                await until(lambda: api.request("GET", "/readyz"), lambda got: got[0] == 200)
            bystander[0].close()
            await until(lambda: api.request("GET", "/readyz"), lambda got: "behind" in str(got))
        async with in_background(tick([flooder])):
            await watcher.until(lambda book: book["bids"] and book["bids"][0][0] == "1.1")
            await until(lambda: api.request("GET", "/readyz"), lambda got: got[0] == 200)
