import asyncio
import contextlib
import random

import pytest

from tests.support.desk import open_desk
from tests.support.lp import eventually
from tests.support.readers import WIRES, client_frame, pack, reader

every_wire = pytest.mark.parametrize("wire", WIRES)

BAD_OPTIONS = [
    ({"symbol": "GBP/NOK"}, "unknown_symbol", "GBP/NOK"),
    ({"symbol": "\x1b[2J"}, "unknown_symbol", "\\x1b[2J"),
    ({"tenor": "9M"}, "unknown_symbol", "EUR/USD@9M"),
    ({"tenor": "a b"}, "bad_request", "not a tenor"),
    ({"symbol": "EUR/USD@1M", "tenor": "2M"}, "bad_request", "different tenors"),
    ({"symbol": "x" * 1000}, "bad_request", "symbol"),
    ({"op": "buy"}, "bad_request", "buy"),
    ({"dpeth": 5}, "bad_request", "dpeth"),
    ({"depth": -1}, "bad_request", "depth"),
    ({"depth": 2**62}, "bad_request", "depth"),
    ({"depth": True}, "bad_request", "depth"),
    ({"depth": 1, "size": "1m"}, "bad_request", "not both"),
    ({"size": "1e999999999"}, "bad_request", "size"),
    ({"size": "nan"}, "bad_request", "size"),
    ({"size": -5}, "bad_request", "size"),
    ({"interval_ms": 1001}, "bad_request", "interval_ms"),
    ({"lps": []}, "bad_request", "lps"),
    ({"lps": "a"}, "bad_request", "lps"),
    ({"book": "single_ticket", "view": "aggregated"}, "bad_request", "never added up"),
    ({"view": "bands"}, "bad_request", "needs amounts"),
    ({"amounts": ["1m"]}, "bad_request", "bands"),
    ({"view": "bands", "amounts": ["1m"], "updates": "delta"}, "bad_request", "delta"),
    ({"view": "bands", "amounts": ["0"]}, "bad_request", "above zero"),
    ({"view": "bands", "amounts": list(range(1, 40))}, "limit", "server.max_amounts"),
    ({"op": "price", "amount": "lots"}, "bad_request", "amount"),
    ({"op": "price", "amount": "1m", "symbol": "GBP/NOK"}, "unknown_symbol", "GBP/NOK"),
]
NONSENSE = [
    b"hello",
    b"[]",
    b"{}",
    b'{"op":"subscribe","id":1,"symbol":"\xff"}',
    b'{"op":"subscribe","id":1,"symbol":"\\ud800"}',
    b'{"op":"subscribe","id":1,"symbol":"EURUSD","depth":1e999}',
    b'{"op":"ping","id":' + b"9" * 9000 + b"}",
    b'{"x":' + b"[" * 60_000,
    b"\x81\xa1x" + b"\x91" * 60_000,
    b"\x82" + pack("op") + pack("subscribe") + pack("amounts") + b"\xdd\xff\xff\xff\xff",
]


@every_wire
async def test_a_bad_request_gets_an_error_that_names_the_cause_and_the_connection_stays(wire):
    async with open_desk() as desk, reader(desk, wire) as client:
        for options, code, cause in BAD_OPTIONS:
            error = await client.ask(**{"op": "subscribe", "id": 7, "symbol": "EURUSD"} | options)
            assert (error["type"], error["id"], error["code"]) == ("error", 7, code), options
            assert cause in error["message"]
        for payload in NONSENSE:
            client.send_raw(payload)
            assert (await client.next())["code"] == "bad_request", payload[:60]
        assert not desk.node.hub.channels
        await client.subscribe()
        assert (await client.ask(op="status", id="a"))["code"] == "duplicate_id"
        assert (await client.ask(op="unsubscribe", id="b"))["code"] == "unknown_id"


