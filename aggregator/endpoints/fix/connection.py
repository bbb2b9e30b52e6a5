"""One connection to the FIX endpoint, from its first byte through its Logon to its end."""

import asyncio
import logging
import re
from collections.abc import Callable
from typing import cast

from aggregator.core.node import Node, SubscriberConnection
from aggregator.endpoints.descriptors import shortage
from aggregator.endpoints.fix import validation
from aggregator.endpoints.fix.dialect import StandardDialect, dialect_for
from aggregator.endpoints.fix.handler import EntryIdsByChannel, RequestHandler
from aggregator.endpoints.fix.logon import BadLogon, ClientCredentials, session_terms
from aggregator.endpoints.fix.requests import SUBSCRIBE
from aggregator.endpoints.fix.writer import FixWriter
from aggregator.endpoints.listeners import peer_name
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix import msg_types, tags
from feeds.fix.checks import Violation
from feeds.fix.errors import GarbledMessage
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.outbox import Outbox
from feeds.fix.scanner import Scanner
from feeds.fix.session import Application, Session, SessionState
from feeds.runtime import clock
from feeds.runtime.transports import Timer

PROBE_WAIT_NS = 3 * SECOND
EARLY_MESSAGES = 32
END_OF_RECORDING = "end of recording"
# One message is read at a time, so that a burst of requests does not hold up the feeds.
SLICE_BYTES = 4096
_TRAILER = re.compile(rb"\x0110=\d{3}\x01")

_PRICES = (msg_types.SNAPSHOT, msg_types.INCREMENTAL)
_LAST_UPDATE_TIME = 779

log = logging.getLogger("fxagg.fix")


class FixSessions:
    """What the endpoint's connections share."""

    def __init__(self) -> None:
        self.by_comp_id: dict[str, FixConnection] = {}
        self.entry_ids: EntryIdsByChannel = EntryIdsByChannel()


