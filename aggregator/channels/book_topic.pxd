from libc.stdint cimport int64_t

from aggregator.channels.book_encoder cimport BookEncoder
from aggregator.channels.dispatcher cimport Dispatcher
from aggregator.channels.encoding cimport FORMS
from aggregator.channels.topic cimport Topic
from book.view cimport View

cdef enum:
    # Among `messages`, after the whole and the change in each form.
    FIX_SNAPSHOT = 2 * FORMS


cdef class BookTopic(Topic):
    cdef public object key
    cdef readonly tuple books
    cdef readonly View view
    cdef Dispatcher dispatcher
    cdef BookEncoder encoder
    cdef object explain
    cdef bint restating  # the next update is published whole, whether or not the view changed
    cdef bint restated  # the last one was
    cdef bint deltas
    cdef list messages
    cdef unsigned int made  # a bit for each of `messages` that is of this `seq`
    cdef int64_t interval_ns
    cdef int64_t next_turn_ns
    cdef int64_t now_ns
    cdef bint timed  # its turn will be rung
    cdef bint closed
    cdef bint awake

    cdef bint on_book_change(self, bint withdrew, int64_t now_ns) except -1
    cdef int date_state(self, bint explain_again) except -1
    cdef bint is_heard(self) noexcept
    cdef int fail(self) except -1
