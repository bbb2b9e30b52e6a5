cimport cython
from libc.stdint cimport int64_t

from book.ladder cimport Entry
from book.table cimport Key, Text, make_key
from feeds.prices.fields cimport ENTRY_ID, QUOTE_ENTRY_ID, REF_ID, Record, has, text_of
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer, side_number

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
    cdef bint positions_before  # they refer to the book as it was before the message
    cdef bint forgiving
    cdef bint skips_unnamed
    cdef int64_t price_key

    cdef bint derive_key(self, int side, Key* key) except -1
    cdef void fetch_ahead(self, Route route) noexcept
    cdef Entry* find(self, Route route, int role, int side) except? NULL
    cdef Entry* find_without_side(self, Route route, int side) except? NULL
    cdef Entry* cited(self, Route route, Entry* namesake, int side) except? NULL
    cdef Route holder(self, object choice, Route last, int side)
    cdef Text former_id(self) noexcept
    cdef int position(self) except -1
    cdef bint find_row(self, Route route, int side, char action, Entry** found) except -1
    cdef int check_deleted_price(self, Entry* entry) except -1
    cdef int close_gap(self, Route route, int side) except -1
    cdef bint lacks_id(self) noexcept
    cdef int check_passed_over(self, Route route, int side) except -1
    cdef int skip(self, Route route) except -1
    cdef bint was_skipped(self, Route route, int role) except -1
    cdef bint forgive_unknown(self, Route route, int side) except -1

    cdef inline bint cites_another(self) noexcept:
        """Say whether MDEntryRefID points at an entry, rather than being the key itself."""
        return self.kind == BY_ID and has(self.entry, REF_ID)

    cdef inline bint key_of(self, int role, int side, Key* key) except -1:
        """Make the entry's key, or return False if it lacks a part of that."""
        if self.kind > BY_QUOTE_ENTRY_ID:
            return self.derive_key(side, key)
        cdef Text text = text_of(self.entry, role)
        if not text.length or (side == NO_SIDE and self.kind != BY_ID):
            return False
        self.writer.check_id(self.entry.at[role])
        key[0] = make_key(0 if self.kind == BY_ID else side_number(side), text.start, text.length)
        return True

    cdef inline Text ref(self, bint keyed) except *:
        """Return the id that an order would cite, unless the entry is `keyed` by it."""
        cdef int role = ENTRY_ID if has(self.entry, ENTRY_ID) else QUOTE_ENTRY_ID
        if keyed or not has(self.entry, role):
            return Text(b"", 0)
        self.writer.check_id(self.entry.at[role])
        return text_of(self.entry, role)
