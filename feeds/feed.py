"""A feed: one LP session's prices, through any number of connections, with no I/O and no clock."""

import logging
from collections import Counter
from collections.abc import Callable, MutableMapping
from typing import Any, Literal

from book.market import Market
from book.records import NEVER, Instant
from feeds.fix import msg_types, tags
from feeds.fix.errors import PeerError
from feeds.fix.message import Field, Message
from feeds.fix.scanner import parse_timestamp
from feeds.fix.session import Application, Link, Session, State
from feeds.liveness import Liveness
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route
from feeds.refusals import may_lock_account, read_refusal
from feeds.settings.feed import FeedSettings
from feeds.streams import Streams
from feeds.subscriptions import Subscriptions

FeedState = Literal["down", "closed", "connecting", "logging_on", "recovering", "up"]

_REFUSALS = (
    msg_types.MARKET_DATA_REQUEST_REJECT,
    msg_types.QUOTE_REQUEST_REJECT,
    msg_types.BUSINESS_MESSAGE_REJECT,
    msg_types.REJECT,
)


class FeedLog(logging.LoggerAdapter[logging.Logger]):
    def process(
        self, msg: Any, kwargs: MutableMapping[str, Any]
    ) -> tuple[Any, MutableMapping[str, Any]]:
        kwargs["extra"] = self.extra
        return f'feed "{(self.extra or {})["feed"]}": {msg}', kwargs


