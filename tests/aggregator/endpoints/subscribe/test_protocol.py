import asyncio
import json

import pytest

from book.holds import Hold
from book.lp import Lp
from book.records import BID, SECOND, Instant, StreamEntry
from feeds.runtime import clock
from tests.support.api import Api
from tests.support.desk import open_desk
from tests.support.lp import PATIENCE_S, eventually
from tests.support.readers import WIRES, pack, reader

every_wire = pytest.mark.parametrize("wire", WIRES)


@every_wire
async def test_a_book_follows_subscribed_and_then_each_change(wire):
    async with open_desk() as desk, reader(desk, wire) as client:
        assert (await client.subscribe("eur-usd", depth=1))["state"] == "empty"
        desk.quote("a", [("1.08501", 3_000_000)], [("1.08504", "0.5")], date=20261229)
        book = await client.next()
        assert book.pop("time_ns") >= book.pop("recv_ns") > 0
        binary = "msgpack" in wire
        assert book == {
            "type": "book",
            "channel": 1,
            "seq": 2,
            "symbol": "EUR/USD",
            "tenor": "SP",
            "book": "sweepable",
            "view": "aggregated",
            "state": "ok",
            "value_date": "2026-12-29",
            "bids": [[1_085_010_000, 3 * 10**14, 1] if binary else ["1.08501", "3000000", 1]],
            "offers": [[1_085_040_000, 5 * 10**7, 1] if binary else ["1.08504", "0.5", 1]],
        }
        desk.quote("b", [("1.08", 1)])
        assert await client.ask(op="unsubscribe", id="a") == {"type": "unsubscribed", "id": "a"}
        desk.quote("a")
        assert await client.drain() == []


async def test_hello_gives_the_protocol_and_for_msgpack_the_scales():
    async with open_desk() as desk, reader(desk) as plain, reader(desk, "tcp-msgpack") as binary:
        assert await plain.ask(op="hello", agent="x") == {"type": "hello", "protocol": 1}
        assert (await plain.ask(op="hello", encoding="msgpack"))["code"] == "bad_request"
        assert (binary.hello["price_decimals"], binary.hello["size_decimals"]) == (9, 8)


async def test_a_total_past_int64_is_sent_as_digits_in_msgpack():
    async with open_desk() as desk, reader(desk, "tcp-msgpack") as client:
        for lp in "abc":
            desk.quote(lp, [("1", 9 * 10**10)])
        assert (await client.subscribe())["bids"] == [[10**9, str(27 * 10**18), 3]]


async def test_requests_can_be_split_at_any_byte_and_follow_hello_at_once():
    frame = pack({"op": "ping", "id": 1})
    data = b'\r\n{"op":"hello","encoding":"msgpack"}\r\n' + len(frame).to_bytes(4) + frame
    data += b'{"op":"ping","id":2}\n'
    async with open_desk() as desk:
        for pieces in ([data], [bytes([byte]) for byte in data]):
            async with reader(desk) as client:
                for piece in pieces:
                    client.writer.write(piece)
                    await asyncio.sleep(0.001)
                assert (await client.next())["type"] == "hello"
                client.binary = True
                assert [(await client.next())["id"] for _ in "12"] == [1, 2]


async def test_equal_requests_share_a_channel_that_goes_with_its_last_subscriber():
    async with open_desk() as desk:
        async with reader(desk) as one, reader(desk, "ws-msgpack") as two:
            first = await one.subscribe("EURUSD", depth=5)
            again = await one.subscribe("EUR/USD", id=2, depth=5, view="aggregated", tenor="spot")
            other = await two.subscribe("eur_usd", depth=5)
            assert first["channel"] == again["channel"] == other["channel"]
            await one.ask(op="unsubscribe", id="a")
            desk.quote("a", [("1.1", 1)])
            assert [book["seq"] for book in await one.drain()] == [2]
            await two.drain()
            await two.ask(op="status", id="s")
        await eventually(lambda: not desk.node.connections)
        assert not desk.node.hub.channels
        assert not desk.node.hub.topics
        assert {bool(book.audience) for book in desk.node.market.books.values()} == {False}


async def test_books_that_change_together_reach_each_of_their_subscribers():
    async with open_desk() as desk, reader(desk) as client:
        await client.subscribe("EUR/USD", id=1)
        await client.subscribe("EUR/USD", id=2, view="by_lp")
        await client.subscribe("USD/JPY", id=3)
        desk.quote("a", [("1.1", 1)], publish=False)
        desk.quote("a", [("150", 1)], symbol="USD/JPY")
        bids = [book["bids"] for book in await client.drain()]
        assert bids == [[["1.1", "1", 1]], [["1.1", "1", "a"]], [["150", "1", 1]]]


@pytest.mark.usefixtures("steady_clock")
async def test_an_interval_holds_changes_back_but_never_a_withdrawal():
    async with open_desk() as desk, reader(desk) as client:
        await client.subscribe(interval_ms=1000)
        for price in ("1.1", "1.2", "1.3"):
            desk.quote("a", [(price, 1)])
        assert (await client.next())["bids"][0][0] == "1.1"
        assert (await client.next())["bids"][0][0] == "1.3"
        channel = next(iter(desk.node.hub.channels.values()))
        desk.stream("a").hold(Hold.STALE)
        desk.node.hub.publish_now()
        assert channel.view.state == "empty"
        assert (await client.next())["state"] == "empty"


