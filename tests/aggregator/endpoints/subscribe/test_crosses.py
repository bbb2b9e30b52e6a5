"""Crosses, inverses and amounts in the term currency, as a subscriber gets them."""

import pytest

from book.guards.judge import Disabled
from tests.support.api import Api
from tests.support.desk import open_desk
from tests.support.readers import WIRES, reader

M = 1_000_000
CROSS = {"symbol": "EUR/JPY", "via": "USD"}
LADDER = [["165", "500000"], ["163.9", "500000"], ["162.41", "2000000"]]


def quote_legs(desk, dates=(0, 0), **where):
    desk.quote("lp:A", [("1.1", M), ("1.09", 2 * M)], date=dates[0], **where)
    desk.quote("lp:B", [("150", 550_000), ("149", 5 * M)], symbol="USD/JPY", date=dates[1], **where)


def ladder(book, side="bids"):
    return [row[:2] for row in book[side]]


async def price(client, amount, symbol="EUR/JPY", **options):
    return await client.ask(op="price", symbol=symbol, amount=amount, **options)


async def test_a_cross_has_the_whole_ladder_and_a_sweep_names_the_entries_of_both_legs():
    async with open_desk() as desk, reader(desk) as client:
        quote_legs(desk)
        book = await client.subscribe("eurjpy", via="usd")
        assert (book["symbol"], book["via"], book["state"]) == ("EUR/JPY", "USD", "one_sided")
        assert book["bids"] == [[*row, 1, True] for row in LADDER]
        by_lp = await client.subscribe(id=2, view="by_lp", depth=1, **CROSS)
        assert by_lp["bids"] == [["165", "500000", "lp:A+lp:B", True]]

        sweep = (await price(client, "1m", via="USD"))["bid"]["sweep"]
        assert (sweep["vwap"], sweep["worst"]) == ("164.45", "163.9")
        assert [list(leg.values()) for leg in sweep["legs"]] == [
            ["EUR/USD", "bid", "1.1", "1000000", "lp:A", "lp", "e1", None],
            ["USD/JPY", "bid", "150", "550000", "lp:B", "lp", "e1", None],
            ["USD/JPY", "bid", "149", "550000", "lp:B", "lp", "e2", None],
        ]
        assert (await price(client, "4m", via="USD"))["bid"]["sweep"] is None

        client.send(op="subscribe", id=3, view="bands", amounts=["1m"], legs=True, **CROSS)
        _, bands = await client.drain()
        assert (bands["via"], bands["bands"][0]["bid"]["sweep"]) == ("USD", sweep)
        answer = await Api(desk.http).get("/api/book?symbol=EUR/JPY&via=USD")
        assert answer["bids"] == book["bids"]


@pytest.mark.parametrize("wire", WIRES)
async def test_every_wire_carries_every_new_field(wire):
    def number(text, places):
        return text if wire.endswith("json") else int(text) * 10**places

    cross = [{"symbol": "JPY/EUR", "via": "USD"}]
    async with open_desk(cross=cross) as desk, reader(desk, wire) as client:
        empty = await client.subscribe("EUR/JPY", view="entries", depth=1, updates="delta")
        assert (empty["via"], empty["inverted"], empty["reason"]) == ("USD", True, "feed_down")
        quote_legs(desk)
        delta = (await client.drain())[-1]
        (row,) = delta["bids"]
        size, nothing = number("500000", 8), number("0", 8)
        assert row[:8] == [number("165", 9), size, "lp:A+lp:B", None, None, nothing, None, None]
        assert [leg["size"] for leg in row[8]] == [size, number("550000", 8)]
        assert "reason" not in delta
        assert delta["time_ns"] >= delta["recv_ns"] > empty["time_ns"]
        client.send(
            op="subscribe", id=2, symbol="EUR/JPY", view="bands", amounts=[1], currency="JPY"
        )
        assert (await client.drain())[-1]["currency"] == "JPY"
        desk.quote("lp:A", [])
        gone = next(each for each in await client.drain() if each["type"] == "delta")
        assert gone["bids"] == [[row[0], nothing, "", None, None, nothing, None, None]]