class Feed(Application):
    """Its owner calls `connect` for each new connection, then `receive` and `tick`.

    `tick` is due when `receive` returns True, and at the time that it last returned. Each of
    `listeners` is called when `state` changes. `counts` has logons, disconnects, losses, faults
    and rejects.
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
        self.password_refused = False
        self.session: Session | None = None
        self.streams = Streams(settings, market)
        self.liveness = Liveness(self.streams, self.log)
        self.subscriptions = Subscriptions(self.streams, self.log, self._on_open, lambda _: True)
        self._password = b""
        self._warned_of_sizes = False

    def connect(
        self,
        link: Link,
        now: Instant,
        password: bytes | None = None,
        resume: tuple[int, int] | None = None,
    ) -> None:
        """Log on over a new connection; with `resume`, at those inbound and outbound numbers."""
        next_in, next_out = resume or (1, 1)
        session = Session(self.settings.session, link, self, next_in=next_in, next_out=next_out)
        session.scanner.fast_path = self.streams.decoder
        session.tap = self._record if self.streams.recorder else None
        self.session = session
        self.password_refused = False
        self._password = password or b""
        self.set_state("logging_on", "", now)
        session.log_on(self._logon_fields(), now, reset=resume is None)

    def receive(self, data: bytes | memoryview, now: Instant) -> bool:
        assert self.session
        return self.session.receive(data, now) or self.liveness.silent

    def tick(self, now: Instant) -> int:
        session = self.session
        if session is None:
            return NEVER
        due = session.tick(now)
        if session.state is State.ACTIVE:
            due = min(due, self.liveness.tick(session, self.subscriptions, now))
        if session.state is State.ACTIVE:
            due = min(due, self.subscriptions.tick(session, now))
        if not self._warned_of_sizes and self.streams.decoder.counters()["without_size"]:
            self._warned_of_sizes = True
            self.log.warning("entries with no size are left out; set default_size to show them")
        return due

    def set_state(self, state: FeedState, reason: str, now: Instant) -> None:
        if (state, reason) != (self.state, self.reason):
            self.state, self.reason, self.since_wall_ns = state, reason, now.wall
            for listener in self.listeners:
                listener(self)

    def on_logon(self, logon: Message, now: Instant) -> None:
        assert self.session
        self.counts["logons"] += 1
        self.log.info("logged on")
        self.streams.decoder.expect(
            *map(logon.get, (tags.BEGIN_STRING, tags.SENDER_COMP_ID, tags.TARGET_COMP_ID))
        )
        self.liveness.reset()
        self._note(logon, now)
        if self.session.in_step:
            self.set_state("up", "", now)

    def on_message(self, message: Message, now: Instant) -> None:
        if message.type in msg_types.PRICES and not _is_resent(message):
            self._measure_lag(message, now)
            self.streams.apply(message.raw, now)
            return
        self._note(message, now)
        if message.type in msg_types.PRICES:
            # It cannot be shown, and without it the stream is no longer what the LP has.
            self.counts["resent"] += 1
            self._withdraw(self.streams.affected_by(message), "resent", "a price was resent", now)
        elif message.type == msg_types.HEARTBEAT:
            self.subscriptions.on_heartbeat(message.get(tags.TEST_REQ_ID))
        elif message.type in _REFUSALS:
            self._on_refusal(message, now)
        else:
            self.counts["ignored"] += 1

    def on_loss(self, reason: str, now: Instant) -> None:
        assert self.session
        self.counts["losses"] += 1
        self.log.warning("%s; all prices withdrawn", self._scrubbed(reason))
        self.subscriptions.restart_all("loss", self._scrubbed(reason), now)
        if not self.session.in_step:
            self.set_state("recovering", self._scrubbed(reason), now)

    def on_recovery(self, now: Instant) -> None:
        self.log.info("the gap has closed")
        self.set_state("up", "", now)

    def on_unsent(self, first: int, until: int, now: Instant) -> None:
        for subscription in self.subscriptions.all:
            if subscription.state == "requested" and first <= subscription.request_seq < until:
                self.subscriptions.restart(subscription, "loss", "the request was lost", now)

    def on_error(self, error: PeerError, now: Instant) -> None:
        if not isinstance(error, PriceFault):
            self.on_loss(str(error), now)
            return
        self.counts["faults"] += 1
        routes = [*error.routes, *self.streams.affected_by(Message(error.message))]
        self._withdraw(routes, error.kind, self._scrubbed(str(error)), now)

    def on_end(self, reason: str, logout: Message | None, now: Instant) -> None:
        reason = self._scrubbed(reason)
        if logout:
            self._note(logout, now)
            self.password_refused = self.state == "logging_on" and may_lock_account(logout)
        self.counts["disconnects"] += 1
        self.subscriptions.reset(reason, now)
        self.liveness.reset()
        self.set_state("down", reason, now)

    def _logon_fields(self) -> list[Field]:
        link = self.settings.link
        fields: list[Field] = []
        if link.credentials == "raw_data" and self._password:
            fields += [(tags.RAW_DATA_LENGTH, len(self._password)), (tags.RAW_DATA, self._password)]
        if link.credentials == "logon" and link.username:
            fields.append((tags.USERNAME, link.username))
        if link.credentials in ("logon", "password_only") and self._password:
            fields.append((tags.PASSWORD, self._password))
        return [*fields, *link.logon_fields.items()]

    def _on_open(self, route: Route) -> None:
        self.liveness.on_open(route)

    def _on_refusal(self, message: Message, now: Instant) -> None:
        self.counts["rejects"] += 1
        refusal = read_refusal(message, self.settings.requests)
        reason = self._scrubbed(refusal.reason)
        ids = message.all(tags.MD_REQ_ID, tags.QUOTE_REQ_ID, tags.BUSINESS_REJECT_REF_ID)
        subscription = next(filter(None, map(self.subscriptions.by_request, ids)), None)
        subscription = subscription or self.subscriptions.by_seq(message.number(tags.REF_SEQ_NUM))
        if subscription is None:
            self.log.warning("a message was %s", reason)
        elif refusal.passing:
            self.log.warning("%s: %s; will ask again", subscription, reason)
            self.subscriptions.restart(subscription, "refused", reason, now, refused=True)
        else:
            self.log.error("%s: %s; parked until the next logon", subscription, reason)
            self.subscriptions.park(subscription, reason, now)

    def _withdraw(self, routes: list[Route], cause: str, reason: str, now: Instant) -> None:
        for subscription in self.subscriptions.of_routes(routes):
            self.log.warning("%s; %s withdrawn and requested again", reason, subscription)
            self.subscriptions.restart(subscription, cause, reason, now)

    def _note(self, message: Message, now: Instant) -> None:
        """Take what every message tells, whatever else is done with it."""
        if not _is_resent(message):
            self._measure_lag(message, now)
        if self.streams.recorder:
            self.streams.recorder.passed(message, now)

    def _measure_lag(self, message: Message, now: Instant) -> None:
        sent = parse_timestamp(message.get(tags.SENDING_TIME))
        if sent is not None:
            self.liveness.on_lag(now.wall - sent)

    def _record(self, messages: bytes, now: Instant) -> None:
        if messages and self.streams.recorder:
            self.streams.recorder.applied(messages, now)

    def _scrubbed(self, text: str) -> str:
        """Some venues quote a refused Logon back, password and all."""
        password = self._password.decode(errors="replace")
        return text.replace(password, "***") if password else text


def _is_resent(message: Message) -> bool:
    return message.flag(tags.POSS_DUP_FLAG) or message.flag(tags.POSS_RESEND)
