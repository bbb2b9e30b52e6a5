cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from aggregator.channels.book_topic cimport BookTopic
from aggregator.channels.encoding cimport MSGPACK_BARE, VALUE_BYTES, Out, put_byte, put_raw, room
from book.fixed cimport int128
from book.lp cimport Lp
from book.rows cimport Rows, ViewRow
from book.view cimport View
from feeds.fix.cursor cimport SOH

cdef enum:
    RAW = MSGPACK_BARE  # a form that adds nothing to what is written

cdef enum:  # MDUpdateAction(279)
    NEW, CHANGE, DELETE

cdef struct KnownEntry:
    uint64_t id
    uint64_t serial
    int64_t price
    int side
    int128 size

cdef struct Update:
    ViewRow* row
    KnownEntry* before  # NULL if it is new
    int side

cdef struct Difference:
    KnownEntry** deleted
    Py_ssize_t deletes
    Update* changed
    Py_ssize_t updates
    int32_t date_before  # the value date of the deleted

cdef const char* NO_MD_ENTRIES
cdef const char* MD_ENTRY_TYPE
cdef const char* MD_ENTRY_PX
cdef const char* MD_ENTRY_SIZE
cdef const char* MD_UPDATE_ACTION
cdef const char* MD_ENTRY_ORIGINATOR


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
    # What a dialect does in its own way.
    cdef int follow_date(self) except -1
    cdef bytes empty_book(self)
    cdef bytes encode(self, Difference* difference)


cdef bytes write_snapshot(View view, bytes head)
cdef void put_number(Out* out, const char* tag, uint64_t value) noexcept
cdef void put_decimal(Out* out, const char* tag, int128 value, int places) noexcept


cdef inline uint64_t entry_id(ViewRow* row, int side) noexcept:
    """An aggregated row has no id of its own, and goes by its price, its side and its kind."""
    return row.id or <uint64_t>row.price << 2 | (row.synthetic != 0) << 1 | side


cdef inline int put_fields(Out* out, bytes fields) except -1:
    """Leaves room for four values."""
    room(out, len(fields) + 4 * VALUE_BYTES)
    put_raw(out, fields, len(fields))
    return 0


cdef inline int put_originator(Out* out, ViewRow* row, bint anonymous) except -1:
    cdef char letter
    if row.lp != NULL and not anonymous and len((<Lp>row.lp).utf8):
        room(out, len((<Lp>row.lp).utf8) + VALUE_BYTES)
        put_raw(out, MD_ENTRY_ORIGINATOR, 4)
        for letter in (<Lp>row.lp).utf8:
            put_byte(out, c'?' if letter == SOH else letter)
        put_byte(out, SOH)
    return 0
