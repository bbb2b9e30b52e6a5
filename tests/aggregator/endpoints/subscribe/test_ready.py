import pytest

from tests.support.api import Api, clients
from tests.support.desk import open_desk
from tests.support.lp import eventually
from tests.support.readers import WIRES, reader

NO_FEED = {"type": "ready", "id": None, "ready": False, "reason": "no feed is up"}


@pytest.mark.parametrize("wire", WIRES)
async def test_ready_follows_the_feed_as_readyz_does(wire):
    async with open_desk() as desk, reader(desk, wire) as client:
        api, feed = Api(desk.http), desk.node.feeds["lp"]
        assert await client.ask(op="ready") == NO_FEED
        assert await api.request("GET", "/readyz") == (503, "no feed is up\n")

        peer = await desk.lp.log_on()
        await eventually(lambda: feed.state == "up")
        answer = await client.ask(op="ready", id="r")
        assert answer == {"type": "ready", "id": "r", "ready": True, "reason": ""}
        assert await api.request("GET", "/readyz") == (200, "ok\n")

        peer.close()
        await eventually(lambda: feed.state != "up")
        assert await client.ask(op="ready", id=7) == NO_FEED | {"id": 7}


async def test_ready_needs_a_token_where_there_are_clients(monkeypatch):
    async with open_desk(client=clients(monkeypatch, narrow={"symbols": ["EUR/USD"]})) as desk:
        async with reader(desk) as client:
            assert (await client.ask(op="ready"))["code"] == "unauthorized"
        async with reader(desk, token="narrow-token") as client:
            assert await client.ask(op="ready") == NO_FEED
