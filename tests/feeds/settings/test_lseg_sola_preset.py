import contextlib

import msgspec

from book.market import Market
from feeds.feed import Feed
from feeds.runtime import clock
from feeds.settings.feed import check_runnable, read_feed
from feeds.transport.connector import Connector
from feeds.transport.read_scheduler import ReadScheduler
from tests.support.lp import eventually
from tests.support.sola import Sola


@contextlib.asynccontextmanager
async def connected(sola, **settings):
    table = {
        "name": "sola",
        "venue": "lseg-sola",
        "connect": [sola.address],
        "sender_comp_id": "DESK",
        "target_comp_id": "SOLA",
        "symbols": ["EUR/USD"],
        "symbol_separator": "",
        "instrument_fields": {"200": "202703"},
    }
    market = Market()
    feed = Feed(read_feed(table | settings), market)
    check_runnable(feed.settings)
    connector = Connector(feed, ReadScheduler(market.take_changed))
    connector.start()
    try:
        yield feed, connector
    finally:
        await connector.stop()


def reasons(feed):
    return [(each.state, each.reason) for each in feed.subscriptions.all]


async def test_a_whole_session_stays_inside_the_specification():
    option = {"167": "OPT", "201": 1, "202": "1.1"}
    settings = {"sender_sub_id": "TRADER1", "sizes": [10], "symbol_fields": {"GBP/USD": option}}
    async with Sola() as sola:
        async with connected(sola, symbols=["EUR/USD", "GBP/USD"], **settings) as (feed, connector):
            wanted = [
                ("requested", "acknowledged by the venue"),
                ("parked", "refused: reason 1001"),
            ]
            await eventually(lambda: reasons(feed) == wanted)
            nothing = msgspec.structs.replace(feed.settings.requests, symbols=())
            feed.subscriptions.want(nothing, clock.now())
            connector.tick()
        await eventually(lambda: sola.received[-1].type == "5")
    assert sola.rejected == []
    assert [each.without(131, 58) for each in sola.received if each.type not in "01"] == [
        "35=A|50=TRADER1|98=0|108=30|141=Y|383=9999",
        "35=R|50=TRADER1|146=1|55=EURUSD|167=FUT|200=202703|38=10",
        "35=R|50=TRADER1|146=1|55=GBPUSD|167=OPT|200=202703|201=1|202=1.1|38=10",
        "35=5|50=TRADER1",
    ]


async def test_definitions_come_with_their_legs():
    async with Sola() as sola, connected(sola, resolve_symbols=True, heartbeat_s=0) as (feed, _):
        await eventually(lambda: len(feed.preconditions.security_list.definitions) == 3)
        future, option, strategy = feed.preconditions.security_list.definitions
        await eventually(lambda: reasons(feed) == [("requested", "acknowledged by the venue")])
    assert sola.rejected == []
    assert (future.security_type, future.maturity, future.legs) == ("FUT", "20270319", ())
    assert (option.maturity, option.put_or_call, option.strike) == ("20270305", "call", "1.1")
    assert [(leg.side, leg.ratio, leg.symbol, leg.maturity) for leg in strategy.legs] == [
        ("buy", "1", "EURUSD", "20270319"),
        ("sell", "2", "EURUSD", "20270618"),
    ]


async def test_a_business_reject_of_the_definition_request_is_on_show():
    async with Sola(False) as sola, connected(sola, resolve_symbols=True) as (feed, _):
        reason = "the list of instruments was refused: unknown security: no such group"
        await eventually(lambda: reasons(feed) == [("parked", reason)])


async def test_a_field_outside_the_specification_is_rejected_and_parks_its_request():
    async with Sola() as sola, connected(sola, request_currency=True) as (feed, _):
        reason = "refused: session reject over Currency(15): not supported"
        await eventually(lambda: reasons(feed) == [("parked", reason)])
        assert feed.subscriptions.all[0].fix == "see request_currency"
    assert sola.rejected == [("R", 15)]