async def test_a_pair_whose_inverse_is_on_offer_is_served_without_asking():
    async with open_desk() as desk, reader(desk) as client:
        desk.quote("lp:A", [("1.1", M)])
        desk.quote("lp:A", [("1.1", M), ("1.09", M), ("1.08", 5 * M)], kind="single_ticket")
        book = await client.subscribe("USD/EUR")
        assert (book["inverted"], book["offers"]) == (True, [["0.90909091", "1100000", 1]])
        tickets = await client.subscribe("USD/EUR", id=2, book="single_ticket", depth=1)
        assert ladder(tickets, "offers") == [["0.90909091", "1100000"], ["0.925925926", "5400000"]]
        answer = await price(client, 550_000, "USD/EUR")
        (leg,) = answer["offer"]["sweep"]["legs"]
        assert answer["inverted"]
        assert list(leg.values())[:4] == ["EUR/USD", "bid", "1.1", "500000"]
        assert answer["offer"]["ticket"]["legs"] == [leg]
        assert "inverted" not in await client.subscribe("EUR/USD", id=3)


async def test_an_amount_can_be_in_the_term_currency():
    async with open_desk() as desk, reader(desk) as client:
        quote_legs(desk)
        answer = await price(client, "2,190,000", "EUR/USD", currency="usd")
        sweep = answer["bid"]["sweep"]
        assert (answer["currency"], sweep["vwap"]) == ("USD", "1.095")
        assert [leg["size"] for leg in sweep["legs"]] == ["1000000", "1000000"]
        in_yen = await price(client, "164.45m", via="USD", currency="JPY")
        assert in_yen["bid"]["sweep"]["vwap"] == "164.45"
        assert "currency" not in await price(client, "1m", "EUR/USD", currency="EUR")


async def test_a_row_meets_the_minimum_sizes_of_both_legs():
    async with open_desk() as desk, reader(desk) as client:
        quote_legs(desk)
        desk.quote("lp:A", [("1.1", M, M), ("1.09", 2 * M)])
        book = await client.subscribe(view="entries", **CROSS)
        assert [[*row[:2], row[5]] for row in book["bids"]] == [
            ["163.9", "1000000", "1000000"],
            ["163.5", "504587.1559633", "0"],
            ["162.41", "1495412.84403669", "0"],
        ]
        assert (await price(client, "500k", via="USD"))["bid"]["sweep"]["vwap"] == "163.5"


async def test_single_ticket_prices_are_crossed_one_with_one_and_never_swept():
    async with open_desk() as desk, reader(desk) as client:
        quote_legs(desk, kind="single_ticket")
        bid = (await price(client, "1m", via="USD"))["bid"]
        ticket = bid["ticket"]
        assert (bid["sweep"], ticket["price"], ticket["size"]) == (None, "163.9", "1000000")
        assert (ticket["lp"], ticket["feed"], ticket["entry_id"]) == ("lp:A+lp:B", "lp+lp", None)
        assert [leg["size"] for leg in ticket["legs"]] == ["1000000", "1100000"]
        assert (await price(client, "3m", via="USD"))["bid"] == {"sweep": None, "ticket": None}
        book = await client.subscribe(book="single_ticket", **CROSS)
        assert ladder(book) == [["163.9", "1000000"], ["162.41", "2000000"]]


@pytest.mark.parametrize("lp", ["lp:A", "lp:B"])
async def test_a_held_leg_takes_the_cross_with_it_in_the_same_publication(lp):
    async with open_desk() as desk, reader(desk) as client:
        quote_legs(desk)
        await client.subscribe(interval_ms=1000, **CROSS)
        desk.quote("lp:A", [("1.1", M), ("1.09", 3 * M)])
        await client.drain()
        desk.node.market.set_disabled([Disabled(lp)])
        desk.node.hub.publish_now()
        (channel,) = desk.node.hub.channels.values()
        assert channel.view.state == "empty"
        (book,) = await client.drain()
        assert (book["bids"], book["reason"]) == ([], "disabled")
        assert book["time_ns"] > book["recv_ns"]


