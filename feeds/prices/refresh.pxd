cimport cython
from libc.stdint cimport int64_t, uint64_t

from book.ladder cimport Entry, Quote
from book.table cimport Key, Text
from feeds.prices.details cimport Details
from feeds.prices.fields cimport Field, Fields, Record
from feeds.prices.keys cimport EntryKeys
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer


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

    cdef int apply_snapshot(self) except -1
    cdef int apply_incremental(self) except -1
    cdef inline int apply_entry(self, object choice, Route route, bint placed, int side) except -1
    cdef int64_t read_head(self, uint64_t also_first) except -1
    cdef inline int read_entry(self) except -2
    cdef int check_count(self, int64_t stated, int64_t found) except -1
    cdef inline Entry* add_to_snapshot(self, Route route, int side, int* places) except? NULL
    cdef int add_alike(self, Route route, Entry* last, int* places) except -1
    cdef Route infer_route(self, object choice, Text request, Route last, bint placed, int side)
    cdef inline int update(self, Route route, int side) except -1
    cdef inline char read_action(self, int side) except 0
    cdef int update_by_position(self, Route route, int side, char action) except -1
    cdef inline int rewrite(
        self, Route route, Entry* entry, Key* key, int side, bint fresh
    ) except -1
    cdef inline bint read_quote(self, Route route, int side, bint fresh, Quote* quote) except -1
    cdef int empty(self, Route route) except -1
    cdef int empty_all(self, object choice) except -1
