import pytest

from tests.support.daemon import subscriber
from tests.support.desk import open_desk
from tests.support.lp import eventually


@pytest.mark.internal_error
@pytest.mark.parametrize("view", [{}, {"view": "bands", "amounts": ["1"]}])
async def test_a_channel_that_fails_costs_only_its_own_subscribers(monkeypatch, view):
    async with open_desk() as desk, subscriber(desk.tcp) as hurt, subscriber(desk.tcp) as spared:
        for symbol in ("EUR/USD", "USD/JPY"):
            desk.quote("a", [(1, 1)], symbol=symbol)
        hurt.send(op="subscribe", id=1, symbol="EUR/USD", **view)
        assert (await hurt.next())["type"] == "subscribed"
        assert (await hurt.next())["state"] == "one_sided"
        assert (await spared.subscribe("USD/JPY"))["bids"]
        monkeypatch.setattr("aggregator.channels.book_encoder.iso_date", lambda _: 1 / 0)
        desk.quote("a", [(2, 1)], date=20261229, publish=False)
        desk.quote("a", symbol="USD/JPY")
        assert (await spared.next())["state"] == "empty"
        assert b'"channel"' not in await hurt.reader.read()
        await eventually(lambda: len(desk.node.hub.channels) == 1)


@pytest.mark.internal_error
async def test_a_request_that_meets_a_mistake_of_ours_closes_its_connection(monkeypatch):
    async with open_desk() as desk, subscriber(desk.tcp) as client:
        monkeypatch.setattr(desk.node.hub.offers, "books", lambda _: 1 / 0)
        client.send(op="instruments")
        await eventually(lambda: desk.node.counts["tcp", "dropped"] and not desk.node.connections)
