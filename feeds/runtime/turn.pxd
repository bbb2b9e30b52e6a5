cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class TurnMeter:
    cdef readonly bint is_spent
    cdef bint is_half_spent
    cdef int64_t limit_ns
    cdef int64_t spent_ns
    cdef bint ending

    cpdef int charge(self, int64_t took_ns) except -1
