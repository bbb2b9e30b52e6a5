from unittest.mock import ANY

import pytest

from tests.support.desk import open_desk
from tests.support.readers import reader

M = 1_000_000


def leg(price, size, lp, entry_id):
    feed = lp.partition(":")[0]
    ids = {"entry_id": entry_id, "quote_id": None}
    return {"price": price, "size": size, "lp": lp, "feed": feed} | ids


def make_market(desk):
    desk.quote("ebs:B1", [("1.085", M)], [("1.0852", M)], date=20261229)
    desk.quote("bank", [("1.08499", 4 * M)], [("1.0853", M)])
    desk.quote("ebs:B2", [("1.08498", 5 * M), ("1.0851", M)], kind="single_ticket")


async def test_a_price_has_the_sweep_with_its_legs_and_the_ticket_or_null():
    async with open_desk() as desk, reader(desk) as client:
        make_market(desk)
        legs = [leg("1.085", "1000000", "ebs:B1", "e1"), leg("1.08499", "2000000", "bank", "e1")]
        assert await client.ask(op="price", id="p", symbol="eurusd", amount="3m") == {
            "type": "price",
            "id": "p",
            "symbol": "EUR/USD",
            "tenor": "SP",
            "state": "ok",
            "time_ns": ANY,
            "amount": "3000000",
            "bid": {
                "sweep": {
                    "vwap": "1.084993333",
                    "worst": "1.08499",
                    "value_date": "2026-12-29",
                    "legs": legs,
                },
                "ticket": leg("1.08498", "5000000", "ebs:B2", "e1") | {"value_date": None},
            },
            "offer": {"sweep": None, "ticket": None},
        }
        only = await client.ask(op="price", symbol="eurusd", amount=M, lps=["bank"])
        assert (only["bid"]["sweep"]["vwap"], only["bid"]["ticket"]) == ("1.08499", None)
        unpriced = await client.ask(op="price", symbol="USD/JPY", amount=M)
        assert unpriced["bid"] == {"sweep": None, "ticket": None}


async def test_msgpack_takes_plain_amounts_and_gives_scaled_ones():
    async with open_desk() as desk, reader(desk, "tcp-msgpack") as client:
        make_market(desk)
        price = await client.ask(op="price", id=5, symbol="eurusd", amount=M)
        bands = await client.ask(op="subscribe", id=6, symbol="eurusd", view="bands", amounts=[M])
        assert (price["id"], bands["id"], price["amount"]) == (5, 6, 10**14)
        assert price["bid"]["sweep"]["legs"] == [leg(1_085_000_000, 10**14, "ebs:B1", "e1")]
        assert (await client.next())["bands"][0]["offer"]["sweep"]["vwap"] == 1_085_200_000


async def test_bands_stream_when_either_book_changes_what_an_amount_costs():
    async with open_desk() as desk, reader(desk) as client:
        make_market(desk)
        await client.ask(op="subscribe", id=1, symbol="EURUSD", view="bands", amounts=["5m", "1m"])
        first = await client.next()
        small, large = first["bands"]
        assert (first["type"], first["state"], small["amount"]) == ("bands", "ok", "1000000")
        assert small["bid"]["ticket"]["price"] == "1.0851"
        sweep = {"vwap": "1.084992", "worst": "1.08499", "value_date": "2026-12-29"}
        assert (large["bid"]["sweep"], large["offer"]["sweep"]) == (sweep, None)

        desk.quote("far", [("1.07", M)])
        assert await client.drain() == []
        desk.quote("ebs:B2", kind="single_ticket")
        assert (await client.next())["bands"][0]["bid"]["ticket"] is None
        # Only the minimum size changes, which no depth view shows.
        desk.quote("ebs:B1", [("1.085", M, 2 * M)], [("1.0852", M)], date=20261229)
        last = await client.next()
        assert (last["seq"], last["bands"][0]["bid"]["sweep"]["vwap"]) == (3, "1.08499")
        await client.ask(op="unsubscribe", id=1)
        assert {bool(book.audience) for book in desk.node.market.books.values()} == {False}


@pytest.mark.usefixtures("steady_clock")
async def test_bands_on_an_interval_catch_up_with_both_books_and_withdraw_at_once():
    async with open_desk() as desk, reader(desk) as client:
        options = {"view": "bands", "amounts": [M], "interval_ms": 300}
        await client.ask(op="subscribe", id=1, symbol="EURUSD", **options)
        make_market(desk)
        while not (bid := (await client.next())["bands"][0]["bid"])["ticket"]:
            pass
        assert (bid["sweep"]["vwap"], bid["ticket"]["price"]) == ("1.085", "1.0851")
        (channel,) = desk.node.hub.channels.values()
        before = channel.seq
        desk.quote("ebs:B1")
        assert channel.seq == before + 1
        assert (await client.next())["bands"][0]["bid"]["sweep"]["vwap"] == "1.08499"
