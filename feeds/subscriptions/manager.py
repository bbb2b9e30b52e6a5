"""Keeps a feed's subscriptions up: paced requests, withdrawal, and asking again under a new id.

Theory of operation. A subscription is `waiting`, `requested`, `live` or `parked`, and
this package's docstring lists its states and events. It has streams only while it is
requested or live, and they belong to one request id, which is never used again.

Nothing is repaired in place. Whatever makes a subscription's prices unreliable leads to `_retire`,
which closes its streams and forgets the id, so late data for that id is dropped. An event decides
only whether to unsubscribe, and how long to back off.

Requests go out from `tick` alone. A waiting subscription is requested once the queued unsubscribes
have gone, the unsubscribe barrier is answered, the session has no gap, its preconditions hold, its
backoff is over and the throttle has a slot. So is one that a reject parked, after a longer wait.
"""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterable

from book.instrument import Instrument
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix import tags
from feeds.fix.message import FixMessage
from feeds.fix.session import Session
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.runtime.backoff import backoff
from feeds.settings.requests import RequestSettings
from feeds.streams.registry import Streams, StreamTerms
from feeds.subscriptions.rejects import Reject, cited_requests
from feeds.subscriptions.request_writer import RequestWriter
from feeds.subscriptions.state import (
    FeedSubscription,
    SubscriptionState,
    keeping_current,
    wanted_subscriptions,
)
from feeds.subscriptions.throttle import MAX_SENT_AT_ONCE, OutboundRequest, Throttle
from feeds.subscriptions.unsubscribe_barrier import UnsubscribeBarrier

FIRST_RETRY_NS = 500 * MILLISECOND
MAX_RETRY_NS = 60 * SECOND
FIRST_PARKED_RETRY_NS = 60 * SECOND
MAX_PARKED_RETRY_NS = 600 * SECOND
HEALTHY_AFTER_NS = 60 * SECOND
MIN_TERM_NS = 5 * SECOND
THROTTLED_PAUSE_NS = SECOND
FIRST_LOOK_NS = 10 * MILLISECOND

_UNREQUESTED = ("waiting", "parked")


