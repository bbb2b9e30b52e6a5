"""A price goes out under a date that its LPs gave, with the value date guard off too."""

from tests.support.daemon import subscriber
from tests.support.desk import open_desk

SPOT, NEXT = 20261229, 20261230
NO_GUARD = {"guards_off": ["value_date"]}


async def dates(client, id, **options):
    book = await client.subscribe(id=id, **options)
    client.send(op="price", symbol=options.pop("symbol", "EUR/USD"), amount=1, **options)
    price = await client.next()
    return {book["value_date"], (price["bid"]["sweep"] or price["offer"]["sweep"])["value_date"]}


async def test_a_roll_that_has_left_the_book_does_not_lend_its_date_to_another_lp():
    async with open_desk(guards=NO_GUARD) as desk, subscriber(desk.tcp) as client:
        for date in (SPOT, NEXT):
            desk.quote("a", [("1.1", 10)], date=date)
        desk.quote("a")
        desk.quote("b", [("1.2", 10)], date=SPOT)
        assert await dates(client, 1) == {"2026-12-29"}
        assert await dates(client, 2, symbol="USD/EUR") == {"2026-12-29"}


async def test_a_view_of_some_lps_has_their_date_and_not_that_of_the_rest():
    async with open_desk(guards=NO_GUARD) as desk, subscriber(desk.tcp) as client:
        for lp, date in (("a", SPOT), ("b", SPOT), ("c", NEXT)):
            desk.quote(lp, [("1.1", 10)], date=date)
        assert await dates(client, 1) == {"2026-12-29"}
        assert await dates(client, 2, lps=["c"]) == {"2026-12-30"}
