cimport cython
from libc.stdint cimport int64_t

from book.ladder cimport Quote
from book.table cimport Text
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
    cdef dict unfinished_sets
    cdef Record head
    cdef Record quote_set
    cdef Record entry

    cdef int apply_quote(self) except -1
    cdef int apply_mass_quote(self) except -1
    cdef int apply_set(self) except -1
    cdef int follow_fragments(self, Text request, int64_t entries) except -1
    cdef int replace_side(self, Route route, Record* record, int side, Text ref) except -1
    cdef int merge_side(self, Route route, Record* record, int side, Text key, int kind) except -1
    cdef bint read_side(self, Route route, Record* record, int side, Quote* quote) except -1
    cdef Text ref(self, Record* record) except *
