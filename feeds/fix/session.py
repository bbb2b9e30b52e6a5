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
from enum import Enum
from typing import Protocol

from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix import msg_types, tags
from feeds.fix.checks import RejectReason, Violation, check_header, reject_fields, unusable
from feeds.fix.errors import GarbledMessage, PeerError
from feeds.fix.message import FixMessage, TagValue, encode_fields
from feeds.fix.outbox import Outbox
from feeds.fix.scanner import Scanner
from feeds.fix.settings import APPL_VER_IDS, SessionSettings

LOGOUT_WAIT_NS = 2 * SECOND

# Numbers of admin messages that were answered ahead of a gap, and so need no resend.
MAX_ANSWERED_EARLY = 16
MAX_RESETS = 3
RESETS_WITHIN_NS = 10 * SECOND


class SessionState(Enum):
    LOGGING_ON = "logging_on"
    ACTIVE = "active"
    LOGGING_OUT = "logging_out"
    CLOSED = "closed"


_CLOSED = SessionState.CLOSED  # Looking up an enum's member is slow for the tick path.


class SessionTransport(Protocol):
    """A connection. Neither method raises, or calls back into the session."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None:
        """Send what has been written, if that is quick, and disconnect."""


class Application:
    """What a session tells its owner."""

    def on_logon(self, logon: FixMessage, now: Instant) -> None:
        """The session is up, or its numbers were reset. A gap may be open: see `in_step`."""

    def on_message(self, message: FixMessage, now: Instant) -> None:
        """An application message, a Reject or a Heartbeat, in sequence."""

    def on_loss(self, reason: str, now: Instant) -> None:
        """Something that the peer sent was missed. If a gap is open, `on_recovery` follows."""

    def on_recovery(self, now: Instant) -> None:
        """A gap has closed."""

    def on_unsent(self, first: int, until: int, now: Instant) -> None:
        """The peer missed our messages from `first` to just before `until`, for good."""

    def on_error(self, error: PeerError, now: Instant) -> None:
        """The fast path, or `on_message`, could not use a message."""

    def on_end(self, reason: str, logout: FixMessage | None, now: Instant) -> None:
        """No more messages will come. Called once, with the peer's Logout if that was the cause."""

    def vet(self, message: FixMessage) -> Violation | None:
        """Return why a message should be rejected, beyond what every session checks."""
        return None


