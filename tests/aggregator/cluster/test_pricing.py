"""Crosses, pools and entries on a gateway, over a real NATS server."""

from tests.support.api import Api, clients, until, venue
from tests.support.daemon import daemon, feed_table, subscriber
from tests.support.nats import NatsServer, cluster_table

CROSS = [{"symbol": "EUR/JPY", "via": "USD"}]


async def test_a_gateway_has_the_origins_crosses_and_entries_and_says_when_they_have_gone():
    async with (
        NatsServer() as server,
        daemon(cluster=cluster_table("gateway", server), cross=CROSS) as gateway,
        subscriber(gateway.node.addresses["tcp"]) as early,
    ):
        # It cannot know yet which way round the pair is quoted.
        assert (await early.subscribe("JPY/USD"))["state"] == "empty"
        async with venue(cluster=cluster_table("a", server), cross=CROSS) as origin:
            assert (await early.until(lambda book: book["bids"]))["inverted"]
            api = Api(gateway.node.addresses["http"])
            for query in ("EUR/USD", "EUR/JPY", "JPY/EUR&via=USD&exclude_lps=ebs:A"):
                path = f"/api/book?view=entries&symbol={query}"
                here = await until(lambda path=path: api.get(path), lambda book: book["bids"])
                there = await origin.api.get(path)
                assert (here["bids"], here["offers"]) == (there["bids"], there["offers"])
                assert all(row[6] and row[7] for row in here["bids"])
        await early.until(lambda book: book.get("reason") == "feed_down")


async def test_a_gateway_tells_a_client_only_of_the_pairs_that_its_own_feeds_have(monkeypatch):
    narrow = clients(monkeypatch, narrow={"lps": ["ebs"]})
    feeds = feed_table("127.0.0.1:1", "ebs"), feed_table("127.0.0.1:1", "bank", symbols=["GBPUSD"])
    async with (
        NatsServer() as server,
        daemon(*feeds, cluster=cluster_table("a", server)),
        daemon(cluster=cluster_table("gateway", server), client=narrow) as gateway,
    ):
        api = Api(gateway.node.addresses["http"], "narrow-token")
        status = await api.status(lambda status: status["books"])
        assert [book["symbol"] for book in status["books"]] == ["EUR/USD"]
        assert len(gateway.node.hub.offered()) == 2