class SubscriptionManager:
    """Requests go out from `tick`, for the subscriptions that are due and have no `obstacle`.

    `on_open` is told of each new stream, so that it can start with the holds that it should have.
    Each of `listeners` is told when a subscription that has no streams gets a reason for that.
    """

    def __init__(
        self,
        streams: Streams,
        log: logging.LoggerAdapter[logging.Logger],
        on_open: Callable[[Route], None],
        obstacle: Callable[[FeedSubscription], str],
    ) -> None:
        self.all = wanted_subscriptions(streams.settings.requests)
        self.resubscriptions: Counter[str] = Counter()
        self.listeners: list[Callable[[FeedSubscription], None]] = []
        self._settings = streams.settings.requests
        self.writer = RequestWriter(self._settings, streams.settings.session.fix_version)
        self.throttle = Throttle(self._settings.requests_per_second)
        self._streams = streams
        self._log = log
        self._on_open = on_open
        self._obstacle = obstacle
        self._by_request: dict[bytes, FeedSubscription] = {}
        self._unanswered: dict[FeedSubscription, None] = {}
        self._needs_barrier = False
        # Unsubscribes that the venue may not have had.
        self._unconfirmed: list[OutboundRequest] = []
        self._barrier = UnsubscribeBarrier()

    def meant_by(self, answer: FixMessage) -> FeedSubscription | None:
        """Return the subscription whose current request a reject or an acknowledgement cites."""
        ids = cited_requests(answer)
        by_id = next(filter(None, map(self._by_request.get, ids)), None)
        seq = answer.number(tags.REF_SEQ_NUM)
        return by_id or next((s for s in self._by_request.values() if s.request_seq == seq), None)

    def of_routes(self, routes: Iterable[Route]) -> list[FeedSubscription]:
        requests = dict.fromkeys(route.request for route in routes)
        return [self._by_request[request] for request in requests if request in self._by_request]

    def prices_may_lack_ids(self) -> bool:
        decoder = self._streams.decoder
        return not decoder.messages or bool(decoder.counters()["without_request"])

    def reset(self, reason: str, now: Instant) -> None:
        """Withdraw everything and start over, as the session that knew the requests is gone."""
        for subscription in self.all:
            self._retire(subscription, reason, now, unsubscribe=False)
            subscription.failures = subscription.refusals = subscription.due_ns = 0
        self.throttle.queue.clear()
        self._unconfirmed.clear()
        self._needs_barrier = False
        self._barrier.clear()

    def want(self, settings: RequestSettings, now: Instant) -> None:
        """Change which instruments and books are wanted, leaving those that stay alone."""
        before, self._settings = self._settings, settings
        if settings == before:
            return
        current, self.all = self.all, keeping_current(wanted_subscriptions(settings), self.all)
        kept, pairs_changed = set(self.all), settings.pair != before.pair
        for subscription in current:
            if subscription not in kept:
                self._retire(subscription, "no longer wanted", now, unsubscribe=True)
            elif pairs_changed and any(
                route.owner.default_size != self._default_size(route.owner.listing.instrument)
                for route in subscription.routes
            ):
                self.renew(subscription, "its default_size changed", now)

    def on_remap(self, before: Collection[VenueListing], now: Instant) -> None:
        """Renew what was asked for by these listings, which `symbol_map` no longer gives."""
        remapped = {each.instrument for each in before}
        # With no request id, an old stream's last prices would be taken for any stream of its
        # pair, or of the pair that has its name now. Those must wait behind the barrier too.
        symbols: set[str | None] = set()
        for each in before if self.prices_may_lack_ids() else ():
            heir = self._streams.symbology.symbol(each.venue_symbol.encode())
            symbols |= {each.instrument.symbol, heir}
        for subscription in self.all:
            if any(each in remapped or each.symbol in symbols for each in subscription.instruments):
                self.renew(subscription, "symbol_map changed", now)

    def renew(self, subscription: FeedSubscription, reason: str, now: Instant) -> None:
        """Withdraw a subscription whose settings have changed, and ask again with no backoff."""
        if subscription.routes:
            self._log.info("%s: %s; requested again", subscription, reason)
        self._retire(subscription, reason, now, unsubscribe=True)
        subscription.failures = subscription.refusals = subscription.due_ns = 0

    def restart(
        self,
        subscription: FeedSubscription,
        cause: str,
        reason: str,
        now: Instant,
        *,
        refused: bool = False,
        ended: bool = False,
    ) -> None:
        """Withdraw a subscription and ask again: at once the first time, unless it was refused.

        One that the venue has refused or ended needs no unsubscribing.
        """
        if now.mono - subscription.since_ns >= HEALTHY_AFTER_NS and _has_prices(subscription):
            subscription.failures = 0
        self._retire(subscription, reason, now, unsubscribe=not (refused or ended))
        retries = subscription.failures + refused
        wait = backoff(FIRST_RETRY_NS, retries - 1, MAX_RETRY_NS) if retries else 0
        subscription.failures += 1
        subscription.due_ns = now.mono + wait
        self.resubscriptions[cause] += 1

    def restart_all(self, cause: str, reason: str, now: Instant) -> None:
        for subscription in list(self._by_request.values()):
            self.restart(subscription, cause, reason, now)

    def park(self, subscription: FeedSubscription, reason: str, now: Instant) -> None:
        """Stop asking for something, until a new logon or `revive`."""
        self._retire(subscription, reason, now, unsubscribe=False, state="parked")
        subscription.due_ns = NEVER

    def revive(self, subscription: FeedSubscription) -> None:
        """Ask at once for something that is parked or backing off."""
        if subscription.state in _UNREQUESTED:
            subscription.state, subscription.failures, subscription.due_ns = "waiting", 0, 0

    def split(self, subscription: FeedSubscription, now: Instant) -> list[FeedSubscription]:
        """Replace a subscription that the venue does not hold with one for each instrument."""
        if len(subscription.instruments) == 1:
            return [subscription]
        self._retire(subscription, "", now, unsubscribe=False)
        kind, lp, size = subscription.kind, subscription.lp, subscription.size
        singles = [FeedSubscription((each,), kind, lp, size) for each in subscription.instruments]
        at = self.all.index(subscription)
        self.all = [*self.all[:at], *singles, *self.all[at + 1 :]]
        return singles

    def on_refusal(self, subscription: FeedSubscription, refusal: Reject, now: Instant) -> None:
        # A request that brought prices was a good one: makers end such streams at the roll.
        served = all(route.stream.updates for route in subscription.routes)
        if refusal.passing or served:
            # The venue may have ended only one of several instruments.
            ended = len(subscription.instruments) == 1 or not _has_prices(subscription)
            self.restart(subscription, "refused", refusal.reason, now, refused=ended)
            self._log.warning("%s: %s; will ask again", subscription, refusal.reason)
        elif len(subscription.instruments) > 1:
            # One bad symbol must not cost the others, which the venue may be streaming even so.
            self._retire(subscription, refusal.reason, now, unsubscribe=True)
            self.split(subscription, now)
            self._log.warning("%s: %s; will ask for each alone", subscription, refusal.reason)
        else:
            self._park_refused(subscription, refusal, now)
        subscription.fix = refusal.fix

    def on_cancelled(self, routes: list[Route], reason: str, now: Instant) -> None:
        """Renew the streams that a venue has ended, as some do every half minute."""
        for subscription in self.of_routes(routes):
            if now.mono - subscription.since_ns >= MIN_TERM_NS:
                subscription.failures = 0
            ended = all(route in routes for route in subscription.routes)
            self.restart(subscription, "cancelled", reason, now, ended=ended)

    def on_unmatched_reject(self, routes: list[Route], reason: str, now: Instant) -> None:
        """Renew the streams that a venue may have ended. One with no price yet has its timeout."""
        for subscription in filter(_has_prices, self.of_routes(routes)):
            # The refusals may all be of another request, which must not keep this one out.
            if now.mono - subscription.since_ns >= MIN_TERM_NS:
                subscription.failures = 0
            self._log.warning("%s may have been meant; withdrawn and requested again", subscription)
            self.restart(subscription, "refused", reason, now)

    def on_too_fast(self, now: Instant) -> None:
        self.throttle.slow_down(now)
        self.throttle.pause(now.mono + THROTTLED_PAUSE_NS)

    def on_unsent(self, first: int, until: int, now: Instant) -> None:
        if self._barrier.is_pending:
            # An old stream that went on would be taken for the new one.
            self.throttle.queue.extend(
                [each for each in self._unconfirmed if each not in self.throttle.queue]
            )
            self._needs_barrier = True
        for subscription in list(self._unanswered):
            if first <= subscription.request_seq < until and not _has_prices(subscription):
                self.restart(subscription, "loss", "the request was lost", now)

    def on_heartbeat(self, test_id: bytes) -> None:
        self._barrier.on_heartbeat(test_id)

    def tick(self, session: Session, now: Instant) -> int:
        """Send what is due, and return when to be called again."""
        due = min((self._follow(each, now) for each in list(self._unanswered)), default=NEVER)
        due = min(due, self.throttle.drain(session, now))
        if self.throttle.queue:
            return due
        if self._needs_barrier and self.prices_may_lack_ids():
            self._barrier.start(now)
        self._needs_barrier = False
        if self._barrier.is_pending:
            return min(due, self._barrier.tick(session, now))
        self._unconfirmed.clear()
        if session.in_step and len(self._by_request) < len(self.all):
            enough = len(self._by_request) + MAX_SENT_AT_ONCE
            for subscription in self.all:
                if len(self._by_request) >= enough:
                    return now.mono
                if subscription.state == "parked" and subscription.due_ns > now.mono:
                    due = min(due, subscription.due_ns)
                elif subscription.state in _UNREQUESTED and not self._is_gated(subscription):
                    due = min(due, self._request_when_ready(subscription, session, now))
        return due

    def _park_refused(self, subscription: FeedSubscription, refusal: Reject, now: Instant) -> None:
        """A venue can enable a pair in mid-session, and says nothing when it does."""
        level = logging.INFO if subscription.refusals else logging.ERROR
        wait = backoff(FIRST_PARKED_RETRY_NS, subscription.refusals, MAX_PARKED_RETRY_NS)
        self.park(subscription, refusal.reason, now)
        subscription.due_ns = now.mono + wait
        subscription.refusals += 1
        outcome = f"parked for {wait // SECOND} s{f'; {refusal.fix}' if refusal.fix else ''}"
        self._log.log(level, "%s: %s; %s", subscription, refusal.reason, outcome)

    def _is_gated(self, subscription: FeedSubscription) -> bool:
        obstacle = self._obstacle(subscription)
        if obstacle or subscription.gated:
            is_news = obstacle != subscription.reason
            subscription.reason, subscription.gated = obstacle, bool(obstacle)
            if is_news:
                self._tell(subscription)
        return subscription.gated

    def _request_when_ready(
        self, subscription: FeedSubscription, session: Session, now: Instant
    ) -> int:
        ready = max(subscription.due_ns, self.throttle.next_slot_ns)
        if ready > now.mono:
            return ready
        self._request(subscription, session, now)
        return self._follow(subscription, now)

    def _follow(self, subscription: FeedSubscription, now: Instant) -> int:
        """Notice a request's first price, or that none came in time."""
        if _has_prices(subscription):
            del self._unanswered[subscription]
            subscription.state, subscription.since_ns = "live", now.mono
            subscription.reason, subscription.fix, subscription.gated = "", "", False
            subscription.refusals = 0
            self._streams.route_cache.some_streams_down = any(s.state != "live" for s in self.all)
            return NEVER
        # The kernel takes prices without a word, so look soon, and then ever less often.
        next_look = now.mono + max(now.mono - subscription.since_ns, FIRST_LOOK_NS)
        timeout_ms = self._settings.first_price_timeout_ms
        if self._is_gated(subscription) or not timeout_ms:
            subscription.first_price_due_ns = 0
            return next_look
        if not subscription.first_price_due_ns:
            subscription.first_price_due_ns = now.mono + timeout_ms * MILLISECOND
        if now.mono < subscription.first_price_due_ns:
            return min(next_look, subscription.first_price_due_ns)
        reason = f"no price within first_price_timeout_ms ({timeout_ms})"
        self._log.warning("%s: %s; requested again", subscription, reason)
        self.restart(subscription, "no_first_price", reason, now)
        return NEVER

    def _request(self, subscription: FeedSubscription, session: Session, now: Instant) -> None:
        request = subscription.request = self.writer.new_id(now.wall)
        symbology = self._streams.symbology
        subscription.listings = [symbology.listing(each) for each in subscription.instruments]
        for listing in subscription.listings:
            default_size = self._default_size(listing.instrument)
            terms = StreamTerms(
                request,
                listing,
                subscription.kind,
                subscription.lp,
                subscription.size,
                default_size,
            )
            subscription.routes.append(self._streams.open(terms))
            self._on_open(subscription.routes[-1])
        subscription.state, subscription.since_ns = "requested", now.mono
        subscription.first_price_due_ns = 0
        self._by_request[request] = subscription
        self._unanswered[subscription] = None
        message = self.writer.subscribe(subscription)
        subscription.request_seq = self.throttle.send(session, message, now)

    def _default_size(self, instrument: Instrument) -> int:
        return self._settings.wants(instrument).default_size or 0

    def _retire(
        self,
        subscription: FeedSubscription,
        reason: str,
        now: Instant,
        *,
        unsubscribe: bool,
        state: SubscriptionState = "waiting",
    ) -> None:
        self._unanswered.pop(subscription, None)
        was_requested = self._by_request.pop(subscription.request, None)
        if was_requested and unsubscribe and self._settings.unsubscribe:
            self._unconfirmed.append(self.writer.unsubscribe(subscription))
            self.throttle.queue.append(self._unconfirmed[-1])
            self._needs_barrier = True
        is_news = was_requested or (subscription.state, subscription.reason) != (state, reason)
        while subscription.routes:
            self._streams.close(subscription.routes.pop())
        subscription.state, subscription.reason = state, reason
        subscription.fix, subscription.gated = "", False
        subscription.since_ns = now.mono
        self._streams.route_cache.some_streams_down = True
        if is_news:
            self._tell(subscription)

    def _tell(self, subscription: FeedSubscription) -> None:
        for listener in self.listeners if subscription.reason and not subscription.routes else ():
            listener(subscription)


def _has_prices(subscription: FeedSubscription) -> bool:
    return any(route.stream.updates for route in subscription.routes)
