from libc.stdint cimport int32_t, int64_t, uint64_t

from aggregator.channels.encoding cimport Out
from book.view cimport View


cdef class BookEncoder:
    cdef readonly View view
    cdef uint64_t channel
    cdef bytes symbol
    cdef bytes tenor
    cdef bytes date_text
    cdef int32_t date
    cdef int64_t time_ns
    cdef bytes reason
    cdef bytes via
    cdef bint inverted

    cdef bint refresh(self) except -1
    cdef bytes write(self, uint64_t seq, int form, bint delta)
    cdef void put_head(self, Out* out, const char* kind, int keys, uint64_t seq) noexcept
    cdef int put_names(self, Out* out) except -1
    cdef int put_state(self, Out* out) except -1
    cdef int put_times(self, Out* out, int64_t recv_ns) except -1
    cdef int optional_keys(self, bint with_names) noexcept


cdef bytes date_text(int32_t date)
