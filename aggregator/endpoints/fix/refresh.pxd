cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from aggregator.channels.book_topic cimport BookTopic
from book.fixed cimport int128
from book.rows cimport Rows
from book.view cimport View

cdef struct KnownEntry:
    uint64_t id
    uint64_t serial
    int64_t price
    int128 size


@cython.final
@cython.no_gc
cdef class KnownBook:
    cdef readonly uint64_t seq
    cdef readonly int32_t date
    cdef uint64_t version  # of the view
    cdef KnownEntry* entries
    cdef Py_ssize_t count

    cdef int take(self, Rows* sides) except -1


cdef class EntryIds:
    cdef BookTopic channel
    cdef bytes head
    cdef bytes instrument
    cdef KnownBook current
    cdef bytes step
    cdef bytes opening
    cdef bint has_step
    cdef object __weakref__

    cdef bytes body_since(self, KnownBook known)
    cdef bytes write(self, KnownBook before, Rows* after)


cdef bytes write_snapshot(View view, bytes head)
