from libc.stdint cimport int64_t


cdef class Triage:
    cdef readonly list queue
    cdef public int64_t due_wall_ns
    cdef public int64_t lapse_ns
    cdef public list review_listeners
    cdef public int64_t skew_ns
    cdef bint replayed
    cdef bint withdrawals_first

    cdef list take(self, int64_t wall_ns, int64_t mono_ns, object has_time)
