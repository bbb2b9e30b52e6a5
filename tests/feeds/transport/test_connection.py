"""How a connection shares the loop when its LP floods."""

import asyncio
import os
import socket
from itertools import count, pairwise

import pytest

from book.market import Market
from book.records import Instant
from feeds.feed import Feed
from feeds.runtime import clock
from feeds.settings.feed import read_feed
from feeds.transport.connection import SLICE_BYTES, Connection
from feeds.transport.read_scheduler import TURN_NS, ReadScheduler
from tests.support.certificates import Authority
from tests.support.lp import ScriptedLp, eventually
from tests.support.rig import shown

FLOOD = 20_000
PRICE = "35=X|262={}|268=1|279=0|269=0|278=a|270=1.085|271={}"


@pytest.fixture
def slow_clock(monkeypatch):
    """Each reading is a turn later than the last, as on a host that manages one slice a turn."""
    start, readings = clock.now(), count()
    monkeypatch.setattr(
        clock, "now", lambda: Instant(start.wall, start.mono + next(readings) * TURN_NS)
    )


async def subscribed(lp, tls=None):
    market = Market()
    table = {"name": "lp", "sender_comp_id": "ME", "target_comp_id": "LP", "symbols": ["eurusd"]}
    feed = Feed(read_feed(table | {"probe_after_ms": 0}), market)
    connection = Connection(feed, ReadScheduler(market.take_changed))
    host, port = lp.address.split(":")
    await asyncio.get_running_loop().create_connection(lambda: connection, host, port, ssl=tls)
    connection.start(None, None)
    peer = await lp.log_on()
    return market, feed, connection, peer, (await peer.expect("V"))[262]


@pytest.mark.parametrize("tls", [False, True], ids=["plain", "tls"])
@pytest.mark.parametrize("flood", [PRICE, "35=0|58={}{}"], ids=["prices", "heartbeats"])
async def test_a_flood_is_taken_a_turn_at_a_time_and_none_is_lost(slow_clock, tmp_path, flood, tls):
    authority = Authority(tmp_path)
    async with ScriptedLp(ssl=authority.server_context() if tls else None) as lp:
        market, feed, connection, peer, request = await subscribed(
            lp, authority.client_context() if tls else None
        )
        messages = [peer.message(flood.format(request, n)) for n in range(1, FLOOD)]
        peer.writer.write(b"".join([*messages, peer.message(PRICE.format(request, FLOOD))]))
        scanner = feed.session.scanner
        seen = [scanner.frames]
        while scanner.next_seq < peer.seq:
            await asyncio.sleep(0)
            seen.append(scanner.frames)

        # A turn can end the last read, and another begin the next, in one round of the loop.
        assert max(b - a for a, b in pairwise(seen)) <= 2 * (SLICE_BYTES // len(messages[0]) + 1)
        assert shown(market, clock.now()) == ([("1.085", str(FLOOD), "lp")], [])
        connection.abort("the test is over")


async def test_what_is_left_of_a_flood_is_dropped_with_its_connection(slow_clock):
    async with ScriptedLp() as lp:
        market, feed, connection, peer, request = await subscribed(lp)
        scanner = feed.session.scanner
        peer.writer.write(b"".join(peer.message(PRICE.format(request, n)) for n in range(FLOOD)))
        while scanner.frames < 10:
            await asyncio.sleep(0)
        connection.abort("cut")
        taken = scanner.frames
        await eventually(connection.ended.is_set)
        assert scanner.frames == taken < FLOOD
        assert shown(market, clock.now()) == ([], [])


@pytest.mark.parametrize("tls", [False, True], ids=["plain", "tls"])
async def test_a_logout_that_ends_a_burst_is_read_though_the_lp_hangs_up(
    slow_clock, monkeypatch, tmp_path, tls
):
    monkeypatch.setattr("feeds.transport.connection.SLICE_BYTES", 256)
    authority = Authority(tmp_path)
    async with ScriptedLp(ssl=authority.server_context() if tls else None) as lp:
        market, feed, connection, peer, request = await subscribed(
            lp, authority.client_context() if tls else None
        )
        burst = [peer.message(PRICE.format(request, n)) for n in range(100)]
        peer.writer.write(b"".join([*burst, peer.message("35=5|58=end of day")]))
        # With no close_notify, and no wait for ours.
        fileno = peer.writer.get_extra_info("socket").fileno()
        with socket.socket(fileno=os.dup(fileno)) as lps_end:
            lps_end.shutdown(socket.SHUT_WR)
        await eventually(connection.ended.is_set)
        assert feed.reason == "logged out by the peer: end of day"
        assert feed.session.scanner.next_seq == peer.seq
        assert shown(market, clock.now()) == ([], [])
