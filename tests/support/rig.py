"""A Feed with a scripted LP and a hand-set clock, and no sockets."""

from book.fixed import format_price, format_size
from book.guards.limits import GuardPolicy
from book.instrument import BookKey
from book.market import Market
from book.records import BID, MILLISECOND, OFFER, Instant
from book.spec import ViewSpec
from book.view import View
from feeds.feed import Feed
from feeds.settings.feed import read_feed
from tests.support.wire import frame, take_messages, timestamp

START_NS = 1_798_192_800_000_000_000  # 2026-12-25 10:00:00 UTC


class Clock:
    def __init__(self):
        self.now = Instant(START_NS, 1000 * MILLISECOND)

    def advance(self, ms):
        step = int(ms * MILLISECOND)
        self.now = Instant(self.now.wall + step, self.now.mono + step)


def shown(market, now, symbol="EUR/USD", kind="sweepable", tenor="SP", **spec):
    """Return a view's bids and offers as text rows."""
    market.take_changed(now)
    view = View(market.book(BookKey(symbol, tenor, kind)), ViewSpec(**spec))
    return tuple(
        [(format_price(price), format_size(size), last) for price, size, last in view.rows(side)]
        for side in (BID, OFFER)
    )


class Rig:
    """Plays the LP. Keyword arguments are feed settings, as they stand in a config."""

    def __init__(self, market=None, clock=None, **settings):
        defaults = {"name": "lp", "sender_comp_id": "ME", "target_comp_id": "LP"}
        self.settings = read_feed(defaults | {"symbols": ["EUR/USD"]} | settings)
        self.clock = clock or Clock()
        self.market = market or Market(GuardPolicy())
        policy = self.market.policy
        feeds = policy.feeds | {self.settings.name: self.settings.guards}
        self.market.set_policy(GuardPolicy(policy.common, feeds, enabled=policy.enabled))
        self.feed = Feed(self.settings, self.market)
        self.seq = 1
        self.closed = False
        self._written = bytearray()

    def write(self, data):
        self._written += data

    def close(self):
        self.closed = True

    def connect(self, **options):
        self.seq, self.closed = 1, False
        self.feed.connect(self, self.clock.now, **options)

    def log_on(self, **options):
        """Connect and answer the Logon; return what the feed sent after it."""
        self.connect(**options)
        self.sent()
        self.send("35=A|98=0|108=30|141=Y")
        return self.sent()

    def disconnect(self):
        self.feed.session.close("the peer closed the connection", self.clock.now)

    def sent(self):
        """Return the messages that the feed has written since the last call."""
        return take_messages(self._written)

    def converse(self):
        """Answer the feed's TestRequests, and return all else that it has written."""
        others = []
        while messages := self.sent():
            for message in messages:
                if message.type == "1":
                    self.send(f"35=0|112={message[112]}")
                else:
                    others.append(message)
        return others

    def message(self, body, seq=None, late_ms=0):
        """Frame `35=W|262=...` with the LP's header, and use up a sequence number."""
        msg_type, _, rest = body.partition("|")
        seq = self.seq if seq is None else seq
        self.seq = seq + 1
        session = self.settings.session
        sent = timestamp(self.clock.now.wall - late_ms * MILLISECOND)
        header = f"34={seq}|49={session.target_comp_id}|56={session.sender_comp_id}|52={sent}"
        return frame(f"{msg_type}|{header}|{rest}", session.begin_string.decode())

    def send(self, body, **options):
        """Send one message. `{id}` in it is the first subscription's current request id."""
        self.send_bytes(self.message(body.replace("{id}", self.request_id()), **options))

    def send_bytes(self, data):
        if self.feed.receive(data, self.clock.now):
            self.feed.tick(self.clock.now)

    def request_id(self, index=0):
        return self.feed.subscriptions.all[index].request.decode()

    def advance(self, ms):
        self.clock.advance(ms)
        self.market.take_changed(self.clock.now)
        self.market.tick(self.clock.now)
        self.feed.tick(self.clock.now)

    def shown(self, *key, **spec):
        return shown(self.market, self.clock.now, *key, **spec)
