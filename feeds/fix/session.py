"""The FIX session layer for one connection, in either role, with every transition in one place.

Theory of operation. A session goes one way through LOGGING_ON, ACTIVE, LOGGING_OUT and CLOSED, and
may skip to CLOSED from any of them. A new connection gets a new session. It does no I/O and reads
no clock: `receive` takes bytes, `tick` takes the time, and the Application hears the results.

The session is `in_step` while it is ACTIVE with no sequence gap. Only then may the scanner's fast
path apply price messages by itself. Every other message comes to `_handle`. A gap ends `in_step`,
sends a ResendRequest and calls `on_loss`, so that the owner withdraws prices before anything else
is applied. `on_recovery` follows when the gap has been filled.

One deadline is kept, for whichever of a Logon, a resend and a Logout is awaited, and the session
ends if it passes. Nothing that was sent is stored: a ResendRequest gets one gap fill, because an
old price or request is never worth having.
"""

from collections.abc import Callable, Iterable

from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix import handshake, msg_types, tags
from feeds.fix.application import Application, SessionState, SessionTransport, Wiretap
from feeds.fix.checks import (
    Violation,
    check_header,
    new_seq_no,
    reject_fields,
    resend_range,
    unusable,
)
from feeds.fix.errors import GarbledMessage, PeerError
from feeds.fix.heartbeat import Heartbeats
from feeds.fix.message import FixMessage, TagValue, encode_fields
from feeds.fix.outbox import Outbox
from feeds.fix.reject_text import disputes_numbers
from feeds.fix.scanner import Scanner
from feeds.fix.settings import SessionSettings

__all__ = ["Application", "Session", "SessionState", "SessionTransport"]

LOGOUT_WAIT_NS = 2 * SECOND

# Numbers of admin messages that were answered ahead of a gap, and so need no resend.
MAX_ANSWERED_EARLY = 16
MAX_RESETS = 3
RESETS_WITHIN_NS = 10 * SECOND


_CLOSED = SessionState.CLOSED  # Looking up an enum's member is slow for the tick path.


