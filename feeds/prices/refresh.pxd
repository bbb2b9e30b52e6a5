cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from book.ladder cimport OFFER, Entry, Quote
from book.table cimport Key, Text
from feeds.prices.details cimport Details
from feeds.prices.fields cimport (
    ACTION,
    ENTRY_ID,
    ENTRY_TYPE,
    MIN_SIZE,
    POINTS,
    PRICE,
    REF_ID,
    SIZE,
    SPOT,
    Field,
    Fields,
    Record,
    bit,
    has,
    inherit,
    letter_of,
    read_group_member,
    text_of,
)
from feeds.prices.keys cimport EMPTY_BOOK, NO_SIDE, OTHER_TYPE, EntryKeys
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport (
    DELETED,
    Writer,
    inherited_roles,
    read_details,
    read_price,
    read_size,
)


cdef inline uint64_t once_an_entry() noexcept:
    return (
        bit(ACTION) | bit(ENTRY_TYPE) | bit(ENTRY_ID) | bit(REF_ID) | bit(PRICE) | bit(SIZE)
    )


@cython.final
cdef class Refreshes:
    cdef Writer writer
    cdef Fields fields
    cdef EntryKeys keys
    cdef Details details
    cdef bint ignores_statistics
    cdef bint first_condition_shared
    cdef Record head
    cdef Record entry
    cdef Field last_symbol

    cdef int apply_incremental(self) except -1
    cdef inline int apply_entry(self, object choice, Route route, bint placed, int side) except -1
    cdef int64_t read_head(self, uint64_t also_first) except -1
    cdef int refuse_run_together(self) except -1
    cdef int check_count(self, int64_t stated, int64_t found) except -1
    cdef Route infer_route(self, object choice, Text request, Route last, bint placed, int side)
    cdef inline int update(self, Route route, int side) except -1
    cdef inline char read_action(self, int side) except 0
    cdef int update_by_position(self, Route route, int side, char action) except -1
    cdef inline int rewrite(
        self, Route route, Entry* entry, Key* key, int side, bint fresh
    ) except -1
    cdef int empty(self, Route route) except -1
    cdef int empty_all(self, object choice) except -1

    cdef inline int read_entry(self) except -2:
        """Read the next entry, and return its side or type."""
        read_group_member(self.fields, &self.entry, 0)
        if self.entry.repeated & once_an_entry():
            self.refuse_run_together()
        inherit(&self.entry, &self.head, inherited_roles())
        cdef char letter = letter_of(&self.entry, ENTRY_TYPE)
        if <unsigned char>(letter - c'0') <= OFFER:
            return letter - c'0'
        if not text_of(&self.entry, ENTRY_TYPE).length:
            return NO_SIDE
        return EMPTY_BOOK if letter == c'J' else OTHER_TYPE

    cdef inline bint read_quote(self, Route route, int side, bint fresh, Quote* quote) except -1:
        """Lay the entry's fields over a quote, and return False if its size deletes it."""
        cdef Writer writer = self.writer
        cdef Record* entry = &self.entry
        if fresh:
            memset(quote, 0, sizeof(Quote))
            self.details.basis.flags = 0
        if side != NO_SIDE:
            quote.side = side
        if has(entry, PRICE):
            read_price(writer, entry.at[<int>PRICE], &quote.price)
            quote.price = max(quote.price, 0)
        if entry.present & (bit(SPOT) | bit(POINTS)) or self.details.basis.flags:
            self.details.read_outright(route, entry, PRICE, SPOT, POINTS, quote)
        cdef bint sized = has(entry, SIZE)
        if sized:
            quote.size = read_size(writer, route, entry.at[<int>SIZE])
            sized = writer.is_stated(route, quote.size)
        elif fresh:
            quote.size = writer.missing_size(route)
        if has(entry, MIN_SIZE):
            quote.min_size = writer.minimum(route, entry.at[<int>MIN_SIZE])
        read_details(writer, route, entry, sized, quote)
        return quote.size != DELETED
