"""A request gets the settlement and units that it names, or a refusal."""

import asyncio

import pytest

from tests.support import fix_desk
from tests.support.fix_desk import TICKET, request

MONTH, BROKEN = "20270129", "20270315"
SYMBOLS = ["EUR/USD", "EUR/USD@1M", f"EUR/USD@{BROKEN}", "USD/CAD", "XAU/USD"]
NOT_SERVED = [
    *("200=202703", "205=15", "541=20270315", "667=202703", "917=20270315", "75=20261230"),
    *("193=20270315", "192=1000000", "6216=3M", "555=2", "600=EUR/USD", "588=20270315"),
    *("711=1", "311=EUR/USD", "201=1", "202=1.1", "120=USD", "1193=C"),
    *("65=1M", "762=TOM", "461=FFCPNO", "461=JFTXFP", "460=5", "48=6EH7"),
    *("15=USD", "15=JPY", "1524=EUR", "231=125000", "231=10", "996=Ccy", "423=6"),
    *("38=5000000", "152=5000000", "110=1000000", "537=2", "1070=3", "1500=GOLD", "282=A"),
]


@pytest.fixture
async def desk():
    """Each book has a price of its own."""
    async with fix_desk.desk(feed={"symbols": SYMBOLS}) as desk:
        await desk.show("b 1.1 1000000 A")
        await desk.show("b 1.11 1000000 A", tenor="M1", date=MONTH)
        await desk.show("b 1.12 1000000 A", tenor="B", date=BROKEN)
        await desk.show("b 1.3 1000000 A", symbol="USD/CAD", date="20261228")
        yield desk


async def answer(client, changes):
    """Return the best price in a single snapshot, or the text of the refusal."""
    client.send(request(f"263=0 {changes}"))
    [reply] = await client.drained()
    return reply[270] if reply.type == "W" else reply[58]


async def test_a_request_gets_the_book_of_the_settlement_that_it_names(desk):
    client = await desk.client()
    expected = {
        "6215=SP": "1.1",
        "6215=SPOT 63=0": "1.1",
        "6215=1M": "1.11",
        "6215=M1 167=FXFWD": "1.11",
        "6215=1M 63=M1": "1.11",
        "6215=1M 63=6": "1.11",
        "64=20261229": "1.1",
        f"63=M1 64={MONTH}": "1.11",
        f"63=B 64={BROKEN}": "1.12",
        f"6215=B 64={BROKEN}": "1.12",
        f"167=FXFWD 64={BROKEN}": "1.12",
        "63=3": "1.1",
        "55=USD/CAD 63=2": "1.3",
        "55=USD/CAD 63=0": "1.3",
        "15=EUR 1524=USD 231=1.0 460=4 461=MRCXXX 48=EURUSD 65=SP 555=0 537=1 1070=0": "1.1",
        "1=account 207=XOFF 336=1 547=N 9999=x": "1.1",
    }
    assert {changes: await answer(client, changes) for changes in expected} == expected


async def test_a_settlement_that_no_book_has_is_never_answered_with_another(desk):
    client = await desk.client()
    for changes, words in {
        "6215=3M": "no feed has EUR/USD@3M",
        "6215=??": "no feed has EUR/USD@",
        "63=1": "no feed has EUR/USD@TOD",
        "63=2": "no feed has EUR/USD@TOM",
        "55=USD/CAD 63=1": "no feed has USD/CAD@TOD",
        "55=USD/CAD 63=3": "no feed has USD/CAD@SN",
        "55=USD/CAD 63=2 167=FXFWD": "no feed has USD/CAD@TOM",
        "167=FXNDF 6215=1M": "no feed has EUR/USD@1M-NDF",
        "63=B 64=20261229": "no feed has EUR/USD@20261229",
        "63=B": "no feed has EUR/USD@FWD",
        "63=0 6215=1M": "SettlType(63) says SP, but TenorValue(6215) says 1M",
        "63=M1 6215=SP": "SettlType(63) says 1M, but TenorValue(6215) says SP",
        "167=FXFWD 63=0": "both spot and a forward",
        "63=B 6215=SP": "both spot and a forward",
        "6215=SP|6215=1M": "(6215) appears more than once",
        f"64=20261229|64={MONTH}": "(64) appears more than once",
        f"64={MONTH}": f"SettlDate(64) is {MONTH}, but EUR/USD is now for 20261229",
        "63=M1 64=20261229": f"EUR/USD@1M is now for {MONTH}",
        "55=XAU/USD 64=20261229": "XAU/USD has no value date",
        "64=2026-12-29": "YYYYMMDD",
        "64=20261332": "YYYYMMDD",
        "64=0": "YYYYMMDD",
        "15=EUR|15=USD": "Currency(15) must be EUR",
        "15=USD 271=5000000": "Currency(15) must be EUR",
    }.items():
        assert words in await answer(client, changes), changes
    assert not desk.node.hub.channels


async def test_a_field_that_asks_for_another_price_is_refused_wherever_it_stands(desk):
    client = await desk.client()
    for field in NOT_SERVED:
        outside = request().replace("|263=", f"|{field}|263=")
        for body in (request(field), outside):
            reply = await client.ask(body, "Y")
            assert (reply[281], f"({field.partition('=')[0]})" in reply[58]) == ("z", True), body
    assert not desk.node.hub.channels


