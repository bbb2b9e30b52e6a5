"""A feed: one LP session's prices, through any number of connections, with no I/O and no clock."""

import logging
from collections import Counter
from collections.abc import Callable, MutableMapping
from dataclasses import replace
from typing import Any, Literal

from book.market import Market
from book.records import NEVER, Instant
from feeds.fix import msg_types, tags
from feeds.fix.application import Wiretap
from feeds.fix.errors import PeerError
from feeds.fix.handshake import RESET_IGNORED
from feeds.fix.message import FixMessage
from feeds.fix.reject_text import may_lock_account, names_credentials
from feeds.fix.scanner import Scanner, parse_timestamp
from feeds.fix.session import Application, Session, SessionState, SessionTransport
from feeds.logon import Credentials
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.settings.feed import FeedSettings
from feeds.settings.requests import RequestSettings
from feeds.streams.quote_ack import acknowledge
from feeds.streams.quote_cancel import apply_cancel, is_cancel, is_miscounted
from feeds.streams.registry import Streams
from feeds.subscriptions.liveness import Liveness
from feeds.subscriptions.manager import SubscriptionManager
from feeds.subscriptions.preconditions import Preconditions
from feeds.subscriptions.rejects import is_reject, may_end_any_stream, read_reject
from feeds.subscriptions.state import ACKNOWLEDGED, FeedSubscription

FeedState = Literal["down", "closed", "connecting", "logging_on", "recovering", "up"]


class FeedLog(logging.LoggerAdapter[logging.Logger]):
    def process(
        self, msg: Any, kwargs: MutableMapping[str, Any]
    ) -> tuple[Any, MutableMapping[str, Any]]:
        kwargs["extra"] = self.extra
        return f'feed "{(self.extra or {})["feed"]}": {msg}', kwargs


