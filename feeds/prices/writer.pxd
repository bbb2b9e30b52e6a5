cimport cython
from libc.stdint cimport int64_t, uint64_t

from book.fixed cimport PRICE_PLACES, SIZE_PLACES
from book.ladder cimport HOLD_HALTED, HOLD_INCOMPLETE, KEY_ANONYMOUS, KEY_FLAG_BITS, Entry, Quote
from book.table cimport Key, Text, make_key, table_find
from feeds.prices.details cimport Details, term_roles
from feeds.prices.fields cimport (
    BID_MIN_SIZE,
    CURRENCY,
    DATE,
    FAR_LEG,
    MIN_SIZE,
    OFFER_MIN_SIZE,
    ORIGINATOR,
    POINTS,
    RPT_SEQ,
    SECURITY_ID,
    SECURITY_TYPE,
    SETTL_TYPE,
    SPOT,
    SYMBOL,
    TENOR,
    TERM,
    Field,
    Fields,
    Record,
    bit,
    equals,
    has,
    text_of,
)
from feeds.prices.routing cimport Route, RouteCache

cdef enum:
    DELETED = -1
    MAX_JOINED_BYTES = 8192


@cython.final
cdef class Writer:
    cdef readonly uint64_t dropped
    cdef readonly uint64_t swaps
    cdef readonly uint64_t skipped
    cdef readonly uint64_t unknown_ids
    cdef readonly uint64_t without_size
    cdef readonly uint64_t without_request
    cdef readonly uint64_t unreachable
    cdef readonly uint64_t trimmed
    cdef readonly uint64_t without_id
    cdef readonly object fragments
    cdef uint64_t fragments_batch  # the last message that `fragments` was told of
    cdef bint renumbering  # rows keep their positions until the message ends
    cdef Fields fields
    cdef Details details
    cdef RouteCache router
    cdef int64_t default_size
    cdef bint zero_is_unpublished
    cdef bint negative_deletes
    cdef bint scoped_to_originator
    cdef Py_ssize_t max_id_bytes
    cdef Py_ssize_t trim_depth
    cdef int64_t sent_ns
    cdef int64_t wall_ns
    cdef int64_t mono_ns
    cdef dict unfinished
    cdef uint64_t batch
    cdef Route first
    cdef list others
    cdef char[MAX_JOINED_BYTES] joined

    cdef int enlist(self, Route route) except -1
    cdef int finish(self, bint replacing, bint scoped) except -1
    cdef int finish_stream(self, Route route, bint replacing, bint scoped) except -1
    cdef list abandon(self)
    cdef Route route_of(self, object choice, Text request, Record* entry, Record* head)
    cdef int64_t odd_size(self, Route route, Field* field, int64_t size) except -2
    cdef int64_t missing_size(self, Route route) noexcept
    cdef int64_t minimum(self, Route route, Field* field) except -1
    cdef bint begin_part(self, object name, Record* record, int64_t entries) except -1
    cdef int note_fragments(self) except -1
    cdef int add_to_part(self, Route route) except -1
    cdef int refuse_swap(self, Text request, Record* record) except -1
    cdef int refuse_id(self, Field* field) except -1
    cdef Text join(self, Text first, Text second, int slot) noexcept
    cdef Entry* find_or_add(self, Route route, Key* key) except NULL

    cdef inline int visit(self, Route route, bint replacing) except -1:
        """Note that this message is about to change a stream."""
        if route.message != self.batch:
            self.enlist(route)
        if replacing and route.stream.batch != self.batch:
            route.stream.batch, route.stream.batch_age = self.batch, route.stream.book.age
            if not route.stream.holds & HOLD_INCOMPLETE:
                route.stream.first_batch = self.batch
                route.stream.first_batch_age = route.stream.batch_age
                route.stream.ordinal = 0
        return 0

    cdef inline int store(self, Route route, Entry* entry, Quote* quote, Text ref) except -1:
        entry.sent_ns, entry.recv_ns = self.sent_ns, self.wall_ns
        route.stream.assign(entry, quote, ref, self.wall_ns)
        if self.details.basis.flags or entry.basis:
            route.stream.set_basis(entry, &self.details.basis)
        return 0

    cdef inline int amend(self, Route route, Entry* entry, Quote* quote, Text ref) except -1:
        """Store a change that gives no price, which so stays one from before any halt."""
        cdef uint64_t age = entry.age
        self.store(route, entry, quote, ref)
        if route.stream.holds & HOLD_HALTED:
            entry.age = age
        return 0

    cdef inline bint is_stated(self, Route route, int64_t size) noexcept:
        """Say whether a size that a field gave is the LP's, and does not stand in for a zero."""
        return not self.zero_is_unpublished or size != (route.requested_size or self.default_size)

    cdef inline int check_id(self, Field* field) except -1:
        return self.refuse_id(field) if field.length > self.max_id_bytes else 0

    cdef inline Entry* snapshot_entry(
        self, Route route, Key* key, Quote* quote, Text lp
    ) except NULL:
        """Return the entry to overwrite, so that a snapshot costs only what it changes.

        One with no key, or with a key that is taken, goes by its place in the snapshot.
        """
        cdef Entry* entry
        quote.source.batch = self.batch
        if key:
            entry = <Entry*>table_find(&route.stream.table, key)
            if not entry:
                return self.find_or_add(route, key)
            if entry.age <= route.stream.batch_age and (
                entry.quote.source == quote.source or not self.scoped_to_originator
            ):
                return entry
        route.stream.ordinal += 1
        cdef uint64_t place = route.stream.ordinal
        cdef uint64_t number = place << KEY_FLAG_BITS | KEY_ANONYMOUS
        if place <= route.stream.table.count and not lp.length:
            entry = route.stream.entries[place - 1]  # where the last snapshot likely put it
            if entry.node.key.number == number and not entry.node.key.length:
                return entry
        cdef Key by_place = make_key(number, lp.start if lp.start else <const char*>b"", lp.length)
        return self.find_or_add(route, &by_place)