async def test_reference_requests_read_a_settlement_in_the_same_way(desk):
    client = await desk.client()
    status = "35=e|324=s|55=EUR/USD"
    assert (await client.ask(f"{status}|6215=1M", "f"))[63] == "M1"
    assert (await client.ask(f"{status}|63=B|64={BROKEN}", "f"))[326] == "17"
    assert (await client.ask("35=c|320=a|55=EUR/USD|6215=1M", "d"))[63] == "M1"
    assert (await client.ask("35=c|320=a|55=EUR/USD|167=FUT|63=0", "d"))[323] == "6"
    assert (await client.ask("35=x|320=a|559=4|63=2", "y")).all(55) == ["USD/CAD"]
    assert (await client.ask("35=x|320=a|559=4|63=3", "y")).all(55) == ["EUR/USD", "XAU/USD"]
    for body, tag in [
        (f"{status}|200=202703", 200),
        (f"{status}|167=FUT", 167),
        (f"{status}|555=2", 555),
        (f"{status}|64={MONTH}", 64),
        ("35=c|320=a|55=EUR/USD|200=202703", 200),
        ("35=x|320=a|559=0|55=EUR/USD|541=20270315", 541),
    ]:
        assert f"({tag})" in (await client.ask(body, "j"))[58]


@pytest.mark.parametrize(("changes", "reply"), [("", "W"), ("265=1", "X"), ("12003=5", "W")])
async def test_a_subscription_for_a_date_ends_at_the_roll_with_no_new_price(desk, changes, reply):
    client, rolling = await desk.client(), await desk.client("ROLLING")
    assert (await client.ask(request(f"{changes} 64=20261229"), reply))[270] == "1.1"
    await rolling.ask(request(changes), reply)
    await desk.show("b 1.2 1000000 A", date="20261230")
    empty, ended = await client.expect(reply), await client.expect("Y")
    assert (empty.all(269), ended[262], ended[281]) == (["J"], "r", "z")
    assert ended[58] == "SettlDate(64) is 20261229, but EUR/USD is now for 20261230"
    assert (await rolling.expect(reply))[64] == "20261230"
    await desk.show("b 1.3 1000000 A", date="20261230")
    assert await client.drained() == []
    assert (await client.ask(request(f"{changes} 64=20261230"), reply))[64] == "20261230"


async def test_a_subscription_for_a_date_outlasts_an_empty_book(desk):
    client = await desk.client()
    await client.ask(request("64=20261229"), "W")
    await desk.show()
    await desk.show("b 1.2 1000000 A")
    assert [message.all(270) for message in await client.drained()] == [[], ["1.2"]]


async def test_a_refused_date_leaves_the_clients_other_subscription_to_that_view(desk):
    client = await desk.client()
    await client.ask(request(), "W")
    await client.ask(request("64=20261230", id="other"), "Y")
    await desk.show("b 1.2 1000000 A")
    assert (await client.expect("W"))[270] == "1.2"


async def test_prices_of_no_stated_date_end_a_subscription_for_a_date(desk):
    client = await desk.client()
    await client.ask(request("64=20261229"), "W")
    stream = desk.streams["EUR/USD", "2", "0"]
    desk.lp.send(f"35=W|262={stream}|55=EUR/USD|268=1|269=0|270=1.2|271=1000000|282=B")
    assert (await client.expect("W")).all(269) == ["J"]
    assert "has no value date" in (await client.expect("Y"))[58]


async def test_the_roll_ends_a_subscription_whose_view_stays_empty(desk):
    client = await desk.client()
    await client.ask(request("64=20261229 128=nobody"), "W")
    await desk.show("b 1.2 1000000 A", date="20261230")
    await client.expect("W")
    assert "is now for 20261230" in (await client.expect("Y"))[58]


async def test_a_reader_that_was_behind_at_the_roll_gets_no_price_of_the_new_date(desk):
    client = await desk.client()
    await client.ask(request("265=1 64=20261229"), "X")
    [connection] = desk.node.connections
    connection.pause_writing()
    await desk.show("b 1.2 1000000 A", date="20261230")
    connection.resume_writing()
    await asyncio.sleep(0)
    assert [(each.type, each.all(270)) for each in await client.drained()] == [("X", []), ("Y", [])]


async def test_the_range_of_a_size_is_not_for_metals(desk):
    rows = ("b 2400 200 A", "b 2399 200 A", "b 2398 500 A")
    client = await desk.client()
    for book in ("2", "1104"):
        await desk.show(*rows, symbol="XAU/USD", book=book)
    for kind in ("", TICKET):
        found = await client.rows(f"55=XAUUSD 271=300 {kind}")
        assert found == ["b 2400 200 lp:A", "b 2399 200 lp:A"]
    for changes in ("55=XAU/USD 271=0", "55=XAU/USD 271=-1", "55=XAU/USD 271=x", "271=300"):
        assert (await client.ask(request(changes), "Y"))[281] == "5"
