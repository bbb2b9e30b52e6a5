from book.market import Market
from feeds import clock
from feeds.connector import Connector
from feeds.feed import Feed
from feeds.settings.feed import read_feed
from tests.support.lp import ScriptedLp, eventually
from tests.support.rig import shown


async def test_prices_go_with_the_connection_and_return_under_a_new_request():
    async with ScriptedLp() as lp:
        market = Market()
        table = {
            "name": "lp",
            "connect": [lp.address],
            "symbols": ["eurusd"],
            "reconnect_min_ms": 10,
        }
        feed = Feed(read_feed(table | {"sender_comp_id": "ME", "target_comp_id": "LP"}), market)
        connector = Connector(feed, market.take_changed)
        connector.start()

        peer = await lp.log_on()
        first = await peer.expect("V")
        peer.send(f"35=X|262={first[262]}|268=1|279=0|269=0|278=a|55=EUR/USD|270=1.085|271=1000000")
        await eventually(lambda: shown(market, clock.now()) == ([("1.085", "1000000", "lp")], []))
        peer.close()
        await eventually(lambda: shown(market, clock.now()) == ([], []))

        peer = await lp.log_on()
        assert (await peer.expect("V"))[262] != first[262]
        peer.send("35=5")
        await connector.stop()
