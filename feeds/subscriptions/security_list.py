"""Asks a venue for its list of instruments, and follows the answer through its fragments."""

from typing import Literal

from book.instrument import Instrument
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage
from feeds.reference.definitions import Definition, read_definitions
from feeds.reference.symbology import VenueListing
from feeds.runtime.backoff import backoff
from feeds.streams.registry import Streams
from feeds.subscriptions.rejects import Reject
from feeds.subscriptions.request_writer import RequestWriter
from feeds.subscriptions.throttle import Throttle

MAX_DEFINITIONS = 100_000
# A run of SecurityDefinitions need not say how long it is. This much quiet ends it.
QUIET_NS = 2 * SECOND
MAX_RETRY_NS = 300 * SECOND
REFUSED_RETRY_NS = 600 * SECOND

SecurityListState = Literal["unasked", "asked", "complete", "refused"]

_REQUESTS = (msg_types.SECURITY_LIST_REQUEST, msg_types.SECURITY_DEFINITION_REQUEST)


class SecurityList:
    """What this connection's venue has defined. `discarded` counts what there was no room for."""

    def __init__(self, streams: Streams, writer: RequestWriter, pacer: Throttle) -> None:
        self.state: SecurityListState = "unasked"
        self.reason = ""
        self.definitions: dict[Definition, None] = {}
        self.discarded = 0
        self._streams = streams
        self._writer = writer
        self._throttle = pacer
        self._request = b""
        self._received = self._tries = 0
        self._unfinished = False
        self._due_ns = NEVER

    def reset(self) -> None:
        self.state, self.reason = "unasked", ""
        self.definitions.clear()
        self._streams.forget_listings()
        self._request, self._tries, self._due_ns = b"", 0, NEVER

    def ask(self, now: Instant) -> None:
        self.state, self._request = "asked", self._writer.new_id(now.wall)
        self._throttle.queue.append(self._writer.instrument_list(self._request))
        self._received, self._unfinished = 0, True
        self._due_ns = now.mono + backoff(self._timeout_ns, self._tries, MAX_RETRY_NS)
        self._tries += 1

    def on_definitions(self, message: FixMessage, now: Instant) -> None:
        definitions = read_definitions(message, self._streams.settings)
        for definition in definitions:
            self._keep(definition)
        if self.state != "asked" or message.get(tags.SECURITY_REQ_ID) not in (self._request, b""):
            return
        self._received += len(definitions)
        total, last = message.number(tags.TOT_NO_RELATED_SYM), message.get(tags.LAST_FRAGMENT)
        self._unfinished = last == b"N" or (last != b"Y" and self._received < (total or 0))
        open_ended = message.type == msg_types.SECURITY_DEFINITION and not total and not last
        if self._unfinished:
            self._due_ns = now.mono + self._timeout_ns
        elif open_ended and definitions:
            self._due_ns = now.mono + min(QUIET_NS, self._timeout_ns)
        else:
            self._finish("complete", "")

    def is_refused_by(self, message: FixMessage) -> bool:
        ids = message.all(tags.SECURITY_REQ_ID, tags.BUSINESS_REJECT_REF_ID)
        seqs = [self._throttle.last_seq_of.get(msg_type, 0) for msg_type in _REQUESTS]
        by_seq = (message.number(tags.REF_SEQ_NUM) or -1) in seqs
        by_type = not ids and message.get(tags.REF_MSG_TYPE) in _REQUESTS
        return self.state == "asked" and (self._request in ids or by_seq or by_type)

    def on_refusal(self, refusal: Reject) -> None:
        self.reason = refusal.reason
        if not refusal.passing:
            self._finish("refused", refusal.reason)

    def on_loss(self, now: Instant) -> None:
        """A fragment may be among what was missed."""
        if self.state == "asked":
            self._unfinished, self._due_ns = True, now.mono

    def tick(self, now: Instant) -> int:
        if self.state == "refused" and self._due_ns == NEVER:
            self._unfinished, self._due_ns = True, now.mono + REFUSED_RETRY_NS
        if now.mono >= self._due_ns:
            if self._unfinished:
                self.reason = self.reason or "no whole answer within reply_timeout_ms"
                self.ask(now)
            else:
                self._finish("complete", "")
        return self._due_ns

    @property
    def _timeout_ns(self) -> int:
        return self._streams.settings.requests.reply_timeout_ms * MILLISECOND

    def _finish(self, state: SecurityListState, reason: str) -> None:
        self.state, self.reason, self._due_ns = state, reason, NEVER

    def _keep(self, definition: Definition) -> None:
        if len(self.definitions) >= MAX_DEFINITIONS and definition not in self.definitions:
            self.discarded += 1
            return
        self.definitions[definition] = None
        settings, learn = self._streams.settings, self._streams.learn_listing
        if settings.requests.resolve_symbols and (listing := definition.listing(settings)):
            learn(listing)
            if listing.venue_symbol in settings.requests.symbols:
                by_id = Instrument.parse(listing.venue_symbol)
                learn(VenueListing(by_id, listing.venue_symbol, listing.multiplier))
