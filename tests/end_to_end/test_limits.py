"""Each limit, at its default, takes what is at it and refuses one more by its setting's name."""

import asyncio
import contextlib
import json
import resource
import socket

from tests.support.api import until
from tests.support.confined import bid, confined
from tests.support.daemon import subscriber
from tests.support.fix_desk import Client, request
from tests.support.lp import PATIENCE_S
from tests.support.readers import reader

MIB = 1 << 20


async def refused(running, setting):
    """The stream is withdrawn and requested again, and the log says why."""
    await running.daemon.logged(setting)
    await running.bids(0)
    await running.await_request("tried")
    running.send(bid("again"))
    await running.bids(1)


@contextlib.asynccontextmanager
async def fix_client(running, comp_id="CLIENT"):
    host, port = running.fix.rsplit(":", 1)
    client = Client(*await asyncio.open_connection(host, port), comp_id, "FXAGG")
    with contextlib.closing(client):
        yield client


async def test_a_fix_message_has_up_to_a_mebibyte(tmp_path):
    async with confined(tmp_path) as running:
        peer = running.peers["tried"]

        def message(id, length):
            seq = peer.seq
            spare = length - len(
                peer.message(running.incremental([bid(id, more="58=" + "x" * 10**6)]))
            )
            return peer.message(
                running.incremental([bid(id, more="58=" + "x" * (10**6 + spare))]), seq
            )

        peer.writer.write(message(1, MIB))
        await running.bids(1)
        # Its head is enough to refuse it.
        peer.writer.write(message(2, MIB + 1)[:40])
        await running.daemon.logged(f"max_message_bytes ({MIB})")
        await running.bids(0)


async def test_a_stream_has_up_to_10000_entries_with_ids_of_up_to_256_bytes(tmp_path):
    async with confined(tmp_path) as running:
        for first in range(0, 10_000, 2000):
            running.send(*(bid(f"{n:0256}", n + 1) for n in range(first, first + 2000)))
        await running.bids(10_000)
        running.send(bid("one more"))
        await refused(running, "max_entries")
        running.send(bid("x" * 257))
        await refused(running, "max_id_bytes (256)")


async def test_a_feed_has_up_to_1000_originators(tmp_path):
    async with confined(tmp_path) as running:
        running.send(*(bid(n, more=f"282=O{n}") for n in range(1000)))
        await running.bids(1000)
        running.send(bid("one more", more="282=another"))
        await refused(running, "max_originators")


async def test_a_request_has_up_to_64_kibibytes_on_every_endpoint(tmp_path):
    async with confined(tmp_path) as running:
        for wire in ("tcp-json", "ws-json"):
            async with reader(running, wire) as client:
                client.send_raw(b'{"op":"ping"}'.ljust(64 * 1024))
                assert (await client.next())["type"] == "pong"
                client.send_raw(b'{"op":"ping"}'.ljust(64 * 1024 + 1))
                assert "server.max_request_bytes (65536)" in (await client.next())["message"]
                assert await client.next() is None

        async with fix_client(running) as client:
            await client.log_on()
            logout = await client.ask("35=1|112=" + "x" * 64 * 1024, "5")
            assert "server.max_request_bytes (65536)" in logout[58]

        path = "/api/lps/tried/enable"
        assert (await running.api.post(path, data=b"{}".ljust(64 * 1024)))[0] == 200
        code, answer = await running.api.post(path, data=b"{}".ljust(64 * 1024 + 1))
        assert code == 413
        assert "server.max_request_bytes (65536)" in answer["message"]


async def test_there_are_up_to_1000_connections_of_all_kinds_together(tmp_path):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    async with confined(tmp_path) as running, contextlib.AsyncExitStack() as crowd:
        for _ in range(999):
            last = await crowd.enter_async_context(subscriber(running.tcp))
            last.send(op="ping")
        assert (await last.next())["type"] == "pong"
        for wire in ("tcp-json", "ws-json"):
            async with reader(running, wire) as client:
                assert "server.max_connections" in (await client.next())["message"]
        async with fix_client(running) as client:
            assert await client.last_words() == []
            await running.daemon.logged("refused: over server.max_connections (1000)")
        await running.carries_on()

        last.writer.close()
        await running.api.status(lambda status: len(status["subscribers"]) == 999)
        async with reader(running) as client:
            await client.subscribe()


async def test_a_connection_has_up_to_10000_subscriptions(tmp_path):
    async with confined(tmp_path) as running:
        async with subscriber(running.tcp) as client:
            for number in range(10_001):
                client.send(op="subscribe", id=number, symbol="EUR/USD", depth=number)
            while (reply := await client.next())["type"] != "error":
                pass
            assert reply["id"] == 10_000
            assert "server.max_subscriptions" in reply["message"]
            await running.carries_on()

        async with fix_client(running) as client:
            await client.log_on()
            for number in range(10_001):
                client.send(request(id=number))
            # A client that falls behind gets its books later, so the refusal can overtake them.
            replies = []
            async with asyncio.timeout(PATIENCE_S):
                while len(replies) <= 10_000:
                    replies += await client.drained()
            replies += await client.drained()
            *books, refusal = sorted(replies, key=lambda reply: reply.type == "Y")
            assert sorted(int(book[262]) for book in books) == list(range(10_000))
            assert refusal[262] == "10000"
            assert "server.max_subscriptions (10000)" in refusal[58]


async def test_a_subscriber_that_reads_nothing_is_conflated_and_dropped_after_10_s(tmp_path):
    async with confined(tmp_path) as running:
        host, port = running.tcp.rsplit(":", 1)
        with socket.create_connection((host, port), PATIENCE_S) as stalled:
            stalled.sendall(json.dumps({"op": "subscribe", "id": 1, "symbol": "EUR/USD"}).encode())
            stalled.sendall(b"\n")
            running.send(*(bid(n, n + 1) for n in range(2000)))

            async def tick():
                running.send(bid(0, 1, running.peers["tried"].seq))
                return await running.api.metrics()

            events = 'fxagg_subscriber_events_total{endpoint="tcp",event="%s"}'
            seen = await until(tick, lambda seen: seen[events % "conflated"])
            assert not seen[events % "dropped"]
            await until(tick, lambda seen: seen[events % "dropped"])
            await running.daemon.logged("read nothing for server.stall_timeout_ms (10000)")