class Session:
    """Call `log_on` as the initiator, or `accept` with an authenticated Logon as the acceptor.

    Then pass bytes to `receive`, and call `tick` after that and at the time that it last returned.
    Up to `early_limit` messages that come ahead of a gap are kept for when it closes.
    `tap` is given the bytes of the messages that the scanner's fast path took.
    `numbers_disputed` says that it ended because one side's numbers had gone back.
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
    ) -> None:
        self.settings = settings
        self.state = SessionState.LOGGING_ON
        self.scanner = scanner or Scanner(settings.max_message_bytes)
        self.scanner.next_seq = next_in
        self.outbox = Outbox(settings, link.write, next_out)
        self.heartbeat_ns = settings.heartbeat_s * SECOND
        self.peer_max_message_bytes: int | None = None
        self.numbers_disputed = False
        self.tap = tap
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
        self._tested_ns: int | None = None
        self._tests = 0

    @property
    def in_step(self) -> bool:
        return self.scanner.in_step

    def log_on(self, fields: Iterable[TagValue], now: Instant, *, reset: bool = True) -> None:
        if reset:
            self.scanner.next_seq = self.outbox.next_seq = 1
        wait = self.settings.logon_timeout_ms * MILLISECOND
        self._end_at(now.mono + wait, "no Logon reply within logon_timeout_ms")
        self._logon_fields = list(fields)
        self._send_logon(reset, now)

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
            self.close(reason, now)

    def close(self, reason: str, now: Instant, logout: FixMessage | None = None) -> None:
        """End the session now. This is also how its owner reports a lost connection."""
        was = self.state
        if was is not SessionState.CLOSED:
            self._enter(SessionState.CLOSED)
            self._link.close()
            if was is not SessionState.LOGGING_OUT:
                self._application.on_end(reason, logout, now)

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
                self.close(self._overdue, now)
        if self.state is not SessionState.ACTIVE or not self.heartbeat_ns:
            return self._deadline

        heard_ns = max(self.scanner.last_frame_ns, self._began_ns)
        if self._tested_ns is not None and heard_ns >= self._tested_ns:
            self._tested_ns = None
        if self._tested_ns is None:
            silence_due = heard_ns + self.heartbeat_ns * 6 // 5
            if now.mono >= silence_due:
                self.send_test_request(now)
                self._tested_ns = now.mono
        if self._tested_ns is not None:
            silence_due = self._tested_ns + self.heartbeat_ns
            if now.mono >= silence_due:
                self.close("no answer to a TestRequest", now)
                return NEVER
        if now.mono >= self.outbox.last_sent_ns + self.heartbeat_ns:
            self.send(msg_types.HEARTBEAT, (), now)
        return min(self._deadline, silence_due, self.outbox.last_sent_ns + self.heartbeat_ns)

    def _enter(self, state: SessionState) -> None:
        self.state = state
        self.scanner.in_step = state is SessionState.ACTIVE and not self._gap_end
        if state is SessionState.CLOSED or self.scanner.in_step:
            self._deadline = NEVER
            self._early.clear()

    def _end_at(self, deadline_ns: int, reason: str) -> None:
        self._deadline, self._overdue = deadline_ns, reason

    def _fail(self, reason: str, now: Instant) -> None:
        self.outbox.send(msg_types.LOGOUT, [(tags.TEXT, reason)], now)
        self.close(reason, now)

    def _garbled(self, reason: str, now: Instant) -> None:
        if self.state is SessionState.LOGGING_ON:
            self.close(reason, now)
        elif self.state is SessionState.ACTIVE:
            self._application.on_loss(reason, now)

    def _handle(self, message: FixMessage, now: Instant, *, answer_logon: bool = False) -> None:
        seq = message.number(tags.MSG_SEQ_NUM)
        if self.state is SessionState.LOGGING_ON:
            self._first_message(message, seq, now, answer_logon)
        elif self.state is SessionState.LOGGING_OUT:
            self.scanner.next_seq += seq == self.scanner.next_seq
            if message.type == msg_types.LOGOUT:
                self.close("logged out", now)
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
            self.close(f"logged out by the peer: {message.text() or 'no reason'}", now, message)
        elif message.type == msg_types.LOGON and _asks_for_reset(message):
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
        if message.type in (msg_types.LOGOUT, msg_types.REJECT):
            self.numbers_disputed = _disputes_numbers(message)
            self.close(f"logon refused: {message.text() or 'no reason'}", now, message)
        elif message.type != msg_types.LOGON or seq is None:
            self.close("the first message is not a Logon", now)
        elif message.get(tags.BEGIN_STRING) != self.settings.begin_string:
            self.close(f"the peer speaks {message.text(tags.BEGIN_STRING)}; see fix_version", now)
        elif violation := check_header(message, self.settings, now.wall):
            self.close(violation.text, now)
        else:
            self._begin(message, seq, now, answer=answer)

    def _begin(self, logon: FixMessage, seq: int, now: Instant, *, answer: bool) -> None:
        reset = logon.flag(tags.RESET_SEQ_NUM_FLAG)
        if reset:
            self.scanner.next_seq = 1
            self._gap_end = 0
            if answer:
                self.outbox.next_seq = 1
        if seq < self.scanner.next_seq:
            self._too_low(seq, now)
            return
        if answer:
            self._send_logon(reset, now)
        self._began_ns = now.mono
        self.peer_max_message_bytes = logon.number(tags.MAX_MESSAGE_SIZE)
        self._enter(SessionState.ACTIVE)
        if seq == self.scanner.next_seq:
            self.scanner.next_seq += 1
        else:
            self._open_gap(seq, None, now)
        self._application.on_logon(logon, now)

    def _send_logon(self, reset: bool, now: Instant) -> None:
        fields: list[TagValue] = [
            (tags.ENCRYPT_METHOD, 0),
            (tags.HEART_BT_INT, self.settings.heartbeat_s),
        ]
        if reset:
            fields.append((tags.RESET_SEQ_NUM_FLAG, "Y"))
        if self.settings.fix_version in APPL_VER_IDS:
            fields.append((tags.DEFAULT_APPL_VER_ID, APPL_VER_IDS[self.settings.fix_version]))
        self.outbox.send(msg_types.LOGON, [*fields, *self._logon_fields], now)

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

    def _open_gap(self, seq: int, early: FixMessage | None, now: Instant) -> None:
        if len(self._early) < self._early_limit + (0 if early else MAX_ANSWERED_EARLY):
            self._early[seq] = early
        expected = self.scanner.next_seq
        was_open, self._gap_end = self._gap_end, max(self._gap_end, seq)
        # A peer may fill only what we lacked when we asked, taking it that we kept the rest.
        if not was_open or expected >= self._asked_until:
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
        first, last = message.number(tags.BEGIN_SEQ_NO), message.number(tags.END_SEQ_NO)
        if first is None or last is None:
            bad = tags.BEGIN_SEQ_NO if first is None else tags.END_SEQ_NO
            self.reject(message, unusable(message, bad), now)
        elif first >= self.outbox.next_seq:
            text = f"BeginSeqNo(7) is {first}, and we have sent only {self.outbox.next_seq - 1}"
            self.reject(message, Violation(RejectReason.VALUE_INCORRECT, text), now)
        else:
            upto = last + 1 if first <= last < self.outbox.next_seq else self.outbox.next_seq
            self.outbox.fill_gap(max(first, 1), upto, now)
            self._application.on_unsent(max(first, 1), upto, now)

    def _on_sequence_reset(self, message: FixMessage, lowest: int, now: Instant) -> None:
        new_seq = message.number(tags.NEW_SEQ_NO)
        if new_seq is None:
            self.reject(message, unusable(message, tags.NEW_SEQ_NO), now)
        elif new_seq < lowest:
            text = f"NewSeqNo(36) is {new_seq}, and cannot be below {lowest}"
            self.reject(message, Violation(RejectReason.VALUE_INCORRECT, text), now)
        elif new_seq > self.scanner.next_seq:
            self.scanner.next_seq = new_seq
            if not self._gap_end:
                self._application.on_loss(f"the peer skipped to MsgSeqNum {new_seq}", now)


def _asks_for_reset(logon: FixMessage) -> bool:
    return logon.flag(tags.RESET_SEQ_NUM_FLAG) and not logon.flag(tags.POSS_DUP_FLAG)


def _disputes_numbers(logout: FixMessage) -> bool:
    too_low = logout.get(tags.SESSION_STATUS) == b"9"
    return too_low or b"seq" in logout.get(tags.TEXT).lower()
