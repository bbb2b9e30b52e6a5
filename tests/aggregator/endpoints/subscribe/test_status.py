import asyncio

import pytest

from tests.support.api import clients, venue
from tests.support.daemon import subscriber
from tests.support.desk import open_desk
from tests.support.lp import PATIENCE_S
from tests.support.readers import reader


class Board:
    """What a status subscriber knows."""

    def __init__(self, client):
        self.client, self.known = client, {}

    async def shows(self, name, state, symbol=None):
        """Wait for a feed, or an LP in a pair, to be in a state, and return the reason."""
        async with asyncio.timeout(PATIENCE_S):
            while self.known.get((name, symbol), {}).get("state") != state:
                message = await self.client.next()
                for row in message.get("feeds", []) + message.get("lps", []):
                    self.known[row.get("lp") or row["feed"], row.get("symbol")] = row
        return self.known[name, symbol]["reason"]


async def test_status_tells_of_lps_and_feeds_coming_and_going_with_the_reason():
    async with venue() as ebs, subscriber(ebs.node.addresses["tcp"]) as client:
        client.send(op="status", id="s")
        board = Board(client)
        await board.shows("ebs", "up")
        await board.shows("ebs:B", "live", "EUR/USD")

        ebs.quote("EUR/USD", {"A": ("1.2", "1.1"), "C": ("1.1", "1.2")})
        assert await board.shows("ebs:A", "held", "EUR/USD") == "self_crossed"
        assert await board.shows("ebs:B", "gone", "EUR/USD") == "no_prices"
        await board.shows("ebs:C", "live", "EUR/USD")
        ebs.quote("EUR/USD", {"C": ("1,1", "1.2")})
        assert await board.shows("ebs:C", "gone", "EUR/USD") == "stream_down"
        ebs.peer.send("35=5|58=end of day")
        ebs.peer.writer.close()
        assert await board.shows("ebs:B", "gone", "USD/JPY") == "feed_down"
        assert board.known["ebs", None]["state"] != "up"


async def test_a_late_subscriber_gets_the_whole_picture_and_changes_follow_alone():
    async with open_desk() as desk, reader(desk) as early, reader(desk, "ws-msgpack") as late:
        peer = await desk.lp.log_on()
        desk.quote("a", [("1.1", 1)])
        early.send(op="status", id=1)
        await Board(early).shows("lp", "up")
        await late.ask(op="status", id=1)
        whole = await late.next()
        row = {"symbol": "EUR/USD", "tenor": "SP", "book": "sweepable", "reason": ""}
        assert (whole["full"], whole["lps"]) == (True, [{"lp": "a", "state": "live"} | row])
        assert whole["feeds"] == [{"feed": "lp", "state": "up", "reason": ""}]
        desk.quote("b", [("1.1", 1)])
        change = await late.next()
        assert (change["full"], change["feeds"]) == (False, [])
        assert change["lps"] == [{"lp": "b", "state": "live"} | row]
        peer.close()


async def test_an_lp_of_another_node_that_pulls_its_prices_is_not_said_to_be_down():
    async with open_desk() as desk, reader(desk) as client:
        desk.quote("far:A", [("1.1", 1)])
        desk.quote("far:B", [("1.1", 1)])
        client.send(op="status", id=1)
        board = Board(client)
        await board.shows("far:B", "live", "EUR/USD")
        desk.stream("far:B").close()
        desk.quote("far:A")
        assert await board.shows("far:A", "gone", "EUR/USD") == "no_prices"
        assert await board.shows("far:B", "gone", "EUR/USD") == "feed_down"


@pytest.mark.parametrize("limit", [{}, {"lps": ["ebs:A"]}, {"symbols": ["EUR/USD"]}])
async def test_a_venues_words_reach_only_a_client_that_may_see_every_lp_and_pair(
    monkeypatch, limit
):
    async with (
        venue({"reconnect_min_ms": 60_000}, client=clients(monkeypatch, a=limit)) as ebs,
        subscriber(ebs.node.addresses["tcp"]) as client,
    ):
        client.send(op="hello", token="a-token")
        client.send(op="status", id="s")
        ebs.peer.send("35=5|58=B has no credit in USD/JPY")
        board = Board(client)
        await board.shows("ebs", "down")
        assert ("no credit" in board.known["ebs", None]["reason"]) == (not limit)
