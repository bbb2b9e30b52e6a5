"""One logged session's prices, under the rules that a live feed follows.

A later part of a snapshot or quote set looks like a first. So for a second from the first price
after missing bytes or a garbled message, each stream's next one that has LastFragment(893) is not
shown, unless TotNoQuoteEntries(304) proves it whole. Sets that are split by 304 alone stay out
until a message shows where one starts, or until the next Logon.
"""

from collections.abc import Iterable

from book.holds import Hold
from book.market import Market
from book.records import NEVER, SECOND, Instant
from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage
from feeds.logs.requests import read_request
from feeds.logs.streams import MAX_REQUESTS, LogStreams
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route
from feeds.reference.definitions import read_definitions
from feeds.settings.feed import FeedSettings
from feeds.streams.quote_cancel import apply_cancel, is_cancel, is_miscounted
from feeds.streams.trading_status import TradingStatus
from feeds.subscriptions.rejects import cited_requests, is_reject

MAX_STREAMS = 10_000
# The parts of a snapshot are sent together, so one that starts later than this missed no part.
PARTS_WITHIN_NS = SECOND

# What an LP can say before its first price that bears on that price.
PRELUDES = (*msg_types.STATUSES, *msg_types.DEFINITIONS)
UNSUBSCRIBE = b"2"


class LoggedFeed:
    """`tick` is due at the time that it last returned, and `patience_ns` after any message.

    `sub_id` is the LP's SubID, which tells its price session from one for orders.
    """

    def __init__(self, settings: FeedSettings, market: Market) -> None:
        self.name = settings.name
        self.streams = LogStreams(settings, market)
        self.trading_status = TradingStatus(self.streams)
        self.silent = False
        self.sub_id = b""
        self.heard_ns = 0
        self.evicted = 0
        # Live, one wait brings a TestRequest and a second one the hold.
        self._silence_ns = 2 * market.policy.limits(self.name).probe_after_ns or NEVER
        self.patience_ns = self._silence_ns
        self._request_of_seq: dict[int, bytes] = {}
        self._doubt_until_ns = NEVER

    @property
    def silent_at_ns(self) -> int:
        return min(self.heard_ns + self._silence_ns, NEVER)

    def hear(self, wall_ns: int) -> None:
        self.heard_ns = max(self.heard_ns, wall_ns)
        if self.silent:
            self._set_silent(False)

    def on_prices(self, raw: bytes, now: Instant) -> None:
        """Apply a price message. If it raises PriceFault, its streams have been withdrawn."""
        if now.wall > self._doubt_until_ns:
            self._end_doubt()
        try:
            self.streams.decoder.apply(raw, now.wall, now.mono)
        except PriceFault as fault:
            self.withdraw(FixMessage(raw), fault)
            raise
        finally:
            if self.streams.opened:
                self._welcome(self.streams.after_message())

    def withdraw(self, message: FixMessage, fault: PriceFault | None = None) -> None:
        """Empty the streams that a message was for."""
        self.empty(self.streams.affected_by(message, fault))

    def empty(self, routes: Iterable[Route]) -> None:
        """They fill again from what the log has next, but not from the rest of a snapshot."""
        for route in routes:
            route.stream.clear()
            self.streams.decoder.fragments.spoil(route)

    def resume(self, wall_ns: int) -> None:
        """Take note that prices go on after a loss, perhaps in the middle of a snapshot."""
        self._doubt_until_ns = wall_ns + PARTS_WITHIN_NS
        self.streams.decoder.fragments.doubt_starts()

    def end(self) -> bool:
        """End the session, and return whether it had prices."""
        had_prices = any(len(route.stream) for route in self.streams)
        self.streams.withdraw_all()
        self.trading_status.reset()
        self._request_of_seq.clear()
        self._end_doubt()
        return had_prices

    def from_lp(self, message: FixMessage, now: Instant) -> None:
        if is_cancel(message) and is_miscounted(self.streams, message):
            self.empty(self.streams)
        elif is_cancel(message):
            apply_cancel(self.streams, message, now)
        elif message.type in msg_types.STATUSES:
            self.trading_status.apply(message)
        elif is_reject(message):
            ids = cited_requests(message)
            ids.append(self._request_of_seq.get(message.number(tags.REF_SEQ_NUM) or 0, b""))
            if request := next((each for each in ids if each and self.streams.knows(each)), None):
                self.streams.retire(request, [])
            elif message.type in msg_types.REQUEST_REJECTS:
                self.withdraw(message)
        elif (
            message.type in msg_types.DEFINITIONS and self.streams.settings.requests.resolve_symbols
        ):
            self.streams.learn(read_definitions(message, self.streams.settings))

    def from_client(self, message: FixMessage) -> None:
        request = message.get(tags.MD_REQ_ID) or message.get(tags.QUOTE_REQ_ID)
        if not request:
            return
        instruments = read_request(message, request)
        action = message.get(tags.SUBSCRIPTION_REQUEST_TYPE)
        if message.type == msg_types.QUOTE_CANCEL or action == UNSUBSCRIBE:
            self.streams.retire(request, instruments)
            return
        self.streams.ask(request, instruments)
        if seq := message.number(tags.MSG_SEQ_NUM):
            self._request_of_seq[seq] = request
            if len(self._request_of_seq) > MAX_REQUESTS:
                del self._request_of_seq[next(iter(self._request_of_seq))]

    def tick(self, wall_ns: int) -> int:
        """Hold what has gone silent or stale, and return when more could."""
        due = self.silent_at_ns
        if due <= wall_ns:
            self._set_silent(True)
            due = NEVER
        for route in self.streams if self.patience_ns < NEVER else ():
            if max_age := self._max_age(route):
                if (stale_at := route.stream.updated_ns + max_age) <= wall_ns:
                    self.streams.hold(route, Hold.STALE)
                else:
                    due = min(due, stale_at)
        return due

    def _end_doubt(self) -> None:
        self._doubt_until_ns = NEVER
        self.streams.decoder.fragments.trust_starts()

    def _welcome(self, routes: list[Route]) -> None:
        for route in routes:
            self.trading_status.on_open(route)
            self.patience_ns = min(self.patience_ns, self._max_age(route) or NEVER)
        # Requests for quotes each have an id of their own, and need never be ended.
        while len(self.streams.by_request) > MAX_STREAMS:
            self.streams.close(next(iter(self.streams)))
            self.evicted += 1

    def _max_age(self, route: Route) -> int:
        policy = self.streams.market.policy
        return policy.limits(self.name, route.owner.listing.instrument).max_age_ns

    def _set_silent(self, silent: bool) -> None:
        if silent != self.silent:
            self.silent = silent
            for route in self.streams:
                self.streams.hold(route, Hold.SILENT, silent)
