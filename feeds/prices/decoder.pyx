"""The way in to the price kernel, from a live session's scanner or with one whole message."""

cimport cython
from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, uint64_t

from book.stream cimport next_batch
from book.table cimport Text
from feeds.fix.cursor cimport read_count
from feeds.fix.scanner cimport FastPath, Scanner
from feeds.fix.times cimport LastSecond, read_timestamp
from feeds.prices.fields cimport (
    BEGIN_STRING,
    MSG_SEQ_NUM,
    MSG_TYPE,
    POSS_DUP,
    POSS_RESEND,
    QUOTE_ID,
    REQUEST,
    RESPONSE_LEVEL,
    SENDER,
    SENDING_TIME,
    SET_ID,
    TARGET,
    TERM,
    Field,
    Fields,
    Record,
    bit,
    equals,
    has,
    letter_of,
    text_of,
)
from feeds.prices.quotes cimport Quotes
from feeds.prices.refresh cimport Refreshes
from feeds.prices.routing cimport RouteCache
from feeds.prices.snapshots cimport apply_snapshot
from feeds.prices.writer cimport Writer

from book.records import StreamFull
from feeds.fix.errors import GarbledMessage
from feeds.prices.faults import PriceFault
from feeds.prices.roles import roles_for

cdef int64_t SECOND = 1_000_000_000

COUNTERS = (
    "dropped", "swaps", "skipped", "unknown_ids", "without_size", "without_request",
    "unreachable", "trimmed", "without_id",
)


cdef inline bint is_price_type(char msg_type) noexcept:
    return msg_type in b"XWSi"