@pytest.mark.parametrize(
    ("dates", "allowed", "value_date"),
    [
        ((20270105, 20270105), False, "2027-01-05"),
        ((20270105, 0), False, "2027-01-05"),
        ((20270105, 20270104), True, "2027-01-05"),
        ((20270105, 20270104), False, None),
    ],
)
async def test_legs_with_different_value_dates_give_no_price_unless_allowed(
    dates, allowed, value_date
):
    cross = [CROSS | {"allow_different_dates": allowed}]
    async with open_desk(cross=cross) as desk, reader(desk) as client:
        quote_legs(desk, dates)
        for number, options in enumerate(({}, {"via": "USD"})):
            book = await client.subscribe("EUR/JPY", id=number, **options)
            answer = await price(client, "1m", **options)
            assert (book["value_date"], ladder(book)) == (value_date, LADDER if value_date else [])
            assert bool(answer["bid"]["sweep"]) == bool(value_date)
            reason = None if value_date else "value_dates_differ"
            assert book.get("reason") == answer.get("reason") == reason


async def test_a_leg_that_rolls_first_takes_the_cross_away_until_the_other_follows():
    async with open_desk() as desk, reader(desk) as client:
        quote_legs(desk, (20270105, 20270105))
        await client.subscribe(**CROSS)
        quote_legs(desk, (20270106, 20270106))
        books = [(book["value_date"], book.get("reason")) for book in await client.drain()]
        assert books == [(None, "value_dates_differ"), ("2027-01-06", None)]


async def test_the_date_of_a_leg_that_settles_a_day_early_is_not_given_to_the_cross():
    async with open_desk(symbols=["EUR/USD", "USD/CAD"]) as desk, reader(desk) as client:
        desk.quote("lp:A", [("1.1", M)])
        desk.quote("lp:A", [("1.3", 2 * M)], symbol="USD/CAD", date=20270104)
        book = await client.subscribe("EUR/CAD", via="USD")
        assert (ladder(book), book["value_date"]) == ([["1.43", "1000000"]], None)


async def test_a_configured_cross_is_listed_and_can_be_merged_with_the_direct_prices():
    symbols, cross = ["EUR/USD", "USD/JPY", "EUR/JPY"], [CROSS | {"merge": True}]
    async with open_desk(symbols=symbols, cross=cross) as desk, reader(desk) as client:
        quote_legs(desk)
        desk.quote("lp:C", [("164", 200_000), ("163.9", M)], symbol="EUR/JPY")
        assert (await client.subscribe("EUR/JPY", depth=3, updates="delta"))["bids"] == [
            ["165", "500000", 1, True],
            ["164", "200000", 1],
            ["163.9", "1500000", 2, True],
        ]
        sweep = (await price(client, "1m"))["bid"]["sweep"]
        assert (sweep["vwap"], len(sweep["legs"])) == ("164.47", 4)
        listed = (await client.ask(op="instruments"))["instruments"]
        assert [each.get("via") for each in listed] == ["USD", None, None]

        await desk.reload(cross=[])
        (book,) = await client.drain()
        assert (book["type"], "via" in book) == ("book", False)
        assert book["bids"] == [["164", "200000", 1], ["163.9", "1000000", 1]]
        desk.quote("lp:A", [("1.2", M)])
        assert await client.drain() == []


async def test_bands_follow_a_cross_that_a_reload_takes_away_and_brings_back():
    async with open_desk(cross=[CROSS]) as desk, reader(desk) as client:
        quote_legs(desk)
        client.send(op="subscribe", id=1, symbol="EUR/JPY", view="bands", amounts=["1m"])
        _, before = await client.drain()
        await desk.reload(cross=[])
        (bands,) = await client.drain()
        assert (bands["reason"], bands["bands"][0]["bid"]["sweep"]) == ("no_feed", None)
        await desk.reload()
        assert (await client.drain())[0]["bands"] == before["bands"]
        await client.ask(op="unsubscribe", id=1)
        assert "EUR/JPY" not in {key.symbol for key in desk.node.market.books}


