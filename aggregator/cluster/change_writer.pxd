cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t

from aggregator.cluster.wire cimport Buffer


@cython.final
cdef class ChangeWriter:
    cdef bint urgent
    cdef public list audiences
    cdef bytes process
    cdef object counts  # for whoever sends what it takes
    cdef int64_t interval_ns
    cdef object wake
    cdef object on_too_big
    cdef dict changed
    cdef uint64_t last_id
    cdef uint32_t last_batch
    cdef int64_t earliest_ns  # by the interval
    cdef int64_t busy_until_ns
    cdef Buffer record
    cdef Buffer chosen  # pointers to the entries that go in the record

    cpdef int64_t due_ns(self) noexcept
    cpdef list take(self, int64_t now_ns, Py_ssize_t max_payload)
    cdef int add_batch(
        self, list messages, str subject, const char* batch, Py_ssize_t size, int64_t now_ns,
        Py_ssize_t max_payload,
    ) except -1
