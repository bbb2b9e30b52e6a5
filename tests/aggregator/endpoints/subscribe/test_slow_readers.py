import asyncio

import pytest

from tests.support.desk import open_desk, tls_for
from tests.support.lp import PATIENCE_S, eventually
from tests.support.readers import reader

CASES = [("tcp-json", False), ("tcp-json", True), ("ws-msgpack", False), ("ws-json", True)]


def setting(tmp_path, tls, **server):
    if not tls:
        return server, {}
    keys, authority = tls_for(tmp_path)
    return server | keys, {"ssl": authority.client_context()}


def stall_at_the_socket(client):
    """TLS would go on reading into its own buffer, unless that is told to hold next to nothing."""
    if hasattr(client.writer.transport, "set_read_buffer_limits"):
        client.writer.transport.set_read_buffer_limits(high=2, low=1)
    client.stall()


@pytest.mark.parametrize(("wire", "tls"), CASES)
async def test_a_stalled_reader_costs_the_others_nothing_and_wakes_to_the_latest(
    tmp_path, wire, tls
):
    server, options = setting(tmp_path, tls)
    async with (
        open_desk(server=server) as desk,
        reader(desk, **options) as steady,
        reader(desk, wire, **options) as stalled,
    ):
        await steady.subscribe()
        await stalled.subscribe()
        stall_at_the_socket(stalled)
        for turn in range(1, 601):
            desk.deep_quote(turn)
            assert (await steady.next())["seq"] == turn + 1

        stalled.wake()
        books = await stalled.drain()
        assert books[-1]["seq"] == 601
        # Whatever the daemon and both kernels held for it is in these books.
        assert len(books) * stalled.last_size < 300_000
        assert desk.node.counts[wire.partition("-")[0], "conflated"] == 600 - len(books)
        desk.deep_quote(601)
        assert (await stalled.next())["seq"] == 602


@pytest.mark.parametrize(("wire", "tls"), CASES)
async def test_a_reader_that_stays_stalled_is_dropped_and_counted(tmp_path, caplog, wire, tls):
    server, options = setting(tmp_path, tls, stall_timeout_ms=200)
    async with open_desk(server=server) as desk, reader(desk, wire, **options) as stalled:
        await stalled.subscribe()
        stall_at_the_socket(stalled)
        for turn in range(1, 300):
            desk.deep_quote(turn)
            await asyncio.sleep(0)
        await eventually(lambda: not desk.node.connections)
        assert desk.node.counts[wire.partition("-")[0], "dropped"] == 1
        assert not desk.node.hub.channels
        assert "server.stall_timeout_ms" in caplog.text


@pytest.mark.parametrize("wire", ["tcp-json", "ws-json"])
async def test_requests_from_a_stalled_reader_wait_and_a_stop_does_not(wire):
    async with open_desk() as desk, reader(desk, wire) as stalled:
        desk.deep_quote(1)
        stalled.stall()
        for number in range(1000):
            stalled.send(op="subscribe", id=number, symbol="EURUSD")
        (session,) = await eventually(lambda: [c for c in desk.node.connections if c.behind])
        # Requests that did not wait would be answered, one or more in each round trip.
        async with reader(desk) as other:
            for _ in range(200):
                await other.drain()
        assert session.subscription_count() < 200
        async with asyncio.timeout(PATIENCE_S):
            await desk.daemon.stop()
        assert not desk.node.hub.channels


@pytest.mark.parametrize("tls", [False, True])
async def test_a_burst_of_websocket_requests_of_any_size_is_answered_in_order(tmp_path, tls):
    server, options = setting(tmp_path, tls)
    async with open_desk(server=server) as desk, reader(desk, "ws-json", **options) as client:
        for number in range(300):
            lps = [f"lp{each}" for each in range(1 if number % 50 else 3000)]
            client.send(op="price", id=number, symbol="EURUSD", amount=1, lps=lps)
        assert [answer["id"] for answer in await client.drain()] == list(range(300))
