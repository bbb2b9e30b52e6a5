"""What refreshes and quotes share: a feed's rules for values, and the streams that one message
has changed, which are committed together or emptied together."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from book.fixed cimport MAX_SCALED, SIZE_PLACES, TENS, int128
from book.ladder cimport BID, HOLD_INCOMPLETE, OFFER, Entry
from book.merged cimport NO_UPDATE
from book.table cimport Key, Text, table_find
from feeds.fix.cursor cimport SOH
from feeds.prices.details cimport Details
from feeds.prices.fields cimport (
    LAST_FRAGMENT,
    SECURITY_ID,
    SECURITY_TYPE,
    SET_TOTAL,
    SETTL_TYPE,
    SYMBOL,
    TENOR,
    Field,
    Fields,
    Record,
    complaint,
    equals,
    has,
    letter_of,
)
from feeds.prices.routing cimport Route, RouteCache

from book.instrument import iso_date
from feeds.prices.faults import PriceFault
from feeds.prices.fragments import Fragments


cdef inline Field* stated(Record* entry, Record* head, int role) noexcept:
    return entry.at[role] if has(entry, role) else head.at[role] if has(head, role) else NULL


cdef inline bint states_tenor(Route route, Record* entry, Record* head) noexcept:
    """Say whether there is any word of a tenor, other than plain spot on a spot stream."""
    cdef Field* settl_type = stated(entry, head, SETTL_TYPE)
    cdef Field* kind = stated(entry, head, SECURITY_TYPE)
    if stated(entry, head, TENOR) or (settl_type and not (route.spot and equals(settl_type, b"0"))):
        return True
    return kind != NULL and not (route.spot and (equals(kind, b"FXSPOT") or equals(kind, b"FOR")))


@cython.final
cdef class Writer:
    def __cinit__(self, dialect, Fields fields not None, RouteCache router not None):
        self.fields = fields
        self.router = router
        self.details = Details(dialect, fields)
        self.fragments = Fragments()
        self.unfinished = self.fragments.unfinished
        self.others = []
        self.default_size = dialect.default_size or 0
        self.zero_is_unpublished = dialect.zero_size == "unpublished"
        self.negative_deletes = dialect.negative_size == "delete"
        self.scoped_to_originator = dialect.snapshot_scope == "originator"
        self.max_id_bytes = dialect.max_id_bytes
        self.trim_depth = dialect.trim_depth

    cdef int enlist(self, Route route) except -1:
        if route.stream.closed:
            raise ValueError("a closed stream is still routed to")
        route.message = self.batch
        if self.first is None:
            self.first = route
        else:
            self.others.append(route)
        return 0

    cdef int finish(self, bint replacing, bint scoped) except -1:
        if self.first is not None:
            self.finish_stream(self.first, replacing, scoped)
            self.first = None
        if self.others:
            for route in self.others:
                self.finish_stream(<Route>route, replacing, scoped)
            self.others.clear()
        return 0

    cdef int finish_stream(self, Route route, bint replacing, bint scoped) except -1:
        stream = route.stream
        cdef bint in_parts = replacing and stream.holds & HOLD_INCOMPLETE
        cdef Py_ssize_t trimmed
        if in_parts:
            self.note_fragments()
        if in_parts and stream.first_batch != self.batch and not self.fragments.continues(route):
            # What was cut short goes, whichever LPs this snapshot is for.
            stream.first_batch, stream.first_batch_age, scoped = self.batch, stream.batch_age, False
        if replacing:
            stream.sweep(scoped)
        if self.renumbering:
            stream.renumber()
        stream.commit(self.wall_ns, self.mono_ns)
        if in_parts and not self.fragments.settle(route):
            stream.hold(HOLD_INCOMPLETE, False)
        # After the commit, as an LP is no fresher for being trimmed.
        if self.trim_depth:
            trimmed = stream.trim(BID, self.trim_depth) + stream.trim(OFFER, self.trim_depth)
            self.trimmed += trimmed
            if trimmed:
                stream.book.settle(NO_UPDATE)
        if stream.implausible_date:
            self.details.hold(
                f"{stream.book.key.instrument} held, as {iso_date(stream.implausible_date)} is no "
                'plausible value date for it; if it is right, add "value_date" to guards_off'
            )
            stream.implausible_date = 0
        return 0

    cdef bint begin_part(self, object name, Record* record, int64_t entries) except -1:
        """Start on a snapshot or quote set that is in parts, or comes while another is.

        Return whether more of it is to come.
        """
        cdef char letter = letter_of(record, LAST_FRAGMENT)
        cdef int64_t total = 0
        if letter == c'?' and not record.at[<int>LAST_FRAGMENT].length:
            letter = 0
        if letter not in b"\0YN":
            raise complaint(record.at[<int>LAST_FRAGMENT], "not Y or N")
        if has(record, SET_TOTAL):
            total = self.fields.count(record.at[<int>SET_TOTAL])
        self.note_fragments()
        last = letter == c'Y' if letter else None
        for route in self.fragments.begin(name, entries, total, last):
            self.visit(route, True)
        return name in self.unfinished

    cdef int note_fragments(self) except -1:
        if self.fragments_batch != self.batch:
            self.fragments_batch = self.batch
            self.fragments.new_message()
        return 0

    cdef int add_to_part(self, Route route) except -1:
        self.fragments.add(route)
        route.stream.hold(HOLD_INCOMPLETE)
        return 0

    cdef int refuse_swap(self, Text request, Record* record) except -1:
        """Pass over a snapshot or quote, and fail it if that would leave up what it replaces."""
        self.swaps += 1
        routes = self.router.naming(request, record, record)
        for route in routes:
            self.visit(route, False)
        if routes:
            raise PriceFault("mismatch", "a swap came in place of its prices")
        return 0

    cdef list abandon(self):
        """Empty the streams that a failed message reached, so that no half of it is ever seen."""
        cdef list routes = ([] if self.first is None else [self.first]) + self.others
        self.first = None
        self.others.clear()
        for route in routes:
            route.stream.clear()
            route.stream.hold(HOLD_INCOMPLETE, False)
            self.fragments.spoil(route)
        return routes

    cdef Route route_of(self, object choice, Text request, Record* entry, Record* head):
        """Pick from what `for_request` gave. Unless it plainly fits, the resolver decides."""
        cdef Field* symbol = stated(entry, head, SYMBOL)
        if not symbol:
            symbol = stated(entry, head, SECURITY_ID)
        if type(choice) is Route and (not symbol or equals(symbol, (<Route>choice).symbol)):
            # A swap is skipped, whatever its tenor.
            if not states_tenor(<Route>choice, entry, head) or is_swap(entry) or is_swap(head):
                return <Route>choice
        return None if choice is None else self.router.for_address(request, entry, head)

    cdef int64_t odd_size(self, Route route, Field* field, int64_t size) except -2:
        cdef int128 scaled
        if size < 0:
            if self.negative_deletes:
                return DELETED
            raise complaint(field, 'below zero; if that deletes, set negative_size = "delete"')
        if size == 0:
            return self.missing_size(route) if self.zero_is_unpublished else 0
        scaled = <int128>size * route.multiplier // TENS[<int>SIZE_PLACES]
        if scaled > MAX_SCALED:
            raise complaint(field, "too large once multiplied")
        return <int64_t>scaled

    cdef int64_t missing_size(self, Route route) noexcept:
        cdef int64_t size = route.requested_size or self.default_size
        self.without_size += size == 0
        return size

    cdef int64_t minimum(self, Route route, Field* field) except -1:
        cdef int64_t size = 0
        self.fields.number(field, SIZE_PLACES, &size)
        return self.odd_size(route, field, size) if size > 0 and route.multiplier else max(size, 0)

    cdef int refuse_id(self, Field* field) except -1:
        raise complaint(field, f"longer than max_id_bytes ({self.max_id_bytes})", "limit")

    cdef Text join(self, Text first, Text second, int slot) noexcept:
        """Join two ids in one half of the scratch space. `max_id_bytes` is capped to fit it."""
        cdef char* joined = self.joined + slot * (MAX_JOINED_BYTES // 2)
        if not second.length:
            return first
        first.length = min(first.length, MAX_JOINED_BYTES // 4 - 1)
        second.length = min(second.length, MAX_JOINED_BYTES // 4)
        if first.length:
            memcpy(joined, first.start, first.length)
        joined[first.length] = SOH
        memcpy(joined + first.length + 1, second.start, second.length)
        return Text(joined, first.length + 1 + second.length)

    cdef Entry* find_or_add(self, Route route, Key* key) except NULL:
        cdef Entry* entry = <Entry*>table_find(&route.stream.table, key)
        if entry:
            return entry
        if route.stream.table.count >= route.stream.max_entries:
            # What this snapshot replaces must not count against it.
            route.stream.sweep(self.scoped_to_originator)
        return route.stream.add(key)
