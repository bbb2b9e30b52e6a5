cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from book.derived cimport DerivedBook
from book.fixed cimport int128
from book.ladder cimport Entry, Level
from book.merged cimport MergedBook
from book.row_ids cimport RowIds
from book.rows cimport Rows
from book.selection cimport Selection

cdef enum State:
    EMPTY, ONE_SIDED, CROSSED, LOCKED, OK

cdef struct Window:
    # The part of a ladder that a side's rows were read from.
    uint64_t seen  # the ladder's count of changes
    int64_t floor  # no price of a lower rank can be among the rows
    int64_t crossed_floor  # from this rank up, the other side had a say
    Py_ssize_t crossed  # how many levels that is


@cython.final
@cython.no_gc_clear
cdef class View:
    cdef readonly MergedBook book
    cdef readonly DerivedBook derived
    cdef readonly int32_t date
    cdef int32_t last_date
    cdef readonly int64_t recv_ns
    cdef uint64_t version
    cdef bint aggregated
    cdef bint uncross
    cdef bint anonymous
    cdef bint entries
    cdef bint tracking
    cdef bint changed  # in the refresh that is under way
    cdef Py_ssize_t depth
    cdef int64_t size
    cdef Selection selection
    cdef bint all_lps
    cdef RowIds ids
    cdef Rows[2] sides
    cdef Window[2] windows
    cdef Rows draft
    # At each price that the last change touched, all the rows before it and after it.
    cdef Rows[2] gone
    cdef Rows[2] came

    cpdef bint refresh(self) except -1
    cdef int number_rows(self) except -1
    cdef int64_t latest_recv_ns(self) except? -1
    cdef int refresh_derived(self) except -1
    cdef int refresh_side(self, int side) except -1
    cdef int64_t find_floor(self, int side) except? -1
    cdef int sync(self, int side, int64_t high, int64_t low) except -1
    cdef inline bint keeps(self, Entry* entry, Level* level, bint crossed) except -1
    cdef inline int128 total(self, Level* level, bint crossed, int64_t* count) except -1
    cdef int draft_level(self, Level* level, bint crossed) except -1
    cdef int replace(self, int side, Py_ssize_t first, Py_ssize_t end) except -1
    cdef void begin_change(self) noexcept
    cdef State state_of_rows(self) noexcept
