cimport cython
from libc.stdint cimport uint64_t


@cython.final
cdef class Lp:
    cdef readonly str name
    cdef readonly str feed
    cdef readonly uint64_t updates
    cdef bytes utf8
    cdef bytes json
