from libc.stdint cimport int64_t


cdef class Downstream:
    cdef int publish_at(self, int64_t wall, int64_t mono, object now) except -1