@every_wire
async def test_mangled_requests_are_answered_and_touch_nobody_else(wire):
    rng = random.Random(wire)
    request = {"op": "subscribe", "symbol": "EURUSD", "size": "1m", "lps": ["a"], "id": "x"}
    async with open_desk() as desk, reader(desk, wire) as client, reader(desk) as other:
        await other.subscribe()
        good = pack(request) if client.binary else repr(request).replace("'", '"').encode()
        for _ in range(300):
            mangled = bytearray(good)
            mangled[rng.randrange(len(good))] = rng.randrange(11, 256)
            client.send_raw(bytes(mangled))
        answers = [each for each in await client.drain() if each["type"] != "book"]
        assert len(answers) == 300
        desk.quote("a", [("1.1", 1)])
        assert (await other.next())["seq"] == 2


@every_wire
async def test_an_oversized_request_is_refused_by_the_name_of_its_limit(wire):
    async with open_desk(server={"max_request_bytes": 200}) as desk:
        for size in (201, 300_000):
            async with reader(desk, wire) as client:
                client.send_raw(b"x" * 200)
                assert (await client.next())["code"] == "bad_request"
                client.send_raw(b"x" * size)
                error = await client.next()
                assert error["code"] == "limit"
                assert "server.max_request_bytes (200)" in error["message"]
                assert await client.next() is None


async def test_a_line_that_never_ends_is_refused():
    async with open_desk() as desk, reader(desk) as client:
        client.writer.write(b"x" * 70_000)
        assert (await client.next())["code"] == "limit"


async def test_a_broken_websocket_frame_closes_the_connection_and_frees_its_channels():
    async with open_desk() as desk, reader(desk, "ws-json") as client:
        await client.subscribe()
        client.writer.write(client_frame(0x83, b""))
        assert await client.next() is None
        assert client.close_code == 1002
        assert not desk.node.hub.channels


@pytest.mark.parametrize("wire", ["tcp-json", "ws-json"])
async def test_a_connection_that_never_speaks_is_told_why_and_closed(hand_clock, wire):
    async with open_desk(server={"hello_timeout_ms": 20_000}) as desk, reader(desk, wire) as spoke:
        await spoke.drain()
        async with reader(desk, wire) as silent:
            await eventually(lambda: len(desk.node.connections) == 2)
            await hand_clock.run(19_500)
            assert not desk.node.counts[wire.partition("-")[0], "timeout"]
            await hand_clock.run(1000)
            error = await silent.next()
            assert error["code"] == "timeout"
            assert "server.hello_timeout_ms" in error["message"]
            assert await silent.next() is None
        assert await spoke.drain() == []


@pytest.mark.parametrize("wire", ["tcp-json", "ws-json"])
async def test_connections_past_the_limit_are_refused_until_one_leaves(wire):
    async with open_desk(server={"max_connections": 2}) as desk, reader(desk) as first:
        await first.drain()
        async with reader(desk, "ws-msgpack"), reader(desk, wire) as third:
            assert "server.max_connections" in (await third.next())["message"]
            assert await third.next() is None
        await eventually(lambda: len(desk.node.connections) == 1)
        async with reader(desk, wire) as fourth:
            await fourth.subscribe()
        assert desk.node.counts[wire.partition("-")[0], "limit"] == 1


async def test_ten_thousand_subscriptions_can_be_sent_unread_and_one_more_is_refused():
    async with open_desk() as desk:
        async with reader(desk) as client:
            client.stall()
            for number in range(10_001):
                client.send(op="subscribe", id=number, symbol="EURUSD", depth=number)
            await client.writer.drain()
            client.wake()
            *granted, refusal = await client.drain()
            assert len(granted) == 20_000
            assert "server.max_subscriptions" in refusal["message"]
        await eventually(lambda: not desk.node.hub.channels)


async def test_subscribers_that_vanish_in_the_middle_of_ticks_break_nothing():
    async with open_desk() as desk, reader(desk) as steady, contextlib.AsyncExitStack() as stack:
        doomed = [await stack.enter_async_context(reader(desk, wire)) for wire in WIRES]
        for client in (steady, *doomed):
            await client.subscribe()
        for client in doomed:
            client.writer.transport.abort()
        for turn in range(1, 31):
            desk.quote("a", [("1.1", turn)])
            if turn % 5 == 0:
                await asyncio.sleep(0)
        assert [book["seq"] for book in await steady.drain()] == list(range(2, 32))