class Feed(Application):
    """Its owner calls `connect` for each new connection, then `receive` and `tick`.

    `tick` is due when `receive` returns True, and at the time that it last returned. Each of
    `listeners` is called when `state` changes, and each of `name_listeners` when `symbol_map` or
    `lp_names` has. `counts` has logons, disconnects, losses, faults, rejects and cancels. A
    `wiretap` is used from the next connection on.
    """

    def __init__(self, settings: FeedSettings, market: Market) -> None:
        self.settings = settings
        self.name = settings.name
        self.log = FeedLog(logging.getLogger("fxagg.feed"), {"feed": settings.name})
        self.state: FeedState = "down"
        self.reason = ""
        self.since_wall_ns = 0
        self.counts: Counter[str] = Counter()
        self.listeners: list[Callable[[Feed], None]] = []
        self.name_listeners: list[Callable[[], None]] = []
        self.wiretap: Wiretap | None = None
        self.password = b""
        self.password_refused = False
        self.session: Session | None = None
        self.streams = Streams(settings, market)
        self.liveness = Liveness(self.streams, self.log)
        self.subscriptions = SubscriptionManager(
            self.streams, self.log, self._on_open, self._obstacle
        )
        self.preconditions = Preconditions(self.streams, self.subscriptions, self.log)
        self._credentials = Credentials(settings)
        self._admitted = False
        self._prices_before = 0
        self._warned_of_sizes = False
        self._notes_logged = 0

    def connect(
        self,
        link: SessionTransport,
        now: Instant,
        password: bytes | None = None,
        resume: tuple[int, int] | None = None,
        has_unread: Callable[[], bool] = lambda: False,
    ) -> None:
        """Log on over a new connection; with `resume`, at those inbound and outbound numbers.

        `has_unread` says whether the connection has more for `receive`, or has ended.
        """
        self.liveness.backlog.start(has_unread)
        self.streams.decoder.whole_seconds = True
        next_in, next_out = resume or (1, 1)
        session = self.session = Session(
            self.settings.session,
            link,
            self,
            scanner=Scanner(self.settings.session.max_message_bytes, self.streams.decoder),
            next_in=next_in,
            next_out=next_out,
            tap=self._record if self.streams.recorders else None,
            wiretap=self.wiretap,
        )
        self.password_refused = False
        self._prices_before = self.streams.decoder.messages
        self.password = password or b""
        self._credentials = Credentials(self.settings, self.password)
        self.set_state("logging_on", "", now)
        session.log_on(self._credentials.logon_fields(), now, reset=resume is None)

    def receive(self, data: bytes | memoryview, now: Instant) -> bool:
        assert self.session
        liveness = self.liveness
        return self.session.receive(data, now) or liveness.silent or liveness.backlog.behind

    def on_pause(self, now: Instant) -> None:
        """The process has not run for a while, so what waits to be read is old."""
        if self.session and self.session.state is SessionState.ACTIVE:
            self.liveness.backlog.on_pause(now)

    def tick(self, now: Instant) -> int:
        session = self.session
        if session is None:
            return NEVER
        due = session.tick(now)
        if session.state is SessionState.ACTIVE:
            due = min(due, self.liveness.tick(session, self.subscriptions, now))
        if session.state is SessionState.ACTIVE and not self._admitted:
            due = min(due, self._credentials.tick(session, now))
        elif session.state is SessionState.ACTIVE:
            # First, or new prices could be asked for ahead of a status that is due to be asked for.
            self.subscriptions.throttle.drain(session, now)
            due = min(due, self.preconditions.tick(now, in_step=session.in_step))
            due = min(due, self.subscriptions.tick(session, now))
        if not self._warned_of_sizes and self.streams.decoder.counters()["without_size"]:
            self._warned_of_sizes = True
            self.log.warning("entries with no size are left out; set default_size to show them")
        if len(notes := self.streams.decoder.notes) > self._notes_logged:
            for note in list(notes)[self._notes_logged :]:
                self.log.warning("%s", self._scrubbed(note))
            self._notes_logged = len(notes)
        return due

    @property
    def has_endless_streams(self) -> bool:
        """Whether an old stream would never end, and could not be told from a new one."""
        return not self.settings.requests.unsubscribe and self.subscriptions.prices_may_lack_ids()

    def can_remap(self, requests: RequestSettings) -> bool:
        """Say whether this session could go on under another `symbol_map`."""
        if requests.symbol_map == self.settings.requests.symbol_map:
            return True
        if self.has_endless_streams and self._admitted and self._remapped_by(requests):
            return False
        return self.preconditions.trading_status.can_remap

    def reconfigure(self, settings: FeedSettings, now: Instant) -> None:
        """Take settings that differ only in their guards, what is asked for, and names.

        Those names are `lp_names`, and `symbol_map` if `can_remap` allows.
        """
        new_map = settings.requests.symbol_map != self.settings.requests.symbol_map
        new_lps = settings.dialect.lp_names != self.settings.dialect.lp_names
        remapped = self._remapped_by(settings.requests) if new_map else []
        renamed = self.streams.renamed_by(settings.dialect.lp_names)
        self.settings = settings
        self.streams.reconfigure(settings)
        self.subscriptions.want(settings.requests, now)
        for subscription in self.subscriptions.of_routes(renamed):
            self.subscriptions.renew(subscription, "lp_names changed", now)
        if new_map:
            self.subscriptions.on_remap(remapped, now)
            self.preconditions.on_remap(remapped, now)
        self.liveness.on_policy_change()
        for listener in self.name_listeners if new_map or new_lps else ():
            listener()

    def resubscribe(self, subscriptions: list[FeedSubscription], reason: str, now: Instant) -> None:
        """Withdraw subscriptions. The next `tick` requests them again, with no backoff."""
        for subscription in subscriptions:
            self.subscriptions.renew(subscription, reason, now)
        self.subscriptions.resubscriptions["operator"] += len(subscriptions)

    def set_state(self, state: FeedState, reason: str, now: Instant) -> None:
        if (state, reason) != (self.state, self.reason):
            self.state, self.reason, self.since_wall_ns = state, reason, now.wall
            for listener in self.listeners:
                listener(self)

    def on_logon(self, logon: FixMessage, now: Instant) -> None:
        assert self.session
        self.streams.decoder.expect(
            *map(logon.get, (tags.BEGIN_STRING, tags.SENDER_COMP_ID, tags.TARGET_COMP_ID))
        )
        self.liveness.reset()
        self._note(logon, now)
        if self.session.reset_ignored and not self._admitted:
            self.log.warning("%s", RESET_IGNORED)
        if self._credentials.accepted:
            self._admit(now)
        else:
            self._credentials.present(self.session, now)

    def on_message(self, message: FixMessage, now: Instant) -> None:
        assert self.session
        if message.type in msg_types.PRICES and not _is_resent(message):
            if (sent := self._measure_lag(message, now)) is not None:
                self.liveness.backlog.on_price(sent, now)
            self.streams.apply(message.raw, now)
            acknowledge(message, self.settings.dialect, self.session, now)
            return
        self._note(message, now)
        if message.type in msg_types.PRICES:
            self._on_resent_price(message, now)
        elif message.type == msg_types.HEARTBEAT:
            self.subscriptions.on_heartbeat(message.get(tags.TEST_REQ_ID))
            self.liveness.backlog.on_heartbeat(message.get(tags.TEST_REQ_ID), now)
        elif is_cancel(message):
            self._on_cancel(message, now)
        elif is_reject(message):
            self._on_refusal(message, now)
        elif message.type == msg_types.QUOTE_ACKNOWLEDGEMENT:
            self._on_acceptance(message)
        elif message.type in msg_types.STATUSES:
            self.preconditions.on_status(message, now)
        elif message.type in msg_types.DEFINITIONS:
            self.preconditions.on_definitions(message, now)
        elif message.type == msg_types.USER_RESPONSE:
            self._on_user_response(message, now)
        else:
            self.counts["ignored"] += 1

    def on_loss(self, reason: str, now: Instant) -> None:
        assert self.session
        self.counts["losses"] += 1
        self.log.warning("%s; all prices withdrawn", self._scrubbed(reason))
        self.subscriptions.restart_all("loss", self._scrubbed(reason), now)
        self.preconditions.on_loss()
        if not self.session.in_step:
            self.set_state("recovering", self._scrubbed(reason), now)

    def on_recovery(self, now: Instant) -> None:
        self.log.info("the gap has closed")
        self.set_state("up" if self._admitted else "logging_on", "", now)

    def on_unsent(self, first: int, until: int, now: Instant) -> None:
        self.subscriptions.on_unsent(first, until, now)
        self.preconditions.on_forgotten()

    def on_error(self, error: PeerError, now: Instant) -> None:
        assert self.session
        if not isinstance(error, PriceFault):
            self.on_loss(str(error), now)
            return
        self.counts["faults"] += 1
        message, reason = FixMessage(error.message), self._scrubbed(str(error))
        self._withdraw(self.streams.affected_by(message, error), error.kind, reason, now)
        acknowledge(message, self.settings.dialect, self.session, now, reason)

    def on_end(self, reason: str, logout: FixMessage | None, now: Instant) -> None:
        assert self.session
        reason = self._scrubbed(reason)
        priced = self.streams.decoder.messages > self._prices_before
        if logout:
            self._note(logout, now)
            if not self._admitted:
                self.password_refused = may_lock_account(logout)
            elif not priced:
                # Some venues answer the Logon first, and check the password afterwards.
                self.password_refused = names_credentials(logout)
        elif self.session.disconnected and not self._admitted:
            self.password_refused = self.settings.link.hang_up_is_refusal
            if self.password_refused:
                reason = f"logon refused without a word (hang_up_is_refusal): {reason}"
        if self.session.reset_ignored and not priced:
            reason = f"{reason}; {RESET_IGNORED}"
        self.password_refused |= self._credentials.password_refused
        self._admitted = False
        self.counts["disconnects"] += 1
        self.subscriptions.reset(reason, now)
        self.preconditions.reset()
        self.liveness.reset()
        self.set_state("down", reason, now)

    def _admit(self, now: Instant) -> None:
        assert self.session
        self.counts["logons"] += 1
        self.log.info("logged on")
        if self._admitted:
            self.preconditions.on_forgotten()
        else:
            self._admitted = True
            self.preconditions.start(now)
        if self.session.in_step:
            self.set_state("up", "", now)

    def _remapped_by(self, requests: RequestSettings) -> list[VenueListing]:
        symbology = self.streams.symbology
        remapped = symbology.remapped_by(requests, self.settings.requests.instruments())
        return [symbology.listing(each) for each in sorted(remapped)]

    def _obstacle(self, subscription: FeedSubscription) -> str:
        return self.preconditions.obstacle(subscription)

    def _on_open(self, route: Route) -> None:
        self.liveness.on_open(route)
        self.preconditions.trading_status.on_open(route)

    def _on_user_response(self, message: FixMessage, now: Instant) -> None:
        assert self.session
        self._credentials.on_response(message, self.session, now)
        if (
            self._credentials.accepted
            and self.session.state is SessionState.ACTIVE
            and not self._admitted
        ):
            self._admit(now)

    def _on_resent_price(self, message: FixMessage, now: Instant) -> None:
        """It cannot be shown, and without it the stream is no longer what the LP has."""
        assert self.session
        self.counts["resent"] += 1
        self._withdraw(self.streams.affected_by(message), "resent", "a price was resent", now)
        acknowledge(message, self.settings.dialect, self.session, now, "resent quotes are not used")

    def _on_cancel(self, message: FixMessage, now: Instant) -> None:
        assert self.session
        self.counts["cancels"] += 1
        routes = apply_cancel(self.streams, message, now)
        acknowledge(message, self.settings.dialect, self.session, now)
        if is_miscounted(self.streams, message):
            self._withdraw(list(self.streams), "wrong_count", "a cancel is miscounted", now)
        elif _is_resent(message):
            # It may have taken quotes that are newer than it is.
            self._withdraw(routes, "resent", "a cancel was resent", now)
        elif self.settings.requests.after_cancel == "request":
            reason = self._scrubbed(f"cancelled by the venue: {message.text()}".rstrip(": "))
            self.subscriptions.on_cancelled([r for r in routes if not len(r.stream)], reason, now)

    def _on_acceptance(self, message: FixMessage) -> None:
        subscription = self.subscriptions.meant_by(message)
        if subscription and subscription.state == "requested":
            subscription.reason = ACKNOWLEDGED

    def _on_refusal(self, message: FixMessage, now: Instant) -> None:
        assert self.session
        self.counts["rejects"] += 1
        refusal = read_reject(message, self.settings.requests)
        refusal = replace(refusal, reason=self._scrubbed(refusal.reason))
        if refusal.too_fast:
            self.subscriptions.on_too_fast(now)
        if subscription := self.subscriptions.meant_by(message):
            self.subscriptions.on_refusal(subscription, refusal, now)
            return
        self.log.warning("a message was %s", refusal.reason)
        if may_end_any_stream(message):
            # With no request id, it could be the last word of any stream that it may mean.
            routes = self.streams.affected_by(message)
            self.subscriptions.on_unmatched_reject(routes, refusal.reason, now)
        if not self._admitted:
            self._credentials.on_refusal(message, refusal.reason, self.session, now)
        elif self.preconditions.security_list.is_refused_by(message):
            self.preconditions.security_list.on_refusal(refusal)
            self.preconditions.review()

    def _withdraw(self, routes: list[Route], cause: str, reason: str, now: Instant) -> None:
        for subscription in self.subscriptions.of_routes(routes):
            self.log.warning("%s; %s withdrawn and requested again", reason, subscription)
            self.subscriptions.restart(subscription, cause, reason, now)

    def _note(self, message: FixMessage, now: Instant) -> None:
        """Take what every message tells, whatever else is done with it."""
        if not _is_resent(message):
            self._measure_lag(message, now)
        for recorder in self.streams.recorders:
            recorder.passed(message, now)

    def _measure_lag(self, message: FixMessage, now: Instant) -> int | None:
        """Return the message's SendingTime, if it has one."""
        sent = parse_timestamp(message.get(tags.SENDING_TIME))
        if sent is not None:
            self.liveness.on_lag(self.streams.decoder.lag_of(sent, now.wall))
        return sent

    def _record(self, messages: bytes, now: Instant) -> None:
        if messages:
            for recorder in self.streams.recorders:
                recorder.applied(messages, now)

    def _scrubbed(self, text: str) -> str:
        return self._credentials.scrubbed(text)


def _is_resent(message: FixMessage) -> bool:
    return message.flag(tags.POSS_DUP_FLAG) or message.flag(tags.POSS_RESEND)
