cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t

from book.fixed cimport int128
from book.ladder cimport Basis, Entry, Quote
from book.table cimport Table
from feeds.prices.fields cimport (
    CONDITION,
    CURRENCY,
    EXPIRE_TIME,
    MD_QUOTE_TYPE,
    QUOTE_TYPE,
    TERM,
    VALID_UNTIL,
    Field,
    Fields,
    Record,
    bit,
)
from feeds.prices.routing cimport Route

cdef enum:  # bits of a quote's `indicative`; `feeds.prices.terms` has the others
    BY_QUOTE_TYPE = 2
    BY_RARE_FIELD = 64
    BY_UNIT = 128

cdef struct Terms:
    # What the fields of one entry add up to.
    uint8_t clears
    uint8_t holds
    int64_t rare_clears
    int64_t rare_holds
    int64_t expires_ns
    int64_t duration
    int64_t duration_unit_ns


@cython.final
cdef class Ruling:
    cdef uint8_t clears
    cdef uint8_t holds
    cdef int64_t rare_flag
    cdef int64_t basis_clears
    cdef int64_t basis_sets
    cdef int64_t expires_ns
    cdef int64_t duration
    cdef int64_t duration_unit_ns
    cdef object finding


@cython.final
cdef class Details:
    cdef readonly dict notes
    cdef readonly uint64_t not_understood
    cdef Fields fields
    cdef object dialect
    cdef bint points_in_pips
    cdef bint converts_sizes
    cdef bint warns_of_currency
    cdef char[3] firm_letters  # the last, of each role from CONDITION on; its bit is its place
    cdef Table rulings
    cdef list kept_rulings
    cdef list common  # the rulings that go for every entry that is being read
    cdef bint has_common
    cdef int64_t wall_ns
    cdef int64_t sent_ns  # by our clock
    cdef int64_t clock_behind_ns  # the least by which our clock trails the LP's
    cdef Basis basis  # of the quote that is being read

    cdef int note(self, str text) except -1
    cdef Ruling ruling(self, Field* field)
    cdef int start_message(self, bint one_instrument) except -1
    cdef int share(self, Record* record, Py_ssize_t keep) except -1
    cdef int share_hold(self, Field* field) except -1
    cdef int add_common(self, Ruling ruling, Field* field) except -1
    cdef bint is_halted(self) except -1
    cdef bint says_halted(self, Record* record) except -1
    cdef int read_terms(self, Route route, Record* record, Quote* quote) except -1
    cdef int follow(self, Ruling ruling, Route route, Terms* terms) except -1
    cdef int hold(self, str why) except -1
    cdef bint is_excused(self, object finding, Route route) except -1
    cdef int read_outright(
        self, Route route, Record* record, int price, int spot, int points, Quote* quote
    ) except -1
    cdef int read_points(self, Route route, Field* field) except -1
    cdef bint is_plausible(self, Route route, int128 outright) except -1
    cdef int read_currency(self, Route route, Field* field) except -1
    cdef int work_out_size(self, Route route, bint sized, Quote* quote) except -1

    cdef inline void recall(self, Entry* entry, Quote* quote) noexcept:
        """Start on a quote from an entry, with its sizes as they were stated."""
        quote[0] = entry.quote
        self.basis.flags = 0
        if entry.basis:
            self.basis = entry.basis[0]
            quote.size, quote.min_size = self.basis.size, self.basis.min_size

    cdef inline int finish(self, Route route, Record* record, bint sized, Quote* quote) except -1:
        """Finish a quote that has its price and sizes. It is `sized` if the record stated one."""
        if record.present & term_roles() or self.has_common:
            self.read_terms(route, record, quote)
        if record.present & bit(CURRENCY):
            self.read_currency(route, record.at[<int>CURRENCY])
        if self.basis.flags or record.present & bit(CURRENCY):
            self.work_out_size(route, sized, quote)
        return 0


cdef inline uint64_t term_roles() noexcept:
    return (
        bit(VALID_UNTIL) | bit(EXPIRE_TIME) | bit(CONDITION) | bit(QUOTE_TYPE) | bit(MD_QUOTE_TYPE)
        | bit(TERM)
    )
