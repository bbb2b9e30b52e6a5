from libc.stdint cimport int64_t


cdef class Outbox:
    cdef public int64_t next_seq
    cdef public int64_t last_sent_ns
    cdef public object tap
    cdef object write
    cdef bytes begin_string
    cdef bytes ids
    cdef int digits
    cdef int64_t second
    cdef bytes second_text

    cdef bytes seal(self, bytes msg_type, bytes head, bytes body, int64_t wall, int64_t mono)
    cdef bytes framed(self, bytes msg_type, int64_t seq, bytes head, bytes body, int64_t wall)
