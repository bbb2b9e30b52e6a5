"""Real nodes and real NATS servers, killed and frozen while simulated LPs tick."""

import asyncio
import contextlib
import json
import signal

import pytest

from aggregator.client import Client
from feeds.sim.lineup import FeedSpec
from feeds.sim.server import Simulator
from tests.support.api import Api
from tests.support.daemon import DaemonProcess, config_tables, daemon, feed_table, subscriber
from tests.support.lp import ScriptedLp, eventually
from tests.support.nats import NatsServer, cluster_table, frozen

PAIR = "EUR/USD"
DEADLINE_MS = 1000
FEEDS = (
    FeedSpec("alpha"),
    FeedSpec("ecn", originators=("X", "Y")),
    FeedSpec("bravo", updates="snapshot"),
)


class Watch:
    """Keeps every by-LP book that a subscriber is sent."""

    def __init__(self, client):
        self.books = []
        self._reading = asyncio.create_task(self._read(client))

    async def _read(self, client):
        self.books.append(await client.subscribe(PAIR, view="by_lp"))
        async for line in client.reader:
            if (message := json.loads(line))["type"] == "book":
                self.books.append(message)

    def rows(self):
        return (self.books[-1]["bids"], self.books[-1]["offers"]) if self.books else None

    def feeds(self, index=-1):
        book = self.books[index] if self.books else {"bids": []}
        return {lp.partition(":")[0] for _, _, lp in book["bids"]}

    def close(self):
        self._reading.cancel()


class Desk:
    """Node `a` is a process, with two feeds. Node `b` holds one of those too, and one of its own.

    The gateway has none. `alone` is a daemon with every feed and no cluster, for comparison.
    """

    def __init__(self, deadline_ms):
        self._deadline_ms = deadline_ms

    async def open(self, stack, folder):
        enter = stack.enter_async_context
        self._stack = stack
        self.server = await enter(NatsServer())
        self.sim = await enter(Simulator(symbols=[PAIR], rate=20, feeds=FEEDS))
        tables = self.sim.feed_tables()
        self.only_a, self.shared, self.only_b = (table["name"] for table in tables)
        self._a = folder / "a.toml", config_tables(*tables[:2], cluster=self._table("a"))
        await self.start_a()
        self.b = await enter(daemon(*tables[1:], cluster=self._table("b")))
        self.gateway = await enter(daemon(cluster=self._table("gateway")))
        self.alone = await self.watch((await enter(daemon(*tables))).node)
        self.at_b, self.at_gateway = (
            await self.watch(self.b.node),
            await self.watch(self.gateway.node),
        )
        await self.converge()

    async def start_a(self):
        self.a = await self._stack.enter_async_context(DaemonProcess(*self._a))

    def _table(self, name):
        return cluster_table(name, self.server, deadline_ms=self._deadline_ms)

    async def watch(self, node):
        watch = Watch(await self._stack.enter_async_context(subscriber(node.addresses["tcp"])))
        self._stack.callback(watch.close)
        return watch

    async def converge(self, *more):
        """Wait until every node has the books of the single one, which are what the LPs show."""
        self.sim.pause()
        showing = self.sim.showing(PAIR)
        assert all(showing)
        watches = (self.alone, self.at_b, self.at_gateway, *more)
        await eventually(lambda: all(each.rows() == showing for each in watches), "equal books")
        self.sim.resume()

    async def shows(self, watch, *feeds):
        await eventually(lambda: watch.feeds() == set(feeds), f"just {feeds}")

    async def keeps_ticking(self, watch):
        seen = len(watch.books)
        await eventually(lambda: len(watch.books) > seen + 5, "more ticks")

    def check_nothing_was_doubled(self):
        """A simulated LP quotes a price once, so a repeated row is a second copy of its feed."""
        for watch in (self.at_b, self.at_gateway):
            assert any(book["bids"] for book in watch.books)
        for book in (*self.at_b.books, *self.at_gateway.books):
            rows = [(price, lp) for price, _, lp in (*book["bids"], *book["offers"])]
            assert len(rows) == len(set(rows)), book


@pytest.fixture
async def desk(request, tmp_path):
    """A slow machine can miss the usual deadline, so a test waits for what must come in the end."""
    each = Desk(getattr(request, "param", DEADLINE_MS))
    async with contextlib.AsyncExitStack() as stack:
        await each.open(stack, tmp_path)
        yield each
        each.check_nothing_was_doubled()


async def test_a_killed_nodes_feeds_go_unless_a_standby_has_them_and_return_with_it(desk):
    desk.a.process.kill()
    for watch in (desk.at_b, desk.at_gateway):
        await desk.shows(watch, desk.shared, desk.only_b)
        await desk.keeps_ticking(watch)

    await desk.start_a()
    await desk.converge(await desk.watch(desk.a))


async def test_a_frozen_nodes_feeds_go_and_return_when_it_thaws(desk):
    at_a = await desk.watch(desk.a)
    with frozen(desk.a):
        for watch in (desk.at_b, desk.at_gateway):
            await desk.shows(watch, desk.shared, desk.only_b)
    await desk.converge(at_a)