async def test_instruments_lists_what_can_be_subscribed_to():
    async with open_desk() as desk, reader(desk) as client:
        listed = (await client.ask(op="instruments", id=1))["instruments"]
        names = [(each["symbol"], each["tenor"]) for each in listed]
        assert names == [("EUR/USD", "1M"), ("EUR/USD", "SP"), ("USD/JPY", "SP")]
        assert listed[0]["books"] == ["single_ticket", "sweepable"]
        assert (await client.subscribe("EUR/USD@1M"))["tenor"] == "1M"


async def test_an_idle_connection_gets_heartbeats_on_every_wire():
    async def hear_one(desk, wire):
        async with reader(desk, wire) as client:
            return await client.any()

    async with open_desk() as desk:
        heard = await asyncio.gather(*(hear_one(desk, wire) for wire in WIRES))
    assert heard == [{"type": "heartbeat"}] * len(WIRES)


@every_wire
async def test_stopping_sends_shutdown_and_then_closes(wire):
    async with open_desk() as desk, reader(desk, wire) as client:
        await client.subscribe()
        await desk.daemon.stop()
        assert await client.next() == {"type": "shutdown"}
        assert await client.next() is None
        assert client.close_code == (1001 if client.websocket else None)


async def test_both_listeners_serve_on_unix_sockets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    server = {"tcp": f"unix:{folder}/t", "http": f"unix:{folder}/h"}
    async with open_desk(server=server) as desk:
        desk.quote("a", [("1.1", 1)])
        for wire in ("tcp-json", "ws-json"):
            async with reader(desk, wire) as client:
                assert (await client.subscribe())["bids"] == [["1.1", "1", 1]]
    assert not list(folder.iterdir())


async def test_a_peer_that_has_finished_writing_still_gets_its_books():
    async with open_desk() as desk:
        async with reader(desk) as client:
            client.writer.write(
                json.dumps({"op": "subscribe", "id": 1, "symbol": "EURUSD"}).encode()
            )
            client.writer.write_eof()
            await client.until(lambda book: book["state"] == "empty")
            desk.quote("a", [("1.1", 1)])
            assert (await client.next())["bids"] == [["1.1", "1", 1]]
        await eventually(lambda: not desk.node.connections)
        async with reader(desk) as client:
            client.send(op="ping")
            client.writer.write_eof()
            assert [await client.next(), await client.next()] == [
                {"type": "pong", "id": None},
                None,
            ]


async def test_a_websocket_ping_is_answered_and_a_stray_pong_is_not():
    async with open_desk() as desk, reader(desk, "ws-json") as client:
        client.writer.write(b"\x8a\x80\0\0\0\0" + b"\x89\x82\0\0\0\0hi")
        await asyncio.wait_for(client.reader.readuntil(b"\x8a\x02hi"), PATIENCE_S)
        assert await client.drain() == []
        assert not desk.node.counts["ws", "bad_request"]


@pytest.mark.usefixtures("steady_clock")
async def test_deletes_that_empty_an_lp_or_a_side_do_not_wait_for_the_interval():
    async with open_desk() as desk, reader(desk) as client:
        desk.quote("a", [("1.1", 1), ("1.0", 1)], [("1.3", 1)])
        desk.quote("b", [("1.2", 1)])
        await client.subscribe(interval_ms=1000)
        (channel,) = desk.node.hub.channels.values()
        desk.quote("b", [("1.2", 2)])
        desk.quote("a", [("1.1", 1)], [("1.3", 1)])
        assert channel.seq == 2
        desk.quote("b")
        assert channel.seq == 3
        desk.quote("a", [("1.1", 1)])
        assert (channel.seq, channel.view.state) == (4, "one_sided")


@pytest.mark.usefixtures("steady_clock")
async def test_an_lp_left_with_only_an_entry_of_no_size_does_not_wait_for_the_interval():
    async with open_desk() as desk, reader(desk) as client:
        desk.quote("a", [("1.1", 1)])
        desk.quote("b", [("1.2", 1)])
        await client.subscribe(interval_ms=1000)
        (channel,) = desk.node.hub.channels.values()
        desk.quote("b", [("1.2", 2)])
        desk.quote("b", [("1.2", 0)])
        assert channel.seq == 3


@pytest.mark.parametrize("asking", ["price", "subscribe", "http"])
async def test_a_request_that_overtakes_a_late_timer_gets_no_expired_price(asking):
    async with open_desk() as desk, reader(desk) as client:
        hub, now = desk.node.hub, clock.now()
        stream, expiry = desk.stream("a"), now.wall + 3600 * SECOND
        stream.put(StreamEntry(b"1", BID, 10**9, 10**8, "a", expires_ns=expiry), Lp("a"))
        stream.commit(now.wall, now.mono)
        hub.publish(now)
        assert (await client.ask(op="price", symbol="EURUSD", amount=1))["bid"]["sweep"]
        hub.now = lambda: Instant(expiry, clock.now().mono)
        if asking == "price":
            assert not (await client.ask(op="price", symbol="EURUSD", amount=1))["bid"]["sweep"]
        elif asking == "subscribe":
            assert (await client.subscribe())["bids"] == []
        else:
            assert (await Api(desk.http).get("/api/book?symbol=EURUSD"))["bids"] == []
