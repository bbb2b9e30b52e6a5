cimport cython
from cpython.mem cimport PyMem_Realloc
from libc.stdint cimport int32_t, int64_t, uint64_t

from book.ladder cimport Entry, Source
from book.lp cimport Lp
from book.merged cimport MergedBook


@cython.final
@cython.no_gc_clear
cdef class Selection:
    cdef MergedBook book
    cdef bint all_lps
    cdef bint hides_others
    cdef bint uncross
    cdef frozenset lps
    cdef frozenset exclude
    cdef frozenset excluded_feeds  # those that have an excluded LP
    cdef Source** sources  # the covered ones, as of the book's `roster`
    cdef Py_ssize_t source_count
    cdef uint64_t roster
    # For each side, what its last walk read.
    cdef uint64_t[2] seen
    cdef int64_t[2] floors
    cdef Py_ssize_t[2] crossed
    # The walk that is under way.
    cdef int side
    cdef Entry** entries
    cdef Py_ssize_t count
    cdef Py_ssize_t capacity
    cdef Py_ssize_t levels_read

    cdef int32_t date(self) except -1
    cdef int64_t recv_ns(self) except? -1
    cdef int list_sources(self) except -1
    cdef Py_ssize_t mark_crossed(self, int side) except -1
    cdef bint is_outdated(self, int side) except -1
    cdef int begin(self, int side) except -1
    cdef Entry* read_up_to(self, Py_ssize_t index) except? NULL

    cdef inline Entry* entry_at(self, Py_ssize_t index) except? NULL:
        """Return the walk's nth best entry, if it has one, reading only the levels up to it."""
        return self.entries[index] if index < self.count else self.read_up_to(index)

    cdef inline bint covers(self, Source* source) except -1:
        cdef Lp lp = <Lp>source.lp
        if self.lps is not None and lp.name not in self.lps and lp.feed not in self.lps:
            return False
        if self.exclude is None or lp.feed not in self.excluded_feeds:
            return True
        return not lp.is_anyones and self.exclude.isdisjoint(lp.aliases)


cdef inline void* resized(void* block, size_t size) except NULL:
    block = PyMem_Realloc(block, size)
    if not block:
        raise MemoryError
    return block