cdef inline uint64_t inherited_roles() noexcept:
    """What a message or quote set says on behalf of each entry in it."""
    return (
        term_roles() & ~bit(TERM) | bit(ORIGINATOR) | bit(DATE) | bit(CURRENCY) | bit(RPT_SEQ)
        | bit(SPOT) | bit(POINTS) | bit(MIN_SIZE) | bit(BID_MIN_SIZE) | bit(OFFER_MIN_SIZE)
    )


cdef inline bint names_instrument(Record* record) noexcept:
    return record.present & (bit(SYMBOL) | bit(SECURITY_ID)) != 0


cdef inline bint has_tenor(Record* record) noexcept:
    return record.present & (bit(TENOR) | bit(SETTL_TYPE)) != 0


cdef inline bint has_settlement(Record* entry, Record* head) noexcept:
    """Say whether an entry has a word of its own that could place it in another tenor's book."""
    cdef uint64_t roles = bit(TENOR) | bit(SETTL_TYPE) | bit(SECURITY_TYPE)
    return entry.present & roles or (has(entry, DATE) and head.present & roles)


cdef inline bint is_swap(Record* record) noexcept:
    return has(record, FAR_LEG) or (
        has(record, SECURITY_TYPE) and equals(record.at[<int>SECURITY_TYPE], b"FXSWAP")
    )


cdef inline uint64_t side_number(int side) noexcept:
    """The number of a key that means one entry on each side."""
    return (side + 1) << KEY_FLAG_BITS


cdef inline int read_price(Writer writer, Field* field, int64_t* out) except -1:
    return writer.fields.number(field, PRICE_PLACES, out)


cdef inline int64_t read_size(Writer writer, Route route, Field* field) except -2:
    """Return a size in base currency, or DELETED."""
    cdef int64_t size = 0
    writer.fields.number(field, SIZE_PLACES, &size)
    return size if size > 0 and not route.multiplier else writer.odd_size(route, field, size)


cdef inline int read_details(
    Writer writer, Route route, Record* record, bint sized, Quote* quote
) except -1:
    """Lay a record's LP, date and terms over a quote, which keeps what the record omits."""
    if has(record, ORIGINATOR) or not quote.source:
        quote.source = writer.router.source_of(route, text_of(record, ORIGINATOR))
    if has(record, DATE):
        quote.date = writer.fields.date(record.at[<int>DATE])
    return writer.details.finish(route, record, sized, quote)
