"""Shorthand for tests that send prices to a Rig."""

from book.guards.limits import GuardPolicy, GuardSettings
from book.holds import reasons
from book.instrument import BookKey
from book.market import Market
from feeds.runtime.reading import read_settings
from tests.support.rig import Clock, Rig, shown

EMPTY = ([], [])
# So that a test can move the clock far without keeping the session busy.
PATIENT = {"heartbeat_s": 0, "probe_after_ms": 0, "first_price_timeout_ms": 0}


def live(market=None, clock=None, **settings):
    """Return a rig that has logged on and subscribed."""
    rig = Rig(market, clock, **PATIENT | settings)
    rig.log_on()
    return rig


def refresh(msg_type, entries, head):
    return "|".join(filter(None, [f"35={msg_type}", head, f"268={len(entries)}", *entries]))


def snapshot(*entries, head="262={id}"):
    return refresh("W", entries, head)


def incremental(*entries, head="262={id}"):
    return refresh("X", entries, head)


def bid(entry_id, price, size=1, more=""):
    return f"279=0|269=0|278={entry_id}|270={price}|271={size}|{more}".rstrip("|")


def offer(entry_id, price, size=1, more=""):
    return bid(entry_id, price, size, more).replace("269=0", "269=1", 1)


def two_way(bid_price, offer_price, more=""):
    """A snapshot of one bid and one offer. `more` stands before the entries."""
    entries = (f"269=0|270={bid_price}|271=1", f"269=1|270={offer_price}|271=1")
    return snapshot(*entries, head=f"262={{id}}|{more}".rstrip("|"))


def prices(rig, *key):
    """Return the prices on show: the bids, then the offers."""
    return tuple([row[0] for row in side] for side in rig.shown(*key))


def refusal(rig, message):
    """Send a message that must cost the first subscription its prices, and return why it did."""
    before = rig.feed.subscriptions.resubscriptions.total()
    rig.send(message)
    assert rig.shown() == EMPTY
    assert rig.feed.subscriptions.resubscriptions.total() > before
    return rig.feed.subscriptions.all[0].reason


class Desk:
    """Several feeds on one market and clock. Keyword arguments are the `[guards]` table."""

    def __init__(self, **guards):
        self.market = Market(GuardPolicy(read_settings(guards, GuardSettings, "guards")))
        self.clock = Clock()
        self.rigs = {}

    def add(self, name, **settings):
        self.rigs[name] = live(self.market, self.clock, name=name, **settings)
        return self.rigs[name]

    def quote(self, name, bid_price, offer_price, more=""):
        (self.rigs.get(name) or self.add(name)).send(two_way(bid_price, offer_price, more))
        self.market.take_changed(self.clock.now)

    def advance(self, ms):
        self.clock.advance(ms)
        self.market.tick(self.clock.now)
        for rig in self.rigs.values():
            rig.feed.tick(self.clock.now)

    def lps(self, symbol="EUR/USD"):
        """Return the LPs that have a price on show, in order of name."""
        bids, offers = shown(self.market, self.clock.now, symbol)
        return " ".join(sorted({row[2] for row in bids + offers}))


def holds(rig, lp=None, symbol="EUR/USD"):
    """Return the reasons for which an LP has entries held."""
    rig.market.take_changed(rig.clock.now)
    return reasons(rig.market.book(BookKey(symbol)).count_entries(lp or rig.settings.name)[2])


# One bid for the first subscription in each kind of price message, with a place for more fields.
ONE_BID = {
    "W": "35=W|262={id}|268=1|269=0|278=a|270=PRICE|271=SIZE|MORE",
    "X": "35=X|262={id}|268=1|279=0|269=0|278=a|270=PRICE|271=SIZE|MORE",
    "S": "35=S|131={id}|117=q|132=PRICE|134=SIZE|MORE",
    "i": "35=i|131={id}|296=1|302=1|295=1|299=a|132=PRICE|134=SIZE|MORE",
}


def one_bid(msg_type, more="", price="1.1", size="1"):
    message = ONE_BID[msg_type].replace("PRICE", price).replace("SIZE", size)
    return message.replace("MORE", more).rstrip("|")


def notes(rig):
    """Return all that the feed has said of prices that it holds or might misread."""
    return " ".join(rig.feed.streams.decoder.notes)
