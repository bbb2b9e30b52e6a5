cimport cython
from libc.stdint cimport uint64_t

from book.rows cimport Rows


@cython.final
cdef class RowIds:
    cdef bint anonymous
    cdef uint64_t last_id
    cdef uint64_t last_serial

    cdef void start_afresh(self, Rows* sides) noexcept
    cdef int follow(self, Rows* sides, Rows* gone, Rows* came) except -1
    cdef int pass_on(self, Rows* gone, Rows* came, int side) except -1