async def test_uncross_works_for_price_and_bands_and_a_price_says_when_its_book_is_crossed():
    async with open_desk() as desk, reader(desk) as client:
        desk.quote("lp:old", [("1.2", M)], [("1.3", M)])
        desk.quote("lp:new", [("1.1", M)], [("1.15", M)])
        answers = [await price(client, "1m", "EUR/USD", uncross=each) for each in (False, True)]
        found = [(each["state"], each["bid"]["sweep"]["vwap"]) for each in answers]
        assert found == [("crossed", "1.2"), ("ok", "1.1")]
        client.send(op="subscribe", id=1, symbol="EUR/USD", view="bands", amounts=[1], uncross=True)
        await client.drain()
        desk.quote("lp:new", [("1.1", M)], [("1.25", M)])
        assert (await client.next())["bands"][0]["bid"]["sweep"]["vwap"] == "1.2"


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"via": "EUR"}, "bad_request", "via must be a currency other than EUR and JPY"),
        ({"via": "dollar"}, "bad_request", "via must be a currency"),
        ({"via": " "}, "bad_request", "via must be a currency"),
        ({"symbol": "GOLD", "via": "USD"}, "bad_request", "GOLD is not a pair"),
        ({"via": "GBP"}, "unknown_symbol", "no feed has EUR/GBP or its inverse"),
        ({"via": "USD", "tenor": "1M"}, "unknown_symbol", "no feed has USD/JPY@1M or its inverse"),
        ({}, "unknown_symbol", "no feed has EUR/JPY"),
        ({"via": "USD", "currency": "USD"}, "bad_request", "currency"),
    ],
)
async def test_a_request_that_cannot_be_built_is_refused_with_the_cause(options, code, words):
    async with open_desk() as desk, reader(desk) as client:
        for request in ({"op": "subscribe", "id": 1}, {"op": "price", "amount": 1}):
            answer = await client.ask(**{"symbol": "EUR/JPY"} | request | options)
            assert (answer["code"], words in answer["message"]) == (code, True)


def merged_desk():
    return open_desk(["EUR/USD", "USD/JPY", "EUR/JPY"], cross=[CROSS | {"merge": True}])


@pytest.mark.parametrize(("direct_ns", "best_bid"), [(1, "165"), (3, "163.9")])
async def test_uncross_takes_a_synthetic_price_to_be_as_old_as_its_older_leg(direct_ns, best_bid):
    async with merged_desk() as desk, reader(desk) as client:
        desk.quote("lp:A", [("1.1", M)], [("1.2", M)], recv_ns=2)
        desk.quote("lp:B", [("150", M)], [("151", M)], symbol="USD/JPY", recv_ns=4)
        desk.quote("lp:C", [("163.9", M)], [("164", M)], symbol="EUR/JPY", recv_ns=direct_ns)
        book = await client.subscribe("EUR/JPY", uncross=True)
        assert (book["state"], book["bids"][0][0]) == ("ok", best_bid)


async def test_a_minimum_size_does_not_make_a_merged_sweep_worse_than_the_direct_one():
    async with merged_desk() as desk, reader(desk) as client:
        desk.quote("lp:A", [("1.1", 5 * M, 2 * M), ("1.099", 5 * M)])
        desk.quote("lp:B", [("150", 50 * M)], symbol="USD/JPY")
        desk.quote("lp:C", [("164.99", 5 * M)], symbol="EUR/JPY")
        sweeps = [(await price(client, amount))["bid"]["sweep"] for amount in ("1m", "2m")]
        assert [sweep["vwap"] for sweep in sweeps] == ["164.99", "165"]


async def test_a_kill_switch_for_a_cross_takes_the_lp_out_of_that_cross_alone():
    async with open_desk(cross=[CROSS]) as desk, reader(desk) as client:
        quote_legs(desk)
        for number, symbol in enumerate(("EUR/JPY", "JPY/EUR", "USD/JPY")):
            await client.subscribe(symbol, id=number)
        assert (await Api(desk.http).post("/api/lps/lp:B/disable?symbol=EURJPY"))[0] == 200
        books = [(book["symbol"], book["reason"]) for book in await client.drain()]
        assert books == [("EUR/JPY", "disabled"), ("JPY/EUR", "disabled")]
        assert (await price(client, "1m", via="USD"))["bid"]["sweep"] is None
        await Api(desk.http).post("/api/lps/lp:B/enable")
        assert ladder((await client.drain())[0]) == LADDER


async def test_with_only_single_tickets_a_price_has_their_reason():
    async with open_desk(books=["single_ticket"]) as desk, reader(desk) as client:
        quote_legs(desk, (20270105, 20270104), kind="single_ticket")
        assert (await price(client, "1m", via="USD"))["reason"] == "value_dates_differ"
        answer = await price(client, "1m", "EUR/USD")
        assert (answer["reason"], answer["bid"]["ticket"]["price"]) == ("single_ticket_only", "1.1")
