"""Cluster members with real feeds, on hand-set clocks that disagree, and a network made by hand."""

from collections import deque

from aggregator.channels.channel import ChannelKey
from aggregator.channels.hub import Hub
from aggregator.cluster.member import Member
from aggregator.config.cluster import ClusterSettings
from aggregator.core.kill_switch import KillSwitch
from aggregator.core.market import ClusterMarket
from book.fixed import format_price, format_size
from book.guards.limits import GuardPolicy, GuardSettings
from book.instrument import BookKey
from book.records import BID, MILLISECOND, OFFER, Instant
from book.spec import ViewSpec
from feeds.runtime.reading import read_settings
from tests.support.rig import START_NS, Clock, Rig, shown

STEP_MS = 5


def is_update(subject):
    """Say whether a message has prices, in either version."""
    return any(kind in subject for kind in (".streams.", ".changes.", ".images."))


def matches(pattern, subject):
    wanted, tokens = pattern.split("."), subject.split(".")
    return len(wanted) == len(tokens) and all(
        want in ("*", token) for want, token in zip(wanted, tokens, strict=True)
    )


class Watcher:
    """A subscriber. `books` has every pair of bids and offers that it was sent."""

    def __init__(self):
        self.books = []

    def on_book(self, channel):
        sides = (channel.view.rows(side) for side in (BID, OFFER))
        self.books.append(
            tuple([(format_price(p), format_size(s), n) for p, s, n in rows] for rows in sides)
        )

    def flush(self):
        pass


class MeshLp(Rig):
    """A feed on a node, logged on. Whatever it does is published, as a connection would see to."""

    def __init__(self, node, **settings):
        super().__init__(node.market, node.clock, **{"probe_after_ms": 0} | settings)
        self.hub = node.hub
        node.member.share(self.feed.streams)
        self.log_on()

    def send_bytes(self, data):
        super().send_bytes(data)
        self.hub.publish_now()

    def disconnect(self):
        super().disconnect()
        self.hub.publish_now()

    def quote(self, bid, offer, size=1_000_000, *, index=0, extra=""):
        entries = f"269=0|270={bid}|271={size}|{extra}269=1|270={offer}|271={size}"
        self.send(f"35=W|262={self.request_id(index)}|268=2|{entries}")


class MeshNode:
    """While it is `frozen` it does nothing; while `deaf`, messages wait in its `inbox`."""

    def __init__(self, name, clock, guards, settings):
        self.clock = clock
        self.market = ClusterMarket(GuardPolicy(read_settings(guards, GuardSettings)))
        self.hub = Hub(self.market, lambda: clock.now, timed=False)
        self.kill_switch = KillSwitch(self.hub, None)
        table = {"node": name, "servers": ["nats://127.0.0.1:1"]} | settings
        self.member = Member(read_settings(table, ClusterSettings), self.hub, self.kill_switch)
        self.counts = self.member.counts
        self.lps = []
        self.inbox = deque()
        self.frozen = self.deaf = False
        self.member.describe([])

    def lp(self, name="lp", **settings):
        self.lps.append(MeshLp(self, name=name, **settings))
        books = {lp.feed.name: {book.key for book in lp.feed.streams.books()} for lp in self.lps}
        self.member.describe(set().union(*books.values()), books)
        return self.lps[-1]

    def watch(self, symbol="EUR/USD", interval_ms=0, **spec):
        watcher = Watcher()
        self.hub.subscribe(ChannelKey(BookKey(symbol), ViewSpec(**spec), interval_ms), watcher)
        return watcher

    def turn(self, name, symbol=None, *, disabled):
        self.kill_switch.turn(name, symbol, disabled=disabled, by="test", wall_ns=0)

    def shown(self, *key, **spec):
        self.hub.publish_now()
        return shown(self.market, self.clock.now, *key, **spec)

    def bids(self, *key):
        return self.shown(*key)[0]

    def receive(self, subject, payload):
        self.member.receive(subject, payload, self.clock.now)
        self.hub.publish_now()

    def work(self):
        while self.inbox and not self.deaf:
            self.receive(*self.inbox.popleft())
        self.market.tick(self.clock.now)
        self.member.tick(self.clock.now)
        for lp in self.lps:
            lp.feed.tick(self.clock.now)
        self.hub.publish_now()


class Mesh:
    """`tamper` may change a message on its way, or return None to lose it. `log` has all sent.

    Nodes that name no `protocol` take turns at `protocols`.
    """

    protocols = (2,)

    def __init__(self, max_payload=1 << 20):
        self.nodes = []
        self.log = []
        self.max_payload = max_payload
        self.tamper = lambda subject, payload: (subject, payload)
        self.elapsed_ms = 0

    def node(self, name, *, ahead_s=0, guards=None, **settings):
        clock = Clock()
        # Monotonic clocks start anywhere: some here are days ahead of the first, some behind.
        mono = (7 + len(self.nodes) * 5) % 11 * 86_400_000 + 1000
        clock.now = Instant(
            START_NS + (ahead_s * 1000 + self.elapsed_ms) * MILLISECOND, mono * MILLISECOND
        )
        settings.setdefault("protocol", self.protocols[len(self.nodes) % len(self.protocols)])
        self.nodes.append(MeshNode(name, clock, guards or {}, settings))
        return self.nodes[-1]

    def publish(self, sender, messages):
        for message in messages:
            assert len(message[1]) <= self.max_payload
            self.log.append(message)
            if message := self.tamper(*message):
                for node in self.nodes:
                    wanted = node.member.subjects.wanted(node.member.pairs)
                    if node is not sender and any(matches(each, message[0]) for each in wanted):
                        node.inbox.append(message)

    def step(self):
        self.elapsed_ms += STEP_MS
        for node in self.nodes:
            node.clock.advance(STEP_MS)
        awake = [node for node in self.nodes if not node.frozen]
        for node in awake:
            self.publish(node, node.member.outgoing(node.clock.now, self.max_payload))
        for node in awake:
            node.work()

    def run(self, ms):
        for _ in range(ms // STEP_MS):
            self.step()

    def until(self, condition, within_ms=1000):
        """Run until a function returns something true, and return how many ms that took."""
        began = self.elapsed_ms
        while not condition():
            assert self.elapsed_ms - began < within_ms, f"not so within {within_ms} ms"
            self.step()
        return self.elapsed_ms - began
