"""The connection to NATS: order, slices, and servers that misbehave."""

import asyncio
import contextlib

import pytest

from aggregator.cluster import link
from aggregator.cluster.link import LinkError, NatsLink
from aggregator.config.cluster import ClusterSettings
from tests.support.lp import eventually
from tests.support.nats import NatsServer, plain_client

SETTINGS = ClusterSettings(node="a", servers=(), deadline_ms=60_000)
GREETING = b'INFO {"max_payload":1000}\r\n'


@contextlib.asynccontextmanager
async def linked(url, received=lambda messages: None):
    each = NatsLink(SETTINGS, url, received)
    try:
        await each.open(["x.*", "y"])
        yield each
    finally:
        await each.close()


@contextlib.asynccontextmanager
async def server_that_says(*pieces, greeting=GREETING):
    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            writer.write(greeting)
            await reader.readline()
            writer.write(b"PONG\r\n")
            for piece in pieces:
                writer.write(piece)
                await asyncio.sleep(0.001)
            await reader.read()

    async with await asyncio.start_server(serve, "127.0.0.1") as server:
        yield f"nats://127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def test_a_flood_comes_whole_and_in_order_over_many_turns(monkeypatch):
    monkeypatch.setattr(link, "TURN_NS", 0)
    sent = [((b"x.1", b"y")[n % 2], b"\r\nMSG %d " % n * (n % 300)) for n in range(3000)]
    handfuls = []
    async with NatsServer() as server, linked(server.url, handfuls.append) as ours:
        await ours.drain()
        async with plain_client(server) as other:
            for subject, payload in sent:
                other.publish(subject.decode(), payload)
            await eventually(lambda: sum(map(len, handfuls)) == len(sent))
    assert [message for handful in handfuls for message in handful] == sent
    assert max(sum(len(payload) for _, payload in each) for each in handfuls) < 40_000


async def test_what_is_sent_reaches_others_and_does_not_come_back():
    received = []
    async with NatsServer() as server, linked(server.url, received.extend) as ours:
        async with plain_client(server) as other:
            other.subscribe("x.*")
            other.publish("x.ready", b"")
            await other.next()
            await ours.send([("x.1", b"one"), ("x.2", b"")])
            assert [await other.next() for _ in "12"] == [("x.1", b"one"), ("x.2", b"")]
        await ours.drain()
    assert {subject for subject, _ in received} <= {b"x.ready"}


async def test_a_message_may_come_a_byte_at_a_time():
    said, received = b"PING\r\nMSG y 1 reply 4\r\na\r\nb\r\n", []
    async with (
        server_that_says(*(bytes([byte]) for byte in said)) as url,
        linked(url, received.extend) as ours,
    ):
        await eventually(lambda: received)
        assert (received, ours.max_payload) == ([(b"y", b"a\r\nb")], 1000)


@pytest.mark.parametrize(
    "said",
    [b"HTTP/1.1 400\r\n", b"MSG y 1 -5\r\n", b"MSG y 1 999999999\r\n", b"x" * 70_000],
    ids=["another protocol", "negative size", "huge size", "endless line"],
)
async def test_rubbish_ends_the_link(said):
    async with server_that_says(said) as url, linked(url) as ours:
        assert await ours.ended == "the server does not speak NATS"


@pytest.mark.parametrize("said", [b"SSH-2.0-x\r\n", b"INFO {\r\n", b"INFO {}\r\n"])
async def test_a_server_with_no_proper_greeting_is_refused(said):
    async with server_that_says(greeting=said) as url:
        with pytest.raises(LinkError, match="does not speak NATS"):
            async with linked(url):
                pass


async def test_a_message_that_comes_before_tls_is_not_believed():
    received = []
    said = b'INFO {"max_payload":1000,"tls_required":true}\r\nMSG y 1 1\r\nx\r\n'
    async with server_that_says(greeting=said) as url:
        with pytest.raises(LinkError, match="does not speak NATS"):
            async with linked(url, received.extend):
                pass
    assert received == []
