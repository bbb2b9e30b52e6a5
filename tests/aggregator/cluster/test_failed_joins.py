"""A join that takes many slices, over a real NATS server, with a fault in the middle of it."""

import asyncio
import contextlib
from itertools import combinations, count
from types import SimpleNamespace

import pytest

from tests.support.api import Api, until
from tests.support.daemon import DaemonProcess, config_tables, daemon, feed_table, subscriber
from tests.support.lp import ScriptedLp, eventually
from tests.support.nats import NatsServer, cluster_table, frozen, proxy
from tests.support.rig import shown

PAIRS = ["/".join(pair) for pair in combinations(["EUR", "GBP", "AUD", "NZD", "USD", "CHF"], 2)]
ROWS = 200
BOOK = "".join(f"|269=0|278={n:040}|270=1.{n:03}|271=1000000" for n in range(1, ROWS + 1))


@pytest.fixture
async def origin(tmp_path):
    """A feed node whose books take six slices."""
    async with NatsServer() as server, ScriptedLp() as lp:
        feed = feed_table(lp.address, symbols=PAIRS)
        tables = config_tables(feed, cluster=cluster_table("a", server))
        async with DaemonProcess(tmp_path / "a.toml", tables) as node:
            peer = await lp.log_on()
            requests = [(await peer.expect("V"))[262] for _ in PAIRS]
            for request in requests:
                peer.send(f"35=W|262={request}|268={ROWS}{BOOK}")
            await Api(node.addresses["http"]).status(
                lambda status: [each["state"] for each in status["streams"]] == ["live"] * 15
            )
            yield SimpleNamespace(server=server, node=node, peer=peer, requests=requests)
            peer.close()


@contextlib.asynccontextmanager
async def joiner(origin, passes, **settings):
    """Yield a function that gives the gateway's bids for each pair, and the gateway's API."""
    async with (
        proxy(origin.server, passes) as through,
        daemon(cluster=cluster_table("gateway", through, **settings)) as running,
    ):
        node = running.node

        def bids():
            node.hub.publish_now()
            return [shown(node.market, node.hub.now(), pair)[0] for pair in PAIRS]

        yield bids, Api(node.addresses["http"])


async def test_a_lost_slice_is_asked_for_again(origin):
    slices = count(1)

    def passes(subject):
        return ".images." not in subject or next(slices) != 2

    async with joiner(origin, passes) as (bids, _):
        await eventually(lambda: [len(each) for each in bids()] == [ROWS] * len(PAIRS))
    assert next(slices) > 6


async def test_a_lost_change_withdraws_what_has_come_and_the_join_still_ends_right(origin):
    seen, first = [], PAIRS.index(min(PAIRS))

    def passes(subject):
        """Let one slice through, and no more until a change to a pair in it has been lost."""
        if (kind := subject.split(".")[2]) == "beat":
            return True
        seen.append(kind)
        if seen == ["images"]:
            origin.peer.send(f"35=X|262={origin.requests[first]}|268=1|279=2|278={ROWS:040}")
        return seen == ["images"] or "changes" in seen[:-1]

    async with joiner(origin, passes) as (bids, api):
        rows = [ROWS - (n == first) for n in range(len(PAIRS))]
        await eventually(lambda: [len(each) for each in bids()] == rows)
        assert (await api.metrics())["fxagg_cluster_gaps_total"] >= 1


async def test_a_node_that_is_killed_half_way_leaves_no_price(origin):
    slices = count(1)

    def passes(subject):
        return ".images." not in subject or next(slices) <= 2

    async with joiner(origin, passes, deadline_ms=1000) as (bids, _):
        await eventually(lambda: any(bids()))
        assert not all(bids())
        origin.node.process.kill()
        await eventually(lambda: not any(bids()))


async def test_a_gateway_that_wakes_from_a_freeze_withdraws_before_it_shows_more(origin, tmp_path):
    tables = config_tables(cluster=cluster_table("gateway", origin.server))
    async with (
        DaemonProcess(tmp_path / "gateway.toml", tables) as gateway,
        subscriber(gateway.addresses["tcp"]) as client,
    ):
        client.send(op="subscribe", id="a", symbol=PAIRS[0], depth=1)
        await client.until(lambda book: book["bids"])
        with frozen(gateway):
            for size in range(1, 9):
                origin.peer.send(
                    f"35=X|262={origin.requests[0]}|268=1|279=1|278={ROWS:040}|271={size}"
                )
                await asyncio.sleep(0.1)
            origin_api = Api(origin.node.addresses["http"])
            await until(
                lambda: origin_api.get(f"/api/book?symbol={PAIRS[0]}"),
                lambda b: b["bids"][0][1] == "8",
            )
        assert (await client.until(bool))["bids"] == []
        assert (await client.until(lambda book: book["bids"]))["bids"] == [["1.2", "8", 1]]