# A link that was given up by chance would lose the goodbye.
@pytest.mark.parametrize("desk", [60_000], ids=["long_deadline"], indirect=True)
async def test_a_node_that_is_stopped_says_so_and_exits_0(desk):
    desk.a.process.send_signal(signal.SIGTERM)
    assert await desk.a.process.wait() == 0

    status = desk.gateway.node.status_sections["cluster"]
    await eventually(lambda: [peer["state"] for peer in status()["peers"]] == ["left", "live"])
    await desk.shows(desk.at_gateway, desk.shared, desk.only_b)
    assert "Traceback" not in "".join(desk.a.log)


async def test_with_the_server_killed_local_feeds_carry_on_and_a_restart_mends_all(desk):
    await desk.server.kill()
    await desk.shows(desk.at_gateway)
    await desk.shows(desk.at_b, desk.shared, desk.only_b)
    await desk.keeps_ticking(desk.at_b)

    await desk.server.start()
    await desk.converge()


async def test_with_the_server_frozen_local_feeds_carry_on_and_nothing_old_follows(desk):
    at_a = await desk.watch(desk.a)
    old_bids, _ = desk.sim.showing(PAIR)
    with frozen(desk.server):
        await desk.shows(desk.at_gateway)
        await desk.shows(desk.at_b, desk.shared, desk.only_b)
        await desk.keeps_ticking(desk.at_b)
        await eventually(
            lambda: any(row not in desk.sim.showing(PAIR)[0] for row in old_bids), "a price to go"
        )
        desk.sim.pause()
        # A node that had yet to read its LPs' last prices would be right to send the ones before.
        for watch, other in ((at_a, desk.only_b), (desk.at_b, desk.only_a)):
            own = desk.sim.showing(PAIR, without=[other])
            await eventually(lambda watch=watch, own=own: watch.rows() == own, "the last prices")
        # Whatever the server holds must be past the deadline. A longer wait does no harm.
        await asyncio.sleep(DEADLINE_MS / 1000)
        thawed = len(desk.at_gateway.books)
    current = desk.sim.showing(PAIR)
    await desk.converge()

    for side, rows in zip(("bids", "offers"), current, strict=True):
        shown = {tuple(row) for book in desk.at_gateway.books[thawed:] for row in book[side]}
        assert shown == set(map(tuple, rows)) != set()


async def test_a_node_stops_cleanly_while_its_server_is_frozen(desk):
    with frozen(desk.server):
        desk.a.process.send_signal(signal.SIGTERM)
        assert await desk.a.process.wait() == 0
    assert "Traceback" not in "".join(desk.a.log)


async def test_the_client_library_fails_over_to_the_next_node(desk):
    addresses = [desk.a.addresses["tcp"], desk.gateway.node.addresses["tcp"]]
    async with Client(addresses) as client:
        books = await client.subscribe(PAIR, view="by_lp")

        def feeds():
            return {row.lp.partition(":")[0] for row in books.latest.bids}

        await eventually(lambda: len(feeds()) == 3)
        assert client.address == addresses[0]
        desk.a.process.kill()
        await eventually(lambda: feeds() == {desk.shared, desk.only_b})
        assert client.address == addresses[1]


async def test_a_stalled_server_holds_back_the_sender_and_not_the_ticks():
    entries = "".join(f"|269=0|270=1.{n:04}|271=1000000|278={n:0200}" for n in range(1, 1000))
    async with NatsServer() as server, ScriptedLp() as lp:
        # With so long a deadline the link is not given up, so only conflation bounds what waits.
        table = cluster_table("a", server, deadline_ms=60_000)
        async with (
            daemon(feed_table(lp.address), cluster=table) as running,
            subscriber(running.node.addresses["tcp"]) as client,
        ):
            peer = await lp.log_on()
            request = (await peer.expect("V"))[262]
            status = running.node.status_sections["cluster"]
            await eventually(lambda: status()["connected"])
            await client.subscribe(depth=1)
            with frozen(server):
                peer.send(f"35=W|262={request}|268=999{entries}")
                for size in range(1, 301):
                    peer.send(f"35=X|262={request}|268=1|279=0|269=0|278=top|270=1.5|271={size}")
                    await client.until(lambda book, s=size: book["bids"][0][1] == str(s))
                metrics = await Api(running.node.addresses["http"]).metrics()
                # Each update is of 250 kB, so all 300 would be 75 MB.
                assert metrics['fxagg_cluster_bytes_total{direction="sent"}'] < 20e6

            async with (
                daemon(cluster=cluster_table("gateway", server)) as gateway,
                subscriber(gateway.node.addresses["tcp"]) as far,
            ):
                far.send(op="subscribe", id="a", symbol=PAIR, depth=1)
                await far.until(lambda book: book["bids"] == [["1.5", "300", 1]])
            peer.close()
