"""The client's records for crosses, inverses and entries, from a real daemon."""

from decimal import Decimal

import pytest

from aggregator.client import Client, EntryRow, Row
from tests.support.desk import open_desk
from tests.support.lp import eventually

M = 1_000_000


@pytest.mark.parametrize("updates", ["snapshot", "delta"])
async def test_the_client_has_every_option_and_field_of_pricing(updates):
    tables = {"cross": [{"symbol": "EUR/JPY", "via": "USD", "merge": True}], "pool": {"p": {}}}
    async with (
        open_desk(["EUR/USD", "USD/JPY", "EUR/JPY"], **tables) as desk,
        Client(desk.tcp) as client,
    ):
        merged = await client.subscribe("EUR/JPY", pool="p", updates=updates)
        inverse = await client.subscribe("USD/EUR", view="entries", updates=updates)
        bands = await client.bands("EUR/JPY", ["82.5m"], via="USD", currency="JPY", uncross=True)
        assert (merged.latest.connected, merged.latest.reason) == (True, "feed_down")

        desk.quote("lp:A", [("1.1", M, 1000)])
        desk.quote("lp:B", [("150", 550_000)], symbol="USD/JPY")
        desk.quote("lp:C", [("164", M)], symbol="EUR/JPY")
        book = await eventually(lambda: len(merged.latest.bids) == 2 and merged.latest)
        assert book.bids == (Row(Decimal(165), 500_000), Row(Decimal(164), M))
        assert [row.synthetic for row in book.bids] == [True, False]
        assert (book.via, book.reason, book.time_ns >= book.recv_ns > 0) == ("USD", "", True)

        (row,) = inverse.latest.offers
        assert row[:8] == (Decimal("0.90909091"), 1_100_000, "lp:A", "e1", None, 1100, None, None)
        assert (type(row), row.synthetic, inverse.latest.inverted) == (EntryRow, False, True)
        assert [(leg.symbol, leg.side, leg.size) for leg in row.legs] == [("EUR/USD", "bid", M)]
        assert (bands.latest.currency, bands.latest.bands[0].bid.sweep.vwap) == ("JPY", 165)

        price = await client.price("EUR/JPY", 1, exclude_lps=["lp:A", "lp:C", "x"])
        assert (price.state, price.reason, price.via) == ("empty", "no_prices", "USD")
        assert price.warning == (await client.subscribe("EUR/USD", lps="x")).warning != ""
        assert [each.via for each in await client.instruments()] == ["USD", None, None]

        desk.quote("lp:A")
        await eventually(lambda: inverse.latest.state == "empty")
        assert inverse.latest.offers == ()
