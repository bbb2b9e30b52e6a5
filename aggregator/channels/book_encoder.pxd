from libc.stdint cimport int32_t, uint64_t

from aggregator.channels.encoding cimport Out
from book.view cimport View


cdef class BookEncoder:
    cdef readonly View view
    cdef uint64_t channel
    cdef bytes symbol
    cdef bytes tenor
    cdef bytes date_text
    cdef int32_t date

    cdef bint refresh(self) except -1
    cdef bytes write(self, uint64_t seq, int form, bint delta)
    cdef void put_head(self, Out* out, const char* kind, int keys, uint64_t seq) noexcept
    cdef int put_names(self, Out* out) except -1
    cdef void put_state(self, Out* out) noexcept


cdef bytes date_text(int32_t date)