class Session:
    """Call `log_on` as the initiator, or `accept` with an authenticated Logon as the acceptor.

    Then pass bytes to `receive`, and call `tick` after that and at the time that it last returned.
    Up to `early_limit` messages that come ahead of a gap are kept for when it closes.
    `tap` is given the bytes of the messages that the scanner's fast path took, and `wiretap` every
    other message in either direction. One that is `patient` puts up with any silence.
    `numbers_disputed` says that it ended because one side's numbers had gone back, `disconnected`
    that its owner closed it, and `reset_ignored` that the peer kept its numbers despite our 141=Y.
    """

    def __init__(
        self,
        settings: SessionSettings,
        link: SessionTransport,
        application: Application,
        *,
        scanner: Scanner | None = None,
        next_in: int = 1,
        next_out: int = 1,
        early_limit: int = 0,
        tap: Callable[[bytes, Instant], None] | None = None,
        wiretap: Wiretap | None = None,
        patient: bool = False,
    ) -> None:
        self.settings = settings
        self.state = SessionState.LOGGING_ON
        self.scanner = scanner or Scanner(settings.max_message_bytes)
        self.scanner.next_seq = next_in
        self.outbox = Outbox(settings, link.write, next_out)
        self.heartbeat_ns = settings.heartbeat_s * SECOND
        self.peer_max_message_bytes: int | None = None
        self.numbers_disputed = self.disconnected = self.reset_ignored = False
        self.patient = patient
        self.tap = tap
        self.outbox.tap = wiretap.sent if wiretap else None
        self._wiretap = wiretap
        self._link = link
        self._application = application
        self._early_limit = early_limit
        self._early: dict[int, FixMessage | None] = {}
        self._gap_end = 0
        self._asked_until = 0
        self._deadline = NEVER
        self._overdue = ""
        self._began_ns = 0
        self._resets = 0
        self._logon_fields: list[TagValue] = []
        self._asked_for_reset = False
        self._heartbeats = Heartbeats()
        self._tests = 0

    @property
    def in_step(self) -> bool:
        return self.scanner.in_step

    def log_on(self, fields: Iterable[TagValue], now: Instant, *, reset: bool = True) -> None:
        if reset:
            self.scanner.next_seq = self.outbox.next_seq = 1
        wait = self.settings.logon_timeout_ms * MILLISECOND
        self._end_at(now.mono + wait, "no Logon reply within logon_timeout_ms")
        self._logon_fields, self._asked_for_reset = list(fields), reset
        self._send_logon(reset, self.scanner.next_seq, now)

    def accept(self, logon: FixMessage, now: Instant) -> None:
        self._handle(logon, now, answer_logon=True)

    def send(self, msg_type: bytes, fields: Iterable[TagValue] | bytes, now: Instant) -> int:
        """Send a message, unless the session is ending, and return its number or 0."""
        if self.state is not SessionState.ACTIVE:
            return 0
        body = fields if isinstance(fields, bytes) else encode_fields(fields)
        if self.peer_max_message_bytes and msg_type not in msg_types.ADMIN and not self.fits(body):
            limit = f"the peer's MaxMessageSize(383) of {self.peer_max_message_bytes}"
            self._end_at(now.mono, f"a 35={msg_type.decode()} message would be over {limit}")
            return 0
        return self.outbox.send(msg_type, body, now)

    def fits(self, body: bytes) -> bool:
        """Say whether a message with this body is within the peer's MaxMessageSize(383)."""
        limit = self.peer_max_message_bytes
        return not limit or self.outbox.length_with(body) <= limit

    def send_test_request(self, now: Instant) -> bytes:
        self._tests += 1
        test_id = b"T%d" % self._tests
        self.send(msg_types.TEST_REQUEST, [(tags.TEST_REQ_ID, test_id)], now)
        return test_id

    def reject(self, message: FixMessage, violation: Violation, now: Instant) -> None:
        self.send(msg_types.REJECT, reject_fields(message, violation, self.settings), now)

    def log_out(self, reason: str, now: Instant) -> None:
        """Say goodbye, and close when the peer answers or a moment has passed."""
        if self.state is SessionState.ACTIVE:
            self.send(msg_types.LOGOUT, [(tags.TEXT, reason)], now)
            self._end_at(now.mono + LOGOUT_WAIT_NS, reason)
            self._enter(SessionState.LOGGING_OUT)
            self._application.on_end(reason, None, now)
        elif self.state is SessionState.LOGGING_ON:
            self._end(reason, now)

    def close(self, reason: str, now: Instant, logout: FixMessage | None = None) -> None:
        """End the session now. This is also how its owner reports a lost connection."""
        self.disconnected |= self.state is not SessionState.CLOSED
        self._end(reason, now, logout)

    def receive(self, data: bytes | memoryview, now: Instant) -> bool:
        """Handle every whole message, and return whether any was not the fast path's."""
        if self.state is _CLOSED:
            return False
        scanner = self.scanner
        scanner.feed(data)
        eventful = False
        while True:
            try:
                try:
                    raw = scanner.next(now.wall, now.mono)
                finally:
                    if self.tap:
                        self.tap(scanner.taken(), now)
                if raw is None:
                    return eventful
                if self._wiretap:
                    self._wiretap.heard(raw, now)
                self._handle(FixMessage(raw), now)
            except GarbledMessage as error:
                self._garbled(f"garbled message: {error}", now)
            except PeerError as error:
                self._application.on_error(error, now)
            if self._gap_end:
                self._work_off_gap(now)
            if self.state is _CLOSED:
                return True
            eventful = True

    def tick(self, now: Instant) -> int:
        """Do what is due, and return the monotonic time at which to call again."""
        if now.mono >= self._deadline:
            if self.state is SessionState.ACTIVE:
                self._fail(self._overdue, now)
            else:
                self._end(self._overdue, now)
        if self.state is not SessionState.ACTIVE or not self.heartbeat_ns:
            return self._deadline

        heard_ns = now.mono if self.patient else max(self.scanner.last_frame_ns, self._began_ns)
        due = self._heartbeats.tick(self, heard_ns, now)
        if due is None:
            self._end("no answer to a TestRequest", now)
            return NEVER
        return min(self._deadline, due)

    def _enter(self, state: SessionState) -> None:
        self.state = state
        self.scanner.in_step = state is SessionState.ACTIVE and not self._gap_end
        if state is SessionState.CLOSED or self.scanner.in_step:
            self._deadline = NEVER
            self._early.clear()

    def _end(self, reason: str, now: Instant, logout: FixMessage | None = None) -> None:
        was = self.state
        if was is not SessionState.CLOSED:
            self._enter(SessionState.CLOSED)
            self._link.close()
            if was is not SessionState.LOGGING_OUT:
                self._application.on_end(reason, logout, now)

    def _end_at(self, deadline_ns: int, reason: str) -> None:
        self._deadline, self._overdue = deadline_ns, reason

    def _fail(self, reason: str, now: Instant) -> None:
        self.outbox.send(msg_types.LOGOUT, [(tags.TEXT, reason)], now)
        self._end(reason, now)

    def _garbled(self, reason: str, now: Instant) -> None:
        if self.state is SessionState.LOGGING_ON:
            self._end(reason, now)
        elif self.state is SessionState.ACTIVE:
            self._application.on_loss(reason, now)

    def _handle(self, message: FixMessage, now: Instant, *, answer_logon: bool = False) -> None:
        seq = message.number(tags.MSG_SEQ_NUM)
        if self.state is SessionState.LOGGING_ON:
            self._first_message(message, seq, now, answer_logon)
        elif self.state is SessionState.LOGGING_OUT:
            self.scanner.next_seq += seq == self.scanner.next_seq
            if message.type == msg_types.LOGOUT:
                self._end("logged out", now)
            elif message.type == msg_types.RESEND_REQUEST:
                self._on_resend_request(message, now)
        elif message.get(tags.BEGIN_STRING) != self.settings.begin_string:
            self.log_out(f'BeginString(8) changed to "{message.text(tags.BEGIN_STRING)}"', now)
        elif seq is None:
            self._fail("MsgSeqNum(34) is missing or not a number", now)
        elif violation := check_header(message, self.settings, now.wall):
            self._refuse(message, seq, violation, now)
        elif message.type == msg_types.LOGOUT:
            self.scanner.next_seq += seq == self.scanner.next_seq
            self.send(msg_types.LOGOUT, (), now)
            self._end(f"logged out by the peer: {message.text() or 'no reason'}", now, message)
        elif message.type == msg_types.LOGON and handshake.asks_for_reset(message):
            self._on_reset(message, seq, now)
        elif message.type == msg_types.SEQUENCE_RESET and not message.flag(tags.GAP_FILL_FLAG):
            self._on_sequence_reset(message, self.scanner.next_seq, now)
        else:
            self._sequence(message, seq, now)

    def _on_reset(self, logon: FixMessage, seq: int, now: Instant) -> None:
        # If each side takes the other's answer for a new request, it would go on for ever.
        self._resets = self._resets + 1 if now.mono - self._began_ns < RESETS_WITHIN_NS else 1
        if self._resets > MAX_RESETS:
            self._fail("the sequence numbers were reset again and again", now)
        else:
            self._application.on_loss("the peer reset the sequence numbers", now)
            self._begin(logon, seq, now, answer=True)

    def _first_message(
        self, message: FixMessage, seq: int | None, now: Instant, answer: bool
    ) -> None:
        if handshake.is_refusal(message):
            self.numbers_disputed = disputes_numbers(message)
            self._end(handshake.refusal_reason(message, self._asked_for_reset), now, message)
        elif fault := handshake.opening_fault(message, self.settings, now, initiator=not answer):
            self._end(fault, now)
        elif message.type == msg_types.RESEND_REQUEST:
            self._on_early_resend_request(message, seq or 0, now)
        else:
            self._begin(message, seq or 0, now, answer=answer)

    def _on_early_resend_request(self, message: FixMessage, seq: int, now: Instant) -> None:
        """Some venues keep their Logon back until the gap before ours has been filled."""
        if len(self._early) < MAX_ANSWERED_EARLY:
            self._early[seq] = None
        self._catch_peer_up(message, tags.BEGIN_SEQ_NO, now)

    def _catch_peer_up(self, message: FixMessage, tag: int, now: Instant) -> None:
        """Fill the gap from the number that the peer expects, as a logon is under way."""
        wanted = message.number(tag)
        if wanted is None:
            self._fail(unusable(message, tag).text, now)
        elif wanted > self.outbox.next_seq:
            self.numbers_disputed = True
            self._fail(handshake.too_high(tag, wanted, self.outbox.next_seq), now)
        elif max(wanted, 1) < self.outbox.next_seq:
            self.outbox.fill_gap(max(wanted, 1), self.outbox.next_seq, now)

    def _begin(self, logon: FixMessage, seq: int, now: Instant, *, answer: bool) -> None:
        scanner, reset = self.scanner, logon.flag(tags.RESET_SEQ_NUM_FLAG)
        if reset:
            scanner.next_seq = 1
            self._gap_end = 0
            if answer:
                self.outbox.next_seq = 1
        if seq < scanner.next_seq:
            self._too_low(seq, now)
            return
        while not answer and scanner.next_seq < seq and scanner.next_seq in self._early:
            scanner.next_seq += 1
        if not answer and self._asked_for_reset and seq > scanner.next_seq:
            # Nothing has been asked for yet, so nothing from before its Logon is of use.
            scanner.next_seq, self.reset_ignored = seq, True
        implied = handshake.states_next_expected(logon, self.settings)
        if answer:
            self._send_logon(reset, scanner.next_seq + (seq == scanner.next_seq), now)
        elif implied:
            self._catch_peer_up(logon, tags.NEXT_EXPECTED_MSG_SEQ_NUM, now)
            if self.state is SessionState.CLOSED:
                return
        self._began_ns = now.mono
        self.peer_max_message_bytes = logon.number(tags.MAX_MESSAGE_SIZE)
        self._enter(SessionState.ACTIVE)
        if seq == scanner.next_seq:
            scanner.next_seq += 1
        else:
            self._open_gap(seq, None, now, ask=not implied)
        self._application.on_logon(logon, now)

    def _send_logon(self, reset: bool, next_in: int, now: Instant) -> None:
        fields = handshake.logon_fields(self.settings, self._logon_fields, next_in, reset=reset)
        self.outbox.send(msg_types.LOGON, fields, now)

    def _sequence(self, message: FixMessage, seq: int, now: Instant) -> None:
        expected = self.scanner.next_seq
        if seq == expected:
            self._dispatch(message, now)
        elif message.type == msg_types.RESEND_REQUEST:
            # If both sides wait for a resend and neither answers the other's, both hang.
            self._on_resend_request(message, now)
            if seq > expected:
                self._open_gap(seq, None, now)
        elif seq > expected:
            self._open_gap(seq, message, now)
        elif not message.flag(tags.POSS_DUP_FLAG):
            self._too_low(seq, now)

    def _too_low(self, seq: int, now: Instant) -> None:
        self.numbers_disputed = True
        self._fail(f"MsgSeqNum too low, expecting {self.scanner.next_seq} but received {seq}", now)

    def _open_gap(
        self, seq: int, early: FixMessage | None, now: Instant, *, ask: bool = True
    ) -> None:
        if len(self._early) < self._early_limit + (0 if early else MAX_ANSWERED_EARLY):
            self._early[seq] = early
        expected = self.scanner.next_seq
        was_open, self._gap_end = self._gap_end, max(self._gap_end, seq)
        # A peer may fill only what we lacked when we asked, taking it that we kept the rest.
        if ask and (not was_open or expected >= self._asked_until):
            self._asked_until = seq
            wanted = [(tags.BEGIN_SEQ_NO, expected), (tags.END_SEQ_NO, 0)]
            self.send(msg_types.RESEND_REQUEST, wanted, now)
        if not was_open:
            self._enter(SessionState.ACTIVE)
            wait = self.settings.resend_timeout_ms * MILLISECOND
            self._end_at(now.mono + wait, "a sequence gap did not close within resend_timeout_ms")
            self._application.on_loss(f"sequence gap: expected {expected}, received {seq}", now)

    def _work_off_gap(self, now: Instant) -> None:
        while self.state is SessionState.ACTIVE and self.scanner.next_seq in self._early:
            early = self._early.pop(self.scanner.next_seq)
            if early is None:
                self.scanner.next_seq += 1
                continue
            try:
                self._dispatch(early, now)
            except PeerError as error:
                self._application.on_error(error, now)
        if self.state is SessionState.ACTIVE and self.scanner.next_seq > self._gap_end:
            self._gap_end = 0
            self._enter(SessionState.ACTIVE)
            self._application.on_recovery(now)

    def _refuse(self, message: FixMessage, seq: int, violation: Violation, now: Instant) -> None:
        counted = seq == self.scanner.next_seq
        self.scanner.next_seq += counted
        self.reject(message, violation, now)
        if violation.ends_session:
            self.log_out(violation.text, now)
        elif seq > self.scanner.next_seq:
            self._open_gap(seq, None, now)
        elif counted and message.type not in msg_types.ADMIN:
            self._application.on_loss(f"a message was rejected: {violation.text}", now)

    def _dispatch(self, message: FixMessage, now: Instant) -> None:
        seq = self.scanner.next_seq
        if violation := self._application.vet(message):
            self._refuse(message, seq, violation, now)
            return
        self.scanner.next_seq += 1
        if message.type == msg_types.TEST_REQUEST:
            if test_id := message.get(tags.TEST_REQ_ID):
                self.send(msg_types.HEARTBEAT, [(tags.TEST_REQ_ID, test_id)], now)
            else:
                self.reject(message, unusable(message, tags.TEST_REQ_ID), now)
        elif message.type == msg_types.RESEND_REQUEST:
            self._on_resend_request(message, now)
        elif message.type == msg_types.SEQUENCE_RESET:
            self._on_sequence_reset(message, seq + 1, now)
        elif message.type == msg_types.LOGON:
            if not message.flag(tags.POSS_DUP_FLAG):
                self._fail("a second Logon on a session that is already up", now)
        else:
            self._application.on_message(message, now)

    def _on_resend_request(self, message: FixMessage, now: Instant) -> None:
        wanted = resend_range(message, self.outbox.next_seq)
        if isinstance(wanted, Violation):
            self.reject(message, wanted, now)
        else:
            self.outbox.fill_gap(*wanted, now)
            self._application.on_unsent(*wanted, now)

    def _on_sequence_reset(self, message: FixMessage, lowest: int, now: Instant) -> None:
        new_seq = new_seq_no(message, lowest)
        if isinstance(new_seq, Violation):
            self.reject(message, new_seq, now)
        elif new_seq > self.scanner.next_seq:
            self.scanner.next_seq = new_seq
            if not self._gap_end:
                self._application.on_loss(f"the peer skipped to MsgSeqNum {new_seq}", now)