@cython.final
cdef class Decoder(FastPath):
    """Applies one feed's price messages.

    As a fast path it takes only what is plainly in order. All else goes to the session, which
    may hand it back through `apply`: so does a message whose lag, the clock less its SendingTime,
    is outside `lag_floor` to `lag_ceiling`.

    A price's delay is the monotonic clock less its SendingTime, which means nothing alone. One
    that is more than the least so far by an amount outside `behind_floor` to `behind_ceiling` goes
    to the session too.
    """

    cdef public int64_t lag_floor
    cdef public int64_t lag_ceiling
    cdef public int64_t lag_ns
    cdef public int64_t behind_floor
    cdef public int64_t behind_ceiling
    cdef public int64_t least_delay_ns
    cdef readonly int64_t delay_ns
    cdef readonly int64_t sent_ns
    cdef readonly int64_t first_delay_ns  # of the first price with that SendingTime
    cdef public bint whole_seconds
    cdef readonly uint64_t messages
    cdef bint set_is_request
    cdef Fields fields
    cdef Writer writer
    cdef Refreshes refreshes
    cdef Quotes quotes
    cdef bint acknowledges_all
    cdef bytes begin_string
    cdef bytes sender
    cdef bytes target
    cdef LastSecond last_second
    cdef bint busy

    def __cinit__(self, dialect, RouteCache router not None):
        self.fields = Fields(roles_for(dialect.tags))
        self.writer = Writer(dialect, self.fields, router)
        self.refreshes = Refreshes(dialect, self.writer)
        self.quotes = Quotes(dialect, self.writer)
        self.acknowledges_all = dialect.quote_ack == "always"
        self.lag_floor = self.behind_floor = INT64_MIN
        self.lag_ceiling = self.behind_ceiling = self.least_delay_ns = INT64_MAX
        self.set_is_request = dialect.quote_set_id == "request"
        self.begin_string = self.sender = self.target = b""

    def expect(self, bytes begin_string not None, bytes sender not None, bytes target not None):
        """Say what the header of the peer's messages holds."""
        self.begin_string, self.sender, self.target = begin_string, sender, target

    def counters(self):
        """Return how often each thing was passed over or adjusted."""
        counts = {name: getattr(self.writer, name) for name in COUNTERS}
        details = self.writer.details
        return counts | {"rounded": self.fields.rounded, "not_understood": details.not_understood}

    @property
    def notes(self):
        """Sentences that say why prices were held or might be misread, and how often."""
        return self.writer.details.notes

    @property
    def fragments(self):
        return self.writer.fragments

    def forgive_unknown_ids(self):
        """Expect updates to entries that were never seen, as in an excerpt of a log."""
        self.refreshes.keys.forgiving = True

    cpdef int64_t lag_of(self, int64_t sent_ns, int64_t wall_ns) noexcept:
        """While every SendingTime has been a whole second, it can stand for any part of that."""
        cdef int64_t lag = wall_ns - sent_ns
        if self.whole_seconds:
            self.whole_seconds = sent_ns % SECOND == 0
        return max(lag - (SECOND - 1), 0) if self.whole_seconds and lag > 0 else lag

    cpdef void time_price(self, int64_t sent_ns, int64_t mono_ns) noexcept:
        self.delay_ns = mono_ns - sent_ns
        if sent_ns != self.sent_ns:
            self.sent_ns, self.first_delay_ns = sent_ns, self.delay_ns
        self.least_delay_ns = min(self.least_delay_ns, self.delay_ns)

    def apply(self, bytes message not None, int64_t wall_ns, int64_t mono_ns):
        """Apply a message whatever its header says, and return whether it was a price message."""
        if self.busy:
            raise RuntimeError("a message is already being applied")
        if not self.fields.split(message, len(message)):
            raise GarbledMessage("a field is not of the form tag=value")
        if not is_price_type(letter_of(&self.fields.whole, MSG_TYPE)):
            return False
        return self.write(message, len(message), wall_ns, mono_ns, self.sending_time())

    cdef int64_t sending_time(self) noexcept:
        """Return the SendingTime of the message just split, or -1."""
        cdef Text sent = text_of(&self.fields.whole, SENDING_TIME)
        return read_timestamp(sent.start, sent.length, &self.last_second)

    cdef bint take(
        self, Scanner scanner, const char* frame, Py_ssize_t length, int64_t wall, int64_t mono
    ) except -1:
        cdef Record* whole = &self.fields.whole
        cdef uint64_t required = (
            bit(BEGIN_STRING) | bit(MSG_SEQ_NUM) | bit(SENDER) | bit(TARGET) | bit(SENDING_TIME)
        )
        if self.busy or not self.fields.split(frame, length) or ~whole.present & required:
            return False
        cdef char msg_type = letter_of(whole, MSG_TYPE)
        cdef Field* seq = whole.at[<int>MSG_SEQ_NUM]
        cdef int64_t sent_ns = self.sending_time()
        if not (
            is_price_type(msg_type)
            and read_count(seq.start, seq.length) == scanner.next_seq
            and equals(whole.at[<int>BEGIN_STRING], self.begin_string)
            and equals(whole.at[<int>SENDER], self.sender)
            and equals(whole.at[<int>TARGET], self.target)
            and letter_of(whole, POSS_DUP) in b"\0N"
            and letter_of(whole, POSS_RESEND) in b"\0N"
            and sent_ns >= 0
        ):
            return False
        cdef int64_t lag = self.lag_of(sent_ns, wall)
        cdef int64_t behind = mono - sent_ns - min(self.least_delay_ns, mono - sent_ns)
        if not (
            self.lag_floor <= lag <= self.lag_ceiling
            and self.behind_floor <= behind <= self.behind_ceiling
        ):
            return False
        if msg_type in b"Si" and has(whole, QUOTE_ID):
            if self.acknowledges_all or letter_of(whole, RESPONSE_LEVEL) == c'2':
                return False
        self.lag_ns = lag
        self.time_price(sent_ns, mono)
        scanner.next_seq += 1
        return self.write(frame, length, wall, mono, sent_ns)

    cdef bint write(
        self, const char* frame, Py_ssize_t length, int64_t wall, int64_t mono, int64_t sent
    ) except -1:
        cdef Writer writer = self.writer
        cdef char msg_type = letter_of(&self.fields.whole, MSG_TYPE)
        writer.sent_ns, writer.wall_ns, writer.mono_ns = max(sent, 0), wall, mono
        writer.details.wall_ns = wall
        writer.details.sent_ns = sent if 0 < sent < wall else wall
        writer.details.clock_behind_ns = sent - wall if 0 < wall < sent else 0
        writer.batch = next_batch()
        writer.renumbering = False
        writer.without_request += not (
            text_of(&self.fields.whole, REQUEST).length
            or (self.set_is_request and text_of(&self.fields.whole, SET_ID).length)
        )
        self.messages += 1
        self.busy = True
        try:
            if writer.details.has_common or has(&self.fields.whole, TERM):
                writer.details.start_message(msg_type == c'W')
            if msg_type == c'X':
                self.refreshes.apply_incremental()
            elif msg_type == c'W':
                apply_snapshot(self.refreshes)
            elif msg_type == c'S':
                self.quotes.apply_quote()
            else:
                self.quotes.apply_mass_quote()
        except BaseException as error:
            routes = writer.abandon()
            fault = PriceFault("limit", str(error)) if isinstance(error, StreamFull) else error
            if isinstance(fault, PriceFault):
                fault.message, fault.routes = frame[:length], routes
            raise fault
        finally:
            self.busy = False
        return True
