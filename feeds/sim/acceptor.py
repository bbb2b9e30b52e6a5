"""One connection to a simulated feed: logon, subscriptions, and the faults of a session."""

from collections import Counter
from collections.abc import Callable, Set

from book.instrument import BookKind
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix import msg_types, tags
from feeds.fix.checks import unusable
from feeds.fix.errors import GarbledMessage
from feeds.fix.message import FixMessage, TagValue
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.fix.scanner import Scanner
from feeds.fix.session import Application, Session, SessionTransport
from feeds.fix.settings import SessionSettings
from feeds.sim.faults import LAG_NS, Fault
from feeds.sim.lineup import FeedSpec
from feeds.sim.pricing import LpLadder
from feeds.sim.requests import read_request
from feeds.sim.stream import ServedStream

LOGON_WAIT_NS = 10 * SECOND
MAX_HEARTBEAT_S = 86_400
MAX_MESSAGE_BYTES = 1 << 16
MAX_UNREAD_BYTES = 1 << 20
MAX_STREAMS = 2000
UNSUBSCRIBE = b"2"
UNSUPPORTED_MESSAGE_TYPE = 3

FindLadders = Callable[[str, BookKind, Instant], list[LpLadder]]


class Acceptor(Application):
    """Takes any SenderCompID and password. `faults` is the feed's own set, which its owner changes.

    The owner calls `receive`, `tick` when it is due, and `end` when the connection is lost. While
    it sets `blocked`, prices are conflated rather than written.
    """

    def __init__(
        self,
        feed: FeedSpec,
        link: SessionTransport,
        find_ladders: FindLadders,
        faults: Set[Fault],
        counts: Counter[str],
        now: Instant,
    ) -> None:
        self.feed = feed
        self.streams: dict[bytes, list[ServedStream]] = {}
        self.blocked = False
        self.closed = False
        self._link = link
        self._find_ladders = find_ladders
        self._faults = faults
        self._counts = counts
        self._scanner = Scanner(MAX_MESSAGE_BYTES)
        self._session: Session | None = None
        self._logon_due_ns = now.mono + LOGON_WAIT_NS
        self._unread = bytearray()
        self._readers: dict[LpLadder, list[ServedStream]] = {}
        self._behind: dict[ServedStream, None] = {}
        self._garble_next = False

    def receive(self, data: bytes, now: Instant) -> None:
        self._unread += data
        if Fault.SILENT not in self._faults:
            self._read(self._stamped(now))
        elif len(self._unread) > MAX_UNREAD_BYTES:
            self._counts["overflows"] += 1
            self.end(now)

    def tick(self, now: Instant) -> int:
        """Send what is due, and return the monotonic time at which to call again."""
        if Fault.SILENT in self._faults or self.closed:
            return NEVER
        if self._unread:
            self._read(self._stamped(now))
        if self._session:
            return min(self.publish(now), self._session.tick(self._stamped(now)))
        if now.mono >= self._logon_due_ns:
            self.end(now)
        return self._logon_due_ns

    def note_change(self, ladder: LpLadder) -> None:
        for stream in self._readers.get(ladder, ()):
            self._behind[stream] = None

    def publish(self, now: Instant) -> int:
        """Bring the peer up to date, and return when a stream with an interval is next due."""
        due = NEVER
        if not self._session or Fault.FREEZE in self._faults or Fault.SILENT in self._faults:
            return due
        for stream in list(self._behind):
            if self.blocked:
                break
            if now.mono < stream.not_before_ns:
                due = min(due, stream.not_before_ns)
                continue
            del self._behind[stream]
            if refresh := stream.refresh():
                stream.not_before_ns = now.mono + stream.request.interval_ms * MILLISECOND
                self._session.send(*refresh, self._stamped(now))
                self._counts["prices"] += 1
        return due

    def lose_a_message(self, now: Instant, *, garbled: bool) -> None:
        """Skip a number or spoil a checksum, then send a Heartbeat so that the gap shows."""
        if self._session and Fault.SILENT not in self._faults:
            if garbled:
                self._garble_next = True
                self._session.send(msg_types.HEARTBEAT, (), self._stamped(now))
            else:
                self._session.outbox.next_seq += 1
            self._session.send(msg_types.HEARTBEAT, (), self._stamped(now))

    def log_out(self, reason: str, now: Instant) -> None:
        if self._session and Fault.SILENT not in self._faults:
            self._session.log_out(reason, self._stamped(now))
        self.end(now)

    def end(self, now: Instant) -> None:
        if self._session:
            self._session.close("disconnected", now)
        self.close()

    def write(self, data: bytes) -> None:
        if self._garble_next:
            self._garble_next = False
            data = b"%b%03d\x01" % (data[:-4], (int(data[-4:-1]) + 1) % 256)
        self._link.write(data)

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._link.close()

    def on_logon(self, logon: FixMessage, now: Instant) -> None:
        self._counts["logons"] += 1

    def on_message(self, message: FixMessage, now: Instant) -> None:
        assert self._session
        if message.type == msg_types.MARKET_DATA_REQUEST:
            self._on_request(self._session, message, now)
        elif message.type not in (*msg_types.ADMIN, msg_types.BUSINESS_MESSAGE_REJECT):
            fields: list[TagValue] = [
                (tags.REF_SEQ_NUM, message.get(tags.MSG_SEQ_NUM)),
                (tags.REF_MSG_TYPE, message.type),
                (tags.BUSINESS_REJECT_REASON, UNSUPPORTED_MESSAGE_TYPE),
                (tags.TEXT, "only MarketDataRequest is served"),
            ]
            self._session.send(msg_types.BUSINESS_MESSAGE_REJECT, fields, now)

    def on_end(self, reason: str, logout: FixMessage | None, now: Instant) -> None:
        self.streams.clear()

    def _stamped(self, now: Instant) -> Instant:
        return Instant(now.wall - LAG_NS, now.mono) if Fault.LAG in self._faults else now

    def _read(self, now: Instant) -> None:
        data, self._unread = bytes(self._unread), bytearray()
        if self._session is None and not self.closed:
            self._scanner.feed(data)
            data = b""
            try:
                if first := self._scanner.next(now.wall, now.mono):
                    self._accept(FixMessage(first), now)
            except GarbledMessage:
                self.close()
        if self._session:
            self._session.receive(data, now)

    def _accept(self, logon: FixMessage, now: Instant) -> None:
        settings = SessionSettings(
            sender_comp_id=self.feed.comp_id,
            target_comp_id=logon.text(tags.SENDER_COMP_ID),
            heartbeat_s=min(logon.number(tags.HEART_BT_INT) or 0, MAX_HEARTBEAT_S),
            max_clock_skew_s=0,
        )
        self._session = Session(settings, self, self, scanner=self._scanner)
        self._session.accept(logon, now)

    def _on_request(self, session: Session, message: FixMessage, now: Instant) -> None:
        request_id = message.get(tags.MD_REQ_ID)
        if not request_id:
            session.reject(message, unusable(message, tags.MD_REQ_ID), now)
        elif message.get(tags.SUBSCRIPTION_REQUEST_TYPE) == UNSUBSCRIBE:
            self._unsubscribe(request_id)
        else:
            try:
                self._subscribe(message, now)
            except MarketDataReject as refusal:
                self._counts["refusals"] += 1
                standard = refusal.reason.isdigit() or self.feed.venue == "ebs-direct"
                fields: list[TagValue] = [
                    (tags.MD_REQ_ID, request_id),
                    *[(tags.MD_REQ_REJ_REASON, refusal.reason)] * standard,
                    (tags.TEXT, str(refusal)),
                ]
                session.send(msg_types.MARKET_DATA_REQUEST_REJECT, fields, now)

    def _subscribe(self, message: FixMessage, now: Instant) -> None:
        request = read_request(message, self.feed)
        if request.id in self.streams:
            raise MarketDataReject(MdReqRejReason.DUPLICATE_ID, "that MDReqID(262) is in use")
        if sum(map(len, self.streams.values())) + len(request.symbols) > MAX_STREAMS:
            raise MarketDataReject(
                MdReqRejReason.BANDWIDTH, f"a connection has at most {MAX_STREAMS} streams"
            )
        ebs = self.feed.venue == "ebs-direct"
        self.streams[request.id] = [
            ServedStream(request, symbol, self._find_ladders(symbol, request.kind, now), ebs=ebs)
            for symbol in request.symbols
        ]
        self._counts["subscriptions"] += 1
        for stream in self.streams[request.id]:
            self._behind[stream] = None
            for ladder in stream.ladders:
                self._readers.setdefault(ladder, []).append(stream)

    def _unsubscribe(self, request_id: bytes) -> None:
        for stream in self.streams.pop(request_id, ()):
            self._behind.pop(stream, None)
            for ladder in stream.ladders:
                self._readers[ladder].remove(stream)
