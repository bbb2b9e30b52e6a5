from libc.stdint cimport uint64_t

from aggregator.channels.outlet cimport Reader


cdef class Topic:
    cdef public object number
    cdef public uint64_t seq
    cdef public dict subscribers
    cdef dict others
    cdef dict listening
    cdef dict resting
    cdef dict encodings
    cdef uint64_t told_seq  # the last that the listening readers were told of
    cdef uint64_t messages_made
    cdef bint due  # its source may have changed since it was last read
    cdef object __weakref__

    cdef bint update(self) except -1
    cpdef int freshen(self) except -1
    cdef int on_listener(self) except -1
    cdef bytes message(self, int form, bint change)
    cdef int advance(self) except -1
    cdef bint tell_readers(self, bint withdrew) except -1


cdef class TopicReader(Reader):
    cdef readonly Topic topic
    cdef bint listening
    cdef uint64_t seq  # the last that it was told of
    cdef uint64_t noted_seq  # the last that it was told of, or was owed
    cdef bint needs_whole

    cdef int note_changes(self) except -1
    cdef int tell_news(self) except -1
    cdef int tell(self, bint whole) except -1
    cdef int listen(self) except -1
