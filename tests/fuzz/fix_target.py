"""An LP's bytes, through scanner, session, decoder, books and views: nothing is ever raised.

Steps: `r` is bytes as they are, `h` a body with a header of its own, `g` a body after a gap, `b`
one that comes a few bytes at a time, `j` one held back to join the next, `t` a wait, and `c` a
new connection. Anything else is a body, which is given a header, a length and a checksum.
"""

import re
from functools import cache

from aggregator.channels.hub import Hub
from book.guards.limits import GuardPolicy
from book.market import Market
from feeds.feed import Feed
from feeds.fix.scanner import split_fields
from feeds.settings.feed import read_feed
from feeds.settings.presets import built_in_presets
from tests.fuzz import conversations, inputs
from tests.fuzz.framing import frame, with_header
from tests.fuzz.mutation import change_fix
from tests.fuzz.watching import Watcher
from tests.support.rig import Clock
from tests.support.wire import timestamp

USUAL = {
    "name": "lp",
    "sender_comp_id": "ME",
    "target_comp_id": "LP",
    "symbols": ["EUR/USD", "USD/JPY"],
    "requests_per_second": 0,
}
BOTH_BOOKS = {"symbols": ["EUR/USD"], "books": ["sweepable", "single_ticket"]}
FEEDS = [
    *({"venue": venue} for venue in built_in_presets()),
    {"venue": "ebs-direct", **BOTH_BOOKS},
    {"venue": "lmax", "size_multiplier": {"EUR/USD": 10_000}, "default_size": "1m"},
    {"entry_key": "position", "trim_depth": 2, "fix_version": "5.0SP2"},
    {"entry_key": "price", "unknown_id": "ignore", "max_spread_bps": 5, "max_deviation_bps": 5},
    {"entry_key": "originator", "max_age_ms": 500, "max_lag_ms": 500, "symbols_per_request": 2},
    {"max_entries": 3, "max_originators": 3, "max_id_bytes": 40, "max_message_bytes": 256},
    {"tenors": ["SP", "1M"], "credentials": "user_request", "username": "desk"},
    {"request": "quote", "quote_key": "size", "sizes": ["1m", "5m"], "after_cancel": "request"},
    {"request": "quote", "quote_key": "id", "request_security_status": True, **BOTH_BOOKS},
]
LOGON = conversations.wire("35=A|98=0|108=30|141=Y")
PLACEHOLDER = re.compile(rb"(?<![^\x01])(\d{1,6})=\$([\d?])")

change_payload = change_fix


@cache
def settings_for(setup):
    return read_feed(USUAL | inputs.pick(FEEDS, setup))


class Lp:
    """A feed, the LP's end of its connection, and subscribers."""

    def __init__(self, settings):
        self.clock = Clock()
        self.market = Market(GuardPolicy(feeds={settings.name: settings.guards}))
        self.hub = Hub(self.market, lambda: self.clock.now, timed=False)
        self.feed = Feed(settings, self.market)
        self.watcher = Watcher(self.hub)
        self.closed = True

    def write(self, data):
        self._heard.update(split_fields(data))

    def close(self):
        self.closed = True

    def connect(self):
        if not self.closed:
            self.feed.session.close("the peer closed the connection", self.clock.now)
        self.closed, self._seq, self._heard, self._held_back = False, 0, {}, b""
        self.feed.connect(self, self.clock.now, b"s3cret")

    def step(self, action, payload):
        if self.closed or action == b"c":
            self.connect()
            if action != b"c":
                self._deliver(self._message(LOGON))
        match action:
            case b"r":
                self._deliver(payload)
            case b"h":
                self._deliver(frame(self._filled(payload), self.feed.settings.session.begin_string))
            case b"b":
                message = self._message(payload)
                for start in range(0, len(message), size := len(message) // 16 + 1):
                    self._deliver(message[start : start + size])
            case b"j":
                self._held_back += self._message(payload)
            case b"t":
                self.clock.advance(100 * 2 ** min(len(payload), 12))
                self.market.tick(self.clock.now)
                self.feed.tick(self.clock.now)
            case _:
                self._seq += action == b"g"
                self._deliver(self._message(payload))
        self.hub.publish_now()
        streams = [route.stream for route in self.feed.streams]
        assert self.feed.state == "up" or not any(map(len, streams))
        self.watcher.check(streams)

    def _deliver(self, data):
        data, self._held_back = self._held_back + data, b""
        if not self.closed and self.feed.receive(data, self.clock.now):
            self.feed.tick(self.clock.now)

    def _message(self, body):
        self._seq += 1
        sent = timestamp(self.clock.now.wall).encode()
        body = with_header(self._filled(body), self._seq, b"LP", b"ME", sent)
        return frame(body, self.feed.settings.session.begin_string)

    def _filled(self, body):
        def value(match):
            if match[2] == b"?":
                return self._heard.get(int(match[1]), b"0")
            return inputs.pick(self.feed.subscriptions.all, int(match[2])).request or b"0"

        return PLACEHOLDER.sub(lambda match: b"%b=%b" % (match[1], value(match)), body)


def run(data):
    setup, steps = inputs.split(data)
    lp = Lp(settings_for(setup))
    for step in steps:
        lp.step(*step)
    for route in list(lp.feed.streams):
        lp.feed.streams.close(route)
    return lp.watcher.prices


def said(bodies, actions=b"m"):
    return [
        (bytes([inputs.pick(actions, number)]), conversations.wire(body))
        for number, body in enumerate(bodies)
    ]


def prelude(setup):
    settings = settings_for(setup)
    waits = settings.requests.resolve_symbols or settings.requests.await_session_open
    waits |= settings.requests.request_session_status or settings.link.credentials == "user_request"
    return said(conversations.PRELUDE) if waits else []


def seeds():
    waits = [(b"t", b"....."), (b"t", b".....")]
    for setup in range(len(FEEDS)):
        for bodies in conversations.PRICES.values():
            yield inputs.join(setup, prelude(setup) + said(bodies, b"mmjb") + waits[: setup % 3])
        ending = inputs.pick(list(conversations.ENDINGS.values()), setup)
        yield inputs.join(setup, prelude(setup) + said(ending) + waits)
    snapshot = conversations.wire(conversations.SNAPSHOT)
    heartbeat = with_header(b"35=0", 3, b"LP", b"ME", b"20261225-10:00:00")
    gap_fill = heartbeat.replace(b"35=0", b"35=4") + conversations.wire("43=Y|123=Y|36=5")
    for steps in (
        [(b"c", LOGON), (b"m", snapshot), (b"r", frame(heartbeat))],
        [(b"m", snapshot), (b"g", snapshot), (b"h", gap_fill), *waits, (b"m", snapshot)],
    ):
        yield inputs.join(0, steps)
