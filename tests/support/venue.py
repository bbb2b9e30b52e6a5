"""A feed on a real socket, configured as a user would, and the scripted venue that it calls."""

import contextlib

from book.market import Market
from feeds.feed import Feed
from feeds.runtime import clock
from feeds.settings.feed import check_runnable, read_feed
from feeds.transport.connector import Connector
from feeds.transport.read_scheduler import ReadScheduler
from tests.support.lp import ScriptedLp, eventually
from tests.support.rig import shown


class Venue:
    def __init__(self, lp, feed, market):
        self.lp, self.feed, self.market = lp, feed, market

    async def shows(self, bids, offers, *key):
        """Wait for a book. A row is written `1.085 1000000 lp`."""
        wanted = tuple([tuple(row.split()) for row in side] for side in (bids, offers))

        def book():
            return shown(self.market, clock.now(), *key)

        with contextlib.suppress(AssertionError):
            await eventually(lambda: book() == wanted)
        assert book() == wanted


@contextlib.asynccontextmanager
async def venue(
    name, *, begin="FIX.4.4", sender="LP", target="ME", store=None, ssl=None, **settings
):
    async with ScriptedLp(ssl, begin=begin, sender=sender, target=target) as lp:
        table = {"name": "lp", "venue": name, "connect": [lp.address], "symbols": ["EUR/USD"]}
        table |= {"sender_comp_id": target, "target_comp_id": sender, "probe_after_ms": 0}
        feed_settings = read_feed(table | settings)
        check_runnable(feed_settings)
        market = Market()
        feed = Feed(feed_settings, market)
        connector = Connector(feed, ReadScheduler(market.take_changed), store)
        connector.start()
        try:
            yield Venue(lp, feed, market)
        finally:
            await lp.__aexit__()
            await connector.stop()


def rows(rig, *key):
    """Return a Rig's bids and offers, each row written `1.085 1000000 lp`."""
    return tuple([" ".join(row) for row in side] for side in rig.shown(*key))


def states(rig):
    return [subscription.state for subscription in rig.feed.subscriptions.all]


def texts(messages, *without):
    """Return messages with bars, less heartbeats, tests, their request ids and these tags."""
    ids = (262, 131, 320, 324, 335, 923, *without)
    return [each.without(*ids) for each in messages if each.type not in ("0", "1")]
