cimport cython

from aggregator.channels.book_topic cimport BookTopic


@cython.final
@cython.no_gc
cdef class Layout:
    cdef int date
    cdef bytes instrument
    cdef bytes implied_mark
    cdef bytes tail
    cdef bytes implied_tail


@cython.final
cdef class StandardSnapshots:
    cdef BookTopic channel
    cdef object standard
    cdef Layout layout

    cdef tuple current(self)
    cdef bytes write(self)
    cdef bytes with_time(self, bytes body)
