cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t

from book.fixed cimport int128
from book.ladder cimport Level
from book.lp cimport Lp
from book.merged cimport MergedBook


cdef struct ViewRow:
    int128 size
    int64_t price
    int64_t count
    PyObject* lp  # owned; NULL in an aggregated row

cdef struct Rows:
    ViewRow* rows
    Py_ssize_t count
    Py_ssize_t capacity


@cython.final
@cython.no_gc_clear
cdef class View:
    cdef readonly MergedBook book
    cdef readonly int32_t date
    cdef readonly int64_t recv_ns
    cdef bint aggregated
    cdef bint uncross
    cdef bint anonymous
    cdef Py_ssize_t depth
    cdef int64_t size
    cdef frozenset lps
    cdef Rows[2] sides
    cdef Rows draft

    cpdef bint refresh(self) except -1
    cdef int draft_sweepable(self, int side) except -1
    cdef int draft_tickets(self, int side) except -1
    cdef int draft_entries(self, Level* level, bint crossed) except -1
    cdef str state_name(self)
