cimport cython
from libc.stdint cimport int64_t, uint64_t

from book.ladder cimport Source
from book.lp cimport Lp
from book.stream cimport Stream
from book.table cimport Text


@cython.final
cdef class LpNames:
    cdef dict lps

    cpdef Lp named(self, str name)


cdef class RemoteStream:
    cdef public Stream stream
    cdef readonly str feed
    cdef readonly LpNames names
    cdef readonly int64_t ahead_ns
    cdef public bint retired
    cdef public object slot
    cdef int64_t recv_ns
    cdef bint may_expire
    cdef bint found_stale  # so its next record may change which copy is the best

    cdef Source* source_of(self, Text originator) except NULL


@cython.final
cdef class RemotePair:
    cdef public uint64_t seq
    cdef public Py_ssize_t expected
    cdef readonly dict streams
    cdef readonly set books
