cimport cython
from libc.stdint cimport int32_t, int64_t

from book.paths cimport Path


@cython.final
@cython.no_gc_clear
cdef class DerivedBook:
    cdef Path direct
    cdef Path cross
    cdef readonly int32_t date
    cdef readonly bint dates_differ
    cdef bint any_dates
    cdef bint shows_legs
    cdef bint single_ticket
    cdef bint aggregated
    cdef bint entries
    cdef bint anonymous
    cdef bint uncross
    cdef Py_ssize_t depth
    cdef int64_t size
    # For each side, whether a path is left out of it.
    cdef bint[2] without_direct
    cdef bint[2] without_cross

    cdef int outdated_sides(self) except -1
    cdef int32_t work_out_date(self, bint* differ) except -1
    cdef int uncross_paths(self) except -1
    cdef Path begin_direct(self, int side)
    cdef Path begin_cross(self, int side)
    cdef int64_t recv_ns(self) except? -1
