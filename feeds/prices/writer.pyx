"""What refreshes and quotes share: a feed's rules for values, and the streams that one message
has changed, which are committed together or emptied together."""

cimport cython
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from book.fixed cimport MAX_SCALED, SIZE_PLACES, TENS, int128
from book.ladder cimport BID, OFFER, Entry, Quote
from book.table cimport Key, Text, table_find
from feeds.fix.cursor cimport SOH
from feeds.prices.fields cimport (
    CONDITION,
    EXPIRE_TIME,
    MD_QUOTE_TYPE,
    QUOTE_TYPE,
    SECURITY_ID,
    SECURITY_TYPE,
    SETTL_TYPE,
    SYMBOL,
    TENOR,
    VALID_UNTIL,
    Field,
    Fields,
    Record,
    complaint,
    equals,
    has,
    letter_of,
)
from feeds.prices.routing cimport Route, RouteCache


cdef bint says_indicative(Field* conditions) noexcept:
    """QuoteCondition is a list with spaces between; B is closed and I is non-firm."""
    cdef Py_ssize_t index, last = conditions.length - 1
    cdef const char* text = conditions.start
    for index in range(conditions.length):
        if text[index] in b"BI":
            if (index == 0 or text[index - 1] == c' ') and (index == last or text[index + 1] == 32):
                return True
    return False


cdef inline Field* stated(Record* entry, Record* head, int role) noexcept:
    return entry.at[role] if has(entry, role) else head.at[role] if has(head, role) else NULL


cdef inline bint states_tenor(Route route, Record* entry, Record* head) noexcept:
    """Say whether there is any word of a tenor, other than plain spot on a spot stream."""
    cdef Field* settl_type = stated(entry, head, SETTL_TYPE)
    cdef Field* kind = stated(entry, head, SECURITY_TYPE)
    if stated(entry, head, TENOR) or (settl_type and not (route.spot and equals(settl_type, b"0"))):
        return True
    return kind != NULL and (not route.spot or equals(kind, b"FXFWD") or equals(kind, b"FXNDF"))


cdef inline void mark(Quote* quote, uint8_t flag, bint indicative) noexcept:
    quote.indicative = quote.indicative | flag if indicative else quote.indicative & ~flag


@cython.final
cdef class Writer:
    def __cinit__(self, dialect, Fields fields not None, RouteCache router not None):
        self.fields = fields
        self.router = router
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
        route.message = self.message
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
        if replacing:
            route.stream.sweep(scoped)
        if self.trim_depth:
            self.trimmed += route.stream.trim(BID, self.trim_depth)
            self.trimmed += route.stream.trim(OFFER, self.trim_depth)
        return route.stream.commit(self.wall_ns, self.mono_ns)

    cdef list abandon(self):
        """Empty the streams that a failed message reached, so that no half of it is ever seen."""
        cdef list routes = ([] if self.first is None else [self.first]) + self.others
        self.first = None
        self.others.clear()
        for route in routes:
            route.stream.clear()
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

    cdef int read_terms(self, Record* record, Quote* quote) except -1:
        cdef int64_t expires = 0, candidate
        cdef int role
        for role in range(VALID_UNTIL, EXPIRE_TIME + 1):
            if has(record, role) and record.at[role].length:
                candidate = self.fields.timestamp(record.at[role])
                candidate = max(candidate - self.clock_behind_ns, 1)  # 0 stands for never
                expires = min(expires, candidate) if expires else candidate
                quote.expires_ns = expires
        if has(record, CONDITION):
            mark(quote, 1, says_indicative(record.at[<int>CONDITION]))
        if has(record, QUOTE_TYPE):
            mark(quote, 2, letter_of(record, QUOTE_TYPE) == c'0')
        if has(record, MD_QUOTE_TYPE):
            mark(quote, 4, letter_of(record, MD_QUOTE_TYPE) == c'0')
        return 0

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
