"""Given several nodes, the client leaves one that is up but not ready for one that is."""

from decimal import Decimal

from aggregator.client import Client
from tests.support.client import first, line_to
from tests.support.desk import open_desk
from tests.support.lp import eventually


async def test_it_starts_on_the_first_node_that_is_ready():
    async with open_desk() as one, open_desk() as two:
        two.quote("a", [("1.2", 1)])
        async with Client([one.tcp, "127.0.0.1:1", two.tcp]) as client:
            assert (await client.price("EURUSD", 1)).bid.sweep.vwap == Decimal("1.2")
            await eventually(lambda: not one.node.connections)


async def test_it_leaves_a_node_whose_last_feed_is_lost():
    async with open_desk() as one, open_desk() as two:
        peer = await one.lp.log_on()
        request = await peer.expect("V")
        peer.send(f"35=W|262={request[262]}|268=1|269=0|270=1.1|271=1")
        await eventually(lambda: one.node.feeds["lp"].state == "up")
        two.quote("a", [("1.2", 1)])
        async with Client([one.tcp, two.tcp]) as client:
            books = await client.subscribe("EURUSD")
            assert client.address == one.tcp
            peer.close()
            await first(books, lambda book: book.best_bid == Decimal("1.2"))
            assert client.address == two.tcp
            await eventually(lambda: not one.node.connections)


async def test_it_keeps_its_link_while_no_node_is_ready():
    async with open_desk() as one, open_desk() as two, Client([one.tcp, two.tcp]) as client:
        books = await client.subscribe("EURUSD")
        await eventually(lambda: two.node.counts["tcp", "connected"] == 2, "a second look")
        assert (client.address, books.latest.reason) == (one.tcp, "feed_down")
        assert one.node.counts["tcp", "connected"] == 1
        two.quote("a", [("1.2", 1)])
        await first(books, lambda book: book.bids)
    await eventually(lambda: not (one.node.connections or two.node.connections))


async def test_a_node_that_is_too_old_to_say_is_kept():
    async with open_desk() as old, open_desk() as new, line_to(old.tcp) as line:
        new.quote("a", [("1.2", 1)])
        line.rewrite = lambda data: data.replace(b'"op":"ready"', b'"op":"unheard_of"')
        async with Client([line.address, new.tcp]) as client:
            await eventually(lambda: line.requests.count(b"ready") >= 2)
            assert (client.address, old.node.counts["tcp", "bad_request"] > 0) == (
                line.address,
                True,
            )