class FixConnection(asyncio.Protocol, SubscriberConnection, Application):
    endpoint = "fix"

    def __init__(self, node: Node, roster: FixSessions) -> None:
        self.ended = asyncio.Event()
        self.session: Session | None = None
        self._node = node
        self._sessions = roster
        self._scanner = Scanner(node.config.server.max_request_bytes)
        self._handler: RequestHandler | None = None
        self._credentials = ClientCredentials("", b"")
        self._unread = bytearray()
        self._reading = False
        self._timer = Timer(lambda: self._attend(self._handler.poll if self._handler else None))
        self._logon_due_ns = NEVER
        self._probe_from_ns = NEVER
        self._probed = self._has_rejected = self._hinted = self._told_of_end = False
        self._abort_reason = ""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._writer = FixWriter(self._node, self._transport, self._note_abort)
        self.peer, self.budget = peer_name(transport), self._writer.budget
        limit = self._node.config.server.max_connections
        if len(self._node.connections) >= limit:
            self._turn_away("limit", f"over server.max_connections ({limit})")
            return
        if problem := shortage(transport, subscriber=True):
            self._turn_away("limit", problem)
            return
        self._node.connections.add(self)
        self._node.counts["fix", "connected"] += 1
        wait_ns = self._node.config.server.hello_timeout_ms * MILLISECOND
        self._logon_due_ns = clock.now().mono + wait_ns
        self._attend()

    def connection_lost(self, exc: Exception | None) -> None:
        self._node.connections.discard(self)
        self._timer.cancel()
        self._writer.resume_writing()
        self.ended.set()
        if self.session:
            self.session.close(self._abort_reason or "the connection was closed", clock.now())

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if not self._reading:
            self._reading = True
            self._writer.dispatcher.run(self.budget, self._read_on)
        if self._reading and not self._transport.is_closing():
            self._transport.pause_reading()

    def pause_writing(self) -> None:
        self.behind = True
        self._writer.pause_writing()

    def resume_writing(self) -> None:
        self.behind = False
        self._writer.resume_writing()

    def subscription_count(self) -> int:
        return len(self._handler.subscriptions) if self._handler else 0

    def tell_of_end(self) -> None:
        """Only in lockstep, as a FIX client that did not ask for that expects no News."""
        is_due = self._writer.dispatcher.lockstep and self._node.ended_ns is not None
        is_reading = (
            self._handler and self._handler.subscriptions and not self._handler.is_answering
        )
        if is_due and is_reading and (session := self.session) and not self._told_of_end:
            self._told_of_end = True
            text = END_OF_RECORDING
            news: list[TagValue] = [
                (tags.HEADLINE, text),
                (tags.NO_LINES_OF_TEXT, 1),
                (tags.TEXT, text),
            ]
            session.send(msg_types.NEWS, news, clock.now())
            self._writer.flush()

    def check_access(self) -> None:
        """Follow a reload. What a client may no longer see must stop, so its session ends.

        So does one whose dialect has changed, since its requests were read in the other.
        """
        if not (self._handler and self.session):
            return
        new = self._credentials.entitlement(self._node.access)
        if not new or new.but_for_pool() != self._handler.entitlement.but_for_pool():
            self.log_out("this client's entitlements have changed; log on again")
        elif self._dialect(self.session) is not self._handler.standard:
            self.log_out("this client's fix_dialect has changed; log on again")
        else:
            self._handler.entitlement = new

    def log_out(self, reason: str) -> None:
        if session := self.session:
            self._attend(lambda: session.log_out(reason, clock.now()))
        else:
            self._writer.close()

    def abort(self, reason: str) -> None:
        self._writer.abort(reason)

    def probe(self, now: Instant) -> None:
        """Its client has logged on elsewhere, so find out soon whether this one is half open."""
        if self._probe_from_ns == NEVER:
            self._probe_from_ns, self._probed = now.mono, False

    def vet(self, message: FixMessage) -> Violation | None:
        return validation.vet(message)

    def on_logon(self, logon: FixMessage, now: Instant) -> None:
        if self._handler:
            # The numbers were reset, so neither side can tell what the other has missed.
            self._handler.start_over()

    def on_message(self, message: FixMessage, now: Instant) -> None:
        if message.type in (msg_types.REJECT, msg_types.BUSINESS_MESSAGE_REJECT):
            self._on_rejected(message)
        elif message.type != msg_types.HEARTBEAT and self._handler:
            if _subscribes_without_book_type(message):
                self._hint("subscribes without MDBookType(1021)")
            self._handler.answer(message, now)

    def on_loss(self, reason: str, now: Instant) -> None:
        self._node.counts["fix", "bad_messages"] += 1
        if "max_message_bytes" in reason and self.session:
            self.session.log_out(_in_server_terms(reason), now)

    def on_unsent(self, first: int, until: int, now: Instant) -> None:
        if self._handler:
            self._handler.start_over()

    def on_end(self, reason: str, logout: FixMessage | None, now: Instant) -> None:
        log.info('client "%s" at %s: session ended: %s', self.client, self.peer, reason)
        self._sessions.by_comp_id.pop(self._credentials.comp_id, None)
        if self._handler:
            self._handler.close()
            self._handler = None

    def _on_rejected(self, reject: FixMessage) -> None:
        self._node.counts["fix", "rejected_by_client"] += 1
        # One wrong dictionary rejects every price, which would flood the log.
        level = logging.DEBUG if self._has_rejected else logging.WARNING
        self._has_rejected = True
        log.log(level, 'client "%s" rejected a message: %s', self.client, reject.text())
        rejected = reject.get(tags.REF_MSG_TYPE)
        if self._handler and self._handler.standard and rejected in _PRICES:
            # It may have been the message that withdrew a price.
            text = f"you rejected a 35={rejected.decode()}, so your book is out of date"
            if reject.number(tags.REF_TAG_ID) == _LAST_UPDATE_TIME:
                text += '; fix_dialect "standard" sends 779 in SP2, and "standard-base" does not'
            self.log_out(text)
        elif reject.type == msg_types.REJECT and rejected and rejected not in msg_types.ADMIN:
            self._hint("rejects what it is sent")

    def _hint(self, sign: str) -> None:
        """Say once in a session that a client of EBS's dialect seems not to speak it."""
        if self._handler and not (self._handler.standard or self._hinted):
            self._hinted = True
            log.warning(
                'client "%s" at %s %s; if it has a stock FIX dictionary, set fix_dialect = '
                '"standard" in [server] or in its [[client]]',
                self.client,
                self.peer,
                sign,
            )

    def _dialect(self, session: Session) -> StandardDialect | None:
        return dialect_for(self._node.config, self.client, session.settings.fix_version)

    def _read_on(self) -> bool:
        """Take one step, and return whether there may be more to do."""
        self._attend(self._take_step)
        self._reading &= not self._transport.is_closing()
        if not (self._reading or self._transport.is_closing()):
            self._transport.resume_reading()
        return self._reading

    def _take_step(self) -> None:
        now = clock.now()
        if self._handler and self._handler.is_answering:
            self._handler.go_on_answering(now)
        else:
            trailer = _TRAILER.search(self._unread, 0, SLICE_BYTES)
            data = bytes(self._unread[: trailer.end() if trailer else SLICE_BYTES])
            del self._unread[: len(data)]
            self._receive(data, now)
        self._reading = bool(self._unread or (self._handler and self._handler.is_answering))

    def _receive(self, data: bytes, now: Instant) -> None:
        if self.session:
            self.session.receive(data, now)
            return
        self._scanner.feed(data)
        try:
            if raw := self._scanner.next(now.wall, now.mono):
                self._admit(FixMessage(raw), now)
        except (GarbledMessage, BadLogon) as error:
            self._turn_away("bad_logons", _in_server_terms(str(error)))

    def _admit(self, logon: FixMessage, now: Instant) -> None:
        terms = session_terms(logon, self._node.config.server.comp_id)
        credentials = ClientCredentials.of(logon)
        entitlement = credentials.entitlement(self._node.access)
        if entitlement is None:
            if credentials.password:
                text = [(tags.TEXT, "wrong SenderCompID or password")]
                Outbox(terms, self._writer.write).send(msg_types.LOGOUT, text, now)
            problem = f'no client has comp_id "{credentials.comp_id}" and that Password(554)'
            self._turn_away("unauthorized", problem)
        elif other := self._sessions.by_comp_id.get(credentials.comp_id):
            other.probe(now)
            raise BadLogon(f'"{credentials.comp_id}" is already logged on from {other.peer}')
        else:
            self.client, self._credentials = entitlement.name, credentials
            self.budget = self._writer.budget = self._node.budget_for(self.client)
            self._sessions.by_comp_id[credentials.comp_id] = self
            session = self.session = Session(
                terms,
                self._writer,
                self,
                scanner=self._scanner,
                early_limit=EARLY_MESSAGES,
                patient=self._writer.dispatcher.lockstep,
            )
            session.accept(logon, now)
            if session.state is SessionState.ACTIVE:
                log.info('client "%s" at %s: logged on', self.client, self.peer)
                entry_ids = self._sessions.entry_ids
                self._handler = RequestHandler(
                    self._node,
                    session,
                    self._writer,
                    entitlement,
                    entry_ids,
                    self._dialect(session),
                )
                session.receive(b"", now)

    def _turn_away(self, event: str, reason: str) -> None:
        self._node.counts["fix", event] += 1
        log.warning("connection from %s refused: %s", self.peer, reason)
        self._writer.close()

    def _note_abort(self, reason: str) -> None:
        self._abort_reason = reason

    def _attend(self, work: Callable[[], None] | None = None) -> None:
        """Do some work, then whatever is due, and write it all at once."""
        if self._transport.is_closing():
            return
        try:
            if self._handler:
                self._node.hub.publish_now()  # after a pause, this can be the first thing to run
            if work:
                work()
            if self._handler:
                self._handler.flush()
                self.tell_of_end()
            now = clock.now()
            self._timer.set(self._tick(now), now)
            self._writer.flush()
        except Exception:
            log.exception("internal error")
            self.abort("an internal error; see the log")

    def _tick(self, now: Instant) -> int:
        if self.session:
            return min(self._follow_probe(self.session, now), self.session.tick(now))
        if now.mono >= self._logon_due_ns and not self._transport.is_closing():
            self._turn_away("bad_logons", "no Logon within server.hello_timeout_ms")
        return self._logon_due_ns

    def _follow_probe(self, session: Session, now: Instant) -> int:
        if self._scanner.last_frame_ns > self._probe_from_ns:
            self._probe_from_ns = NEVER
        if self._probe_from_ns == NEVER:
            return NEVER
        if now.mono >= self._probe_from_ns + PROBE_WAIT_NS:
            if self._probed:
                session.close("no answer to a TestRequest, and it has logged on elsewhere", now)
                return NEVER
            # The wait starts again, so a probe that goes out late still gets all of it.
            self._probe_from_ns, self._probed = now.mono, True
            session.send_test_request(now)
        return self._probe_from_ns + PROBE_WAIT_NS


def _subscribes_without_book_type(message: FixMessage) -> bool:
    subscribes = message.get(tags.SUBSCRIPTION_REQUEST_TYPE) == SUBSCRIBE
    for_book = message.type == msg_types.MARKET_DATA_REQUEST
    return for_book and subscribes and tags.MD_BOOK_TYPE not in message


def _in_server_terms(reason: str) -> str:
    return reason.replace("max_message_bytes", "server.max_request_bytes")
