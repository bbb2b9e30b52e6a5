"""Keeps a feed's subscriptions up: paced requests, withdrawal, and asking again under a new id."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable

from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix.session import Session
from feeds.prices.routing import Route
from feeds.requests import Request, RequestWriter
from feeds.settings.requests import RequestSettings
from feeds.streams import Streams, StreamTerms
from feeds.subscription import Subscription, wanted_subscriptions

FIRST_RETRY_NS = 500 * MILLISECOND
LONGEST_RETRY_NS = 60 * SECOND
HEALTHY_AFTER_NS = 60 * SECOND
FENCE_WAIT_NS = SECOND


class Subscriptions:
    """Requests go out from `tick`, for the subscriptions that are due and that `may_ask` allows.

    `on_open` is told of each new stream, so that it can start with the holds that it should have.
    """

    def __init__(
        self,
        streams: Streams,
        log: logging.LoggerAdapter[logging.Logger],
        on_open: Callable[[Route], None],
        may_ask: Callable[[Subscription], bool],
    ) -> None:
        self.all = wanted_subscriptions(streams.settings.requests)
        self.resubscriptions: Counter[str] = Counter()
        self._settings = streams.settings.requests
        self._streams = streams
        self._log = log
        self._on_open = on_open
        self._may_ask = may_ask
        self._writer = RequestWriter(self._settings)
        self._by_request: dict[bytes, Subscription] = {}
        self._farewells: deque[Request] = deque()
        self._sent_ns: deque[int] = deque(maxlen=self._settings.requests_per_second)
        self._fence: bytes | None = None
        self._fence_until_ns = 0

    def by_request(self, request: bytes) -> Subscription | None:
        return self._by_request.get(request)

    def by_seq(self, seq: int | None) -> Subscription | None:
        return next((each for each in self._by_request.values() if each.request_seq == seq), None)

    def of_routes(self, routes: Iterable[Route]) -> list[Subscription]:
        requests = dict.fromkeys(route.request for route in routes)
        return [self._by_request[request] for request in requests if request in self._by_request]

    def reset(self, reason: str, now: Instant) -> None:
        """Withdraw everything and start over, as the session that knew the requests is gone."""
        for subscription in self.all:
            self._retire(subscription, reason, now, unsubscribe=False)
            subscription.failures = subscription.due_ns = 0
        self._farewells.clear()
        self._fence_until_ns = 0

    def want(self, settings: RequestSettings, now: Instant) -> None:
        """Change which instruments and books are wanted, leaving those that stay alone."""
        kept = {subscription.identity: subscription for subscription in self.all}
        self.all = [kept.pop(new.identity, new) for new in wanted_subscriptions(settings)]
        for subscription in kept.values():
            self._retire(subscription, "no longer wanted", now, unsubscribe=True)

    def restart(
        self,
        subscription: Subscription,
        cause: str,
        reason: str,
        now: Instant,
        *,
        refused: bool = False,
    ) -> None:
        """Withdraw a subscription and ask again: at once the first time, unless it was refused."""
        if now.mono - subscription.since_ns >= HEALTHY_AFTER_NS and subscription.state == "live":
            subscription.failures = 0
        self._retire(subscription, reason, now, unsubscribe=not refused)
        retries = min(subscription.failures + refused, 16)
        wait = min(FIRST_RETRY_NS << retries >> 1, LONGEST_RETRY_NS) if retries else 0
        subscription.failures += 1
        subscription.due_ns = now.mono + wait
        self.resubscriptions[cause] += 1

    def restart_all(self, cause: str, reason: str, now: Instant) -> None:
        for subscription in list(self._by_request.values()):
            self.restart(subscription, cause, reason, now)

    def park(self, subscription: Subscription, reason: str, now: Instant) -> None:
        """Stop asking for something that the venue refuses, until the next logon."""
        self._retire(subscription, reason, now, unsubscribe=False)
        subscription.state = "parked"

    def on_heartbeat(self, test_id: bytes) -> None:
        if test_id == self._fence:
            self._fence_until_ns = 0

    def tick(self, session: Session, now: Instant) -> int:
        """Send what is due, and return when to be called again."""
        due = min(
            (self._follow(each, now) for each in list(self._by_request.values())), default=NEVER
        )
        while self._farewells and (ready := self._next_slot()) <= now.mono:
            self._send(session, self._farewells.popleft(), now)
            # With no id in its replies, only a round trip shows that an old stream has run dry.
            if not self._farewells and self._streams.decoder.counters()["without_request"]:
                self._fence = session.send_test_request(now)
                self._fence_until_ns = now.mono + FENCE_WAIT_NS
        if self._farewells:
            due = min(due, ready)
        elif session.in_step and len(self._by_request) < len(self.all):
            for subscription in self.all:
                if subscription.state == "waiting" and self._may_ask(subscription):
                    ready = max(subscription.due_ns, self._next_slot(), self._fence_until_ns)
                    if ready <= now.mono:
                        self._request(subscription, session, now)
                        ready = self._follow(subscription, now)
                    due = min(due, ready)
        return due

    def _follow(self, subscription: Subscription, now: Instant) -> int:
        """Notice a request's first price, or that none came in time."""
        if subscription.state != "requested":
            return NEVER
        if any(route.stream.updates for route in subscription.routes):
            subscription.state, subscription.reason = "live", ""
            subscription.since_ns = now.mono
            self._streams.router.some_streams_down = any(s.state != "live" for s in self.all)
            return NEVER
        timeout_ms = self._settings.first_price_timeout_ms
        if not timeout_ms or not self._may_ask(subscription):
            return NEVER
        if now.mono < (deadline := subscription.since_ns + timeout_ms * MILLISECOND):
            return deadline
        reason = f"no price within first_price_timeout_ms ({timeout_ms})"
        self._log.warning("%s: %s; requested again", subscription, reason)
        self.restart(subscription, "no_first_price", reason, now)
        return NEVER

    def _request(self, subscription: Subscription, session: Session, now: Instant) -> None:
        request = subscription.request = self._writer.new_id(now.wall)
        catalogue = self._streams.catalogue
        subscription.listings = [catalogue.listing(each) for each in subscription.instruments]
        for listing in subscription.listings:
            terms = StreamTerms(
                request, listing, subscription.kind, subscription.lp, subscription.size
            )
            subscription.routes.append(self._streams.open(terms))
            self._on_open(subscription.routes[-1])
        subscription.state, subscription.since_ns = "requested", now.mono
        self._by_request[request] = subscription
        subscription.request_seq = self._send(session, self._writer.subscribe(subscription), now)

    def _retire(
        self, subscription: Subscription, reason: str, now: Instant, *, unsubscribe: bool
    ) -> None:
        if self._by_request.pop(subscription.request, None) and unsubscribe:
            self._farewells.append(self._writer.unsubscribe(subscription))
        while subscription.routes:
            self._streams.close(subscription.routes.pop())
        subscription.state, subscription.reason = "waiting", reason
        subscription.since_ns = now.mono
        self._streams.router.some_streams_down = True

    def _next_slot(self) -> int:
        full = self._sent_ns and len(self._sent_ns) == self._sent_ns.maxlen
        return self._sent_ns[0] + SECOND if full else 0

    def _send(self, session: Session, request: Request, now: Instant) -> int:
        self._sent_ns.append(now.mono)
        return session.send(*request, now)
