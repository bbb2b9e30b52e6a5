cimport cython
from libc.stdint cimport int64_t

from book.ladder cimport Entry
from book.table cimport Key, Text
from feeds.prices.fields cimport Record
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer

cdef enum:  # what an entry's type says, besides BID and OFFER
    NO_SIDE = -1
    EMPTY_BOOK = 2
    OTHER_TYPE = 3

cdef enum:  # MDUpdateAction, as its characters
    NEW = 48
    CHANGE = 49
    DELETE = 50

cdef enum:  # in the order of ENTRY_KEYS; the first three are ids that the venue gives
    BY_ID, BY_REF_ID, BY_QUOTE_ENTRY_ID, BY_POSITION, BY_PRICE, BY_SIDE, BY_ORIGINATOR


@cython.final
cdef class EntryKeys:
    cdef Writer writer
    cdef Record* entry
    cdef int kind
    cdef int role  # of the id, where the key has one
    cdef int first_position
    cdef bint forgiving
    cdef int64_t price_key

    cdef bint key_of(self, int role, int side, Key* key) except -1
    cdef Entry* find(self, Route route, int role, int side) except? NULL
    cdef Entry* find_without_side(self, Route route, int side) except? NULL
    cdef Entry* cited(self, Route route, Entry* namesake, int side) except? NULL
    cdef Route holder(self, object choice, Route last, int side)
    cdef bint cites_another(self) noexcept
    cdef Text former_id(self) noexcept
    cdef Text ref(self, bint keyed) except *
    cdef int position(self) except -1
    cdef int skip(self, Route route) except -1
    cdef bint was_skipped(self, Route route, int role) except -1
    cdef bint forgive_unknown(self, Route route, int side) except -1
