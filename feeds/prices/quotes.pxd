cimport cython
from libc.stdint cimport int64_t

from book.ladder cimport Quote
from book.table cimport Text
from feeds.prices.details cimport Details
from feeds.prices.fields cimport Fields, Record
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer


@cython.final
cdef class Quotes:
    cdef Writer writer
    cdef Fields fields
    cdef int keyed_by
    cdef bint merging
    cdef bint set_is_request
    cdef bint indicative_by_default
    cdef Details details
    cdef int set_start  # the role of the field that starts a set
    cdef Py_ssize_t message_terms
    cdef Record head
    cdef Record quote_set
    cdef Record entry

    cdef int apply_quote(self) except -1
    cdef int apply_mass_quote(self) except -1
    cdef int apply_set(self) except -1
    cdef int delimit(self) except -1
    cdef inline void share_if_alone(self, int role) noexcept
    cdef void read_set_trailer(self) noexcept
    cdef int keep_sooner_expiry(self) except -1
    cdef int visit(self, Route route, Record* record) except -1
    cdef bint begin_part(self, Text request, int64_t entries) except -1
    cdef Text slot(self) except *
    cdef int pass_over_swap(self, Text request) except -1
    cdef inline void start_afresh(self, Quote* quote) noexcept
    cdef int replace_side(self, Route route, Record* record, int side, Text ref) except -1
    cdef int merge_side(self, Route route, Record* record, int side, Text key, int kind) except -1
    cdef int merge_terms(self, Route route, int side, Text key) except -1
    cdef bint read_side(self, Route route, Record* record, int side, Quote* quote) except -1
    cdef Text ref(self, Record* record) except *
