"""The daemon when file descriptors run short, and when there are none."""

import asyncio
import contextlib
import json
import os
import resource
import signal
import time
from itertools import count

from tests.support.confined import bid, confined
from tests.support.daemon import subscriber
from tests.support.lp import eventually
from tests.support.readers import reader
from tests.support.recorded import replayed


def limit_descriptors(running, most):
    hard = resource.prlimit(running.pid, resource.RLIMIT_NOFILE)[1]
    resource.prlimit(running.pid, resource.RLIMIT_NOFILE, (most, hard))


def leave_none(running):
    in_use = running.descriptors()
    limit_descriptors(running, next(number for number in count() if number not in in_use))


async def test_subscribers_cannot_take_the_descriptors_that_feeds_and_operators_need(tmp_path):
    async with confined(tmp_path) as running, contextlib.AsyncExitStack() as crowd:
        limit_descriptors(running, 64)
        for address in (running.tcp, running.fix) * 50:
            await crowd.enter_async_context(subscriber(address))
        for wire in ("tcp-json", "ws-json"):
            async with reader(running, wire) as client:
                assert (
                    "limit of 64 open files; raise LimitNOFILE" in (await client.next())["message"]
                )
        assert (await running.api.post("/api/lps/other/enable"))[0] == 200

        for _ in range(50):
            last = await crowd.enter_async_context(subscriber(running.http))
        assert b"503 Service Unavailable" in await last.reader.readline()
        running.peers["tried"].close()
        await running.log_on("tried")
        await running.carries_on()

        await crowd.aclose()
        await eventually(lambda: len(running.descriptors()) < 32)
        async with reader(running) as client:
            await client.subscribe()


async def test_with_none_left_prices_flow_and_all_else_recovers_once_there_are_some(tmp_path):
    journal = {"directory": "journal", "flush_ms": 10, "rotate_mb": 1}
    feed = {"reset_on_logon": False}
    numbers = tmp_path / "fxagg.state" / "sequence-tried.json"
    async with confined(tmp_path, feed=feed, journal=journal) as running:
        await eventually(lambda: any((tmp_path / "journal").glob("*")))
        leave_none(running)
        for address in (running.tcp, running.http, running.fix):
            async with subscriber(address) as client:
                with contextlib.suppress(ConnectionError):
                    assert await client.reader.read() == b""
        # A loop that spun on its listeners would never sleep, and would use all the time it got.
        began, spent, looks = time.monotonic(), running.cpu_s(), []
        await asyncio.sleep(0.5)
        await eventually(lambda: looks.append(running.asleep()) or looks[-10:] == [True] * 10)
        assert running.cpu_s() - spent < 0.3 * (time.monotonic() - began)

        # Not even a descriptor that it closes can be had again.
        limit_descriptors(running, 3)
        running.daemon.process.send_signal(signal.SIGHUP)
        await running.daemon.logged("reload refused")
        for _ in range(5):
            running.send(bid(1, more=f"58={os.urandom(300_000).hex()}"))
        await running.daemon.logged("Too many open files; prices go on")
        for _ in range(10_000):
            running.peers["tried"].send("35=0")
        await running.daemon.logged("cannot save sequence numbers")
        await running.carries_on()

        limit_descriptors(running, 1024)
        await running.daemon.logged("journal: recording again")
        await eventually(lambda: json.loads(numbers.read_text())["next_in"] > 10_000)
        running.send(bid(2))
        await running.bids(2)
    assert len(replayed(tmp_path / "journal")["EUR/USD", "SP", "sweepable"][2]) == 2


async def test_a_feed_that_finds_no_descriptor_tries_again(tmp_path):
    async with confined(tmp_path) as running:
        limit_descriptors(running, 3)
        running.peers["tried"].close()
        await running.daemon.logged("Too many open files; next try")
        await running.carries_on()
        limit_descriptors(running, 1024)
        await running.log_on("tried")
        running.send(bid(1))
        await running.bids(1)


async def test_a_reload_allows_the_descriptors_that_it_needs_or_says_that_it_cannot(tmp_path):
    async with confined(tmp_path) as running:
        resource.prlimit(running.pid, resource.RLIMIT_NOFILE, (100, 500))
        running.daemon.process.send_signal(signal.SIGHUP)
        await running.daemon.logged("500 open files is too low for server.max_connections (1000)")
        assert resource.prlimit(running.pid, resource.RLIMIT_NOFILE) == (500, 500)
