"""Security definitions, lists and statuses, and the status of the trading session."""

import itertools

from feeds.runtime import clock
from tests.support import fix_desk

THREE = {"symbols": ["EUR/USD", "USD/JPY", "EUR/USD@1M"]}
SPOT, MONTH = "55=EUR/USD|167=FXSPOT|63=0", "55=EUR/USD|167=FXFWD|63=M1"
YEN = "55=USD/JPY|167=FXSPOT|63=0"


async def answers(client, body):
    client.send(body)
    return [message.without(322, 58) for message in await client.drained()]


async def test_definitions_and_lists_give_the_instruments_that_match():
    async with fix_desk.desk(feed=THREE) as desk:
        client = await desk.client()
        for body, expected in {
            "35=c|320=a|321=0|55=usdjpy": [f"35=d|320=a|323=1|393=1|{YEN}"],
            "35=c|320=a|321=0|55=EUR/USD|63=M1": [f"35=d|320=a|323=1|393=1|{MONTH}"],
            "35=c|320=a|321=0|55=GBP/USD": ["35=d|320=a|323=6|55=GBP/USD"],
            "35=c|320=a|321=3": [f"35=d|320=a|323=4|393=3|{each}" for each in (MONTH, SPOT, YEN)],
            "35=x|320=a|559=4": [f"35=y|320=a|560=0|393=3|893=Y|146=3|{MONTH}|{SPOT}|{YEN}"],
            **{
                f"35=x|320=a|559=4|55={placeholder}": [
                    f"35=y|320=a|560=0|393=3|893=Y|146=3|{MONTH}|{SPOT}|{YEN}"
                ]
                for placeholder in ("NA", "EUR/USD")
            },
            "35=x|320=a|559=1|167=FXSPOT": [f"35=y|320=a|560=0|393=2|893=Y|146=2|{SPOT}|{YEN}"],
            "35=x|320=a|559=0|55=USD/JPY": [f"35=y|320=a|560=0|393=1|893=Y|146=1|{YEN}"],
            "35=x|320=a|559=2|460=5": ["35=y|320=a|560=2"],
            "35=x|320=a|559=9": ["35=y|320=a|560=1"],
            "35=x|559=4": ["35=3|45=24|371=320|372=x|373=1"],
        }.items():
            assert await answers(client, body) == expected


async def test_a_long_list_comes_in_fragments():
    pairs = [f"A{a}{b}/USD" for a, b in itertools.product("ABCDEFGHIJK", repeat=2)]
    async with fix_desk.desk(feed={"symbols": pairs, "books": ["sweepable"]}) as desk:
        client = await desk.client()
        first, last = await client.ask("35=x|320=a|559=4", "y"), await client.expect("y")
        assert (first[893], last[893], last[393]) == ("N", "Y", "121")
        assert first.all(55) + last.all(55) == pairs


async def test_a_security_is_ready_while_either_book_has_a_price(desk):
    client = await desk.client()
    assert await answers(client, "35=e|324=s|55=EUR/USD|263=1") == [f"35=f|324=s|{SPOT}|326=18"]
    assert await answers(client, "35=e|324=s|55=EUR/USD|263=1") == ["35=j|45=4|372=e|379=s|380=0"]
    assert await answers(client, "35=e|324=t|55=USD/JPY|263=1") == [f"35=f|324=t|{YEN}|326=20"]
    await desk.show("b 1.1 1000000 A", book="1104")
    await desk.show("b 1.1 1000000 A")
    await desk.show(book="1104")
    assert [message[326] for message in await client.drained()] == ["17"]
    await desk.show()
    assert (await client.expect("f"))[326] == "18"
    assert await answers(client, "35=e|324=s|55=EUR/USD|263=2") == []
    assert not desk.node.hub.channels


async def test_the_trading_session_is_closed_while_every_feed_is(desk):
    client = await desk.client()
    assert await answers(client, "35=g|335=a|263=0|336=FX") == ["35=h|335=a|336=FX|340=2"]
    assert await answers(client, "35=g|335=b|263=1") == ["35=h|335=b|336=1|340=2"]
    desk.node.feeds["lp"].set_state("closed", "outside its schedule", clock.now())
    assert (await client.expect("h")).without() == "35=h|335=b|336=1|340=3"
