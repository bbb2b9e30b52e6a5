cimport cython
from libc.stdint cimport int64_t, uint64_t

from book.ladder cimport Entry, Quote
from book.table cimport Key, Text
from feeds.prices.fields cimport Fields, Record
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer


@cython.final
cdef class Refreshes:
    cdef Writer writer
    cdef Fields fields
    cdef int keyed_by
    cdef int key_role
    cdef int first_position
    cdef bint forgiving
    cdef Record head
    cdef Record entry
    cdef int64_t price_key

    cdef int apply_snapshot(self) except -1
    cdef int apply_incremental(self) except -1
    cdef int64_t read_head(self, uint64_t also_first) except -1
    cdef int read_entry(self) except -2
    cdef int check_count(self, int64_t stated, int64_t found) except -1
    cdef int add_to_snapshot(self, Route route, int side, int* places) except -1
    cdef Route holder(self, object choice, Route previous, int side)
    cdef int update(self, Route route, int side) except -1
    cdef int update_by_position(self, Route route, int side, char action) except -1
    cdef int rewrite(self, Route route, Entry* entry, Key* key, int side, bint fresh) except -1
    cdef bint key_of(self, int role, int side, Key* key) except -1
    cdef Entry* find(self, Route route, int role, int side) except? NULL
    cdef bint read_quote(self, Route route, int side, bint fresh, Quote* quote) except -1
    cdef Text ref(self, bint keyed) except *
    cdef int position(self) except -1
    cdef int empty(self, Route route) except -1
    cdef int skip(self, Route route) except -1
    cdef bint forgive_unknown(self, Route route, int side) except -1
