"""Writes a channel's book as the body of a W or an X, less the MDReqID that each client adds.

The fields are those of EBS Direct. What has changed is worked out here for both dialects.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uint64_t
from libc.stdlib cimport bsearch, qsort

from aggregator.channels.book_topic cimport BookTopic
from aggregator.channels.encoding cimport VALUE_BYTES, Out, begin, finish, put_byte, put_raw, room
from book.fixed cimport PRICE_PLACES, SIZE_PLACES, int128, write_decimal, write_integer
from book.rows cimport Rows, ViewRow
from book.view cimport View
from feeds.fix.cursor cimport SOH

from aggregator.endpoints.fix.book_fields import (
    empty_incremental,
    empty_snapshot,
    entry_instrument,
    incremental_head,
    snapshot_head,
)

NO_MD_ENTRIES = b"268="
MD_ENTRY_TYPE = b"269="
MD_ENTRY_PX = b"270="
MD_ENTRY_SIZE = b"271="
MD_UPDATE_ACTION = b"279="
MD_ENTRY_ORIGINATOR = b"282="
cdef const char* IMPLIED_PRICE = b"276=K\x01"  # QuoteCondition
cdef const char* MD_ENTRY_ID = b"278="


cdef void put_number(Out* out, const char* tag, uint64_t value) noexcept:
    put_raw(out, tag, 4)
    out.at = write_integer(out.at, value)
    put_byte(out, SOH)


cdef void put_decimal(Out* out, const char* tag, int128 value, int places) noexcept:
    put_raw(out, tag, 4)
    out.at = write_decimal(out.at, value, places)
    put_byte(out, SOH)


cdef inline int put_quote(Out* out, ViewRow* row, bint anonymous) except -1:
    put_decimal(out, MD_ENTRY_PX, row.price, PRICE_PLACES)
    put_decimal(out, MD_ENTRY_SIZE, row.size, SIZE_PLACES)
    if row.synthetic:
        room(out, VALUE_BYTES)
        put_raw(out, IMPLIED_PRICE, 6)
    return put_originator(out, row, anonymous)


def snapshot(BookTopic channel not None):
    return write_snapshot(channel.view, snapshot_head(channel.key.book, channel.view.date))


cdef bytes write_snapshot(View view, bytes head):
    cdef Py_ssize_t side, index, count = view.sides[0].count + view.sides[1].count
    if not count:
        return empty_snapshot(view.book.key)
    cdef Out out = begin(RAW)
    put_fields(&out, head)
    put_number(&out, NO_MD_ENTRIES, count)
    for side in range(2):
        for index in range(view.sides[side].count):
            room(&out, 4 * VALUE_BYTES)
            put_number(&out, MD_ENTRY_TYPE, side)
            put_quote(&out, &view.sides[side].rows[index], view.anonymous)
    return finish(&out, RAW)


cdef inline int compare(uint64_t a, uint64_t b) noexcept nogil:
    return (a > b) - (a < b)


cdef int by_id(const void* a, const void* b) noexcept nogil:
    return compare((<KnownEntry*>a).id, (<KnownEntry*>b).id)


cdef int by_serial(const void* a, const void* b) noexcept nogil:
    return compare((<KnownEntry**>a)[0].serial, (<KnownEntry**>b)[0].serial)


cdef int by_row_serial(const void* a, const void* b) noexcept nogil:
    return compare((<Update*>a).row.serial, (<Update*>b).row.serial)


@cython.final
@cython.no_gc
@cython.freelist(8)
cdef class KnownBook:
    """The entries that a client was told of at one `seq`."""

    def __dealloc__(self):
        PyMem_Free(self.entries)

    cdef int take(self, Rows* sides) except -1:
        cdef Py_ssize_t side, index
        cdef ViewRow* row
        self.entries = <KnownEntry*>PyMem_Malloc(
            (sides[0].count + sides[1].count) * sizeof(KnownEntry)
        )
        if not self.entries:
            raise MemoryError
        for side in range(2):
            for index in range(sides[side].count):
                row = &sides[side].rows[index]
                self.entries[self.count] = KnownEntry(
                    entry_id(row, side), row.serial, row.price, side, row.size
                )
                self.count += 1
        return 0


cdef class EntryIds:
    """Writes the X messages of a channel, for all of its incremental subscribers in one dialect.

    Those who have the last version share one X, which comes from the rows that the last change
    touched. Only a reader that fell behind needs its own, from all that it knew.
    """

    def __init__(self, BookTopic channel not None):
        channel.view.number_rows()
        self.channel, self.head = channel, incremental_head(channel.key.book)

    def since(self, KnownBook known):
        """Return the current version, and the X that leads there, or None if it needs none."""
        body = self.body_since(known)
        return self.current, body

    cdef bytes body_since(self, KnownBook known):
        cdef View view = self.channel.view
        cdef KnownBook current = self.current, gone
        cdef bytes empty
        if current is None or current.version != view.version:
            if current is None or current.date != view.date:
                self.follow_date()
            current = KnownBook.__new__(KnownBook)
            current.seq, current.date, current.version = self.channel.seq, view.date, view.version
            current.take(view.sides)
            self.current, self.opening, self.has_step = current, None, False
        if known is current or (known is not None and not known.count and not current.count):
            return None
        if not current.count and (empty := self.empty_book()) is not None:
            return empty
        if known is None:
            if self.opening is None:
                self.opening = self.write(KnownBook.__new__(KnownBook), view.sides)
            return self.opening
        if known.version + 1 != current.version:
            return self.write(known, view.sides)
        if not self.has_step and known.date != current.date:
            self.step, self.has_step = self.write(known, view.sides), True
        elif not self.has_step:
            gone = KnownBook.__new__(KnownBook)
            gone.date = known.date
            gone.take(view.gone)
            self.step, self.has_step = self.write(gone, view.came), True
        return self.step

    cdef bytes write(self, KnownBook before, Rows* after):
        """Deletes go first, and each kind of entry in the order in which it last changed."""
        cdef Py_ssize_t side, index, updates = 0, deletes = 0
        cdef KnownEntry wanted
        cdef KnownEntry* found
        cdef ViewRow* row
        cdef Difference difference
        # A Change cannot take a value date away, so a roll replaces every entry.
        cdef bint may_match = before.count and before.date == self.current.date
        cdef Update* changed = <Update*>PyMem_Malloc(
            (after[0].count + after[1].count) * sizeof(Update) + before.count * sizeof(KnownEntry*)
        )
        if not changed:
            raise MemoryError
        cdef KnownEntry** deleted = <KnownEntry**>(changed + after[0].count + after[1].count)
        try:
            if before.count > 1:
                qsort(before.entries, before.count, sizeof(KnownEntry), by_id)
            for index in range(before.count):
                deleted[index] = &before.entries[index]
            for side in range(2):
                for index in range(after[side].count):
                    row = &after[side].rows[index]
                    wanted.id = entry_id(row, side)
                    found = NULL if not may_match else <KnownEntry*>bsearch(
                        &wanted, before.entries, before.count, sizeof(KnownEntry), by_id
                    )
                    if found:
                        deleted[found - before.entries] = NULL
                    if not found or found.price != row.price or found.size != row.size:
                        changed[updates] = Update(row, found, side)
                        updates += 1
            for index in range(before.count):
                deleted[deletes] = deleted[index]
                deletes += deleted[index] != NULL
            if not updates + deletes:
                return None
            if updates + deletes > 1:
                qsort(deleted, deletes, sizeof(KnownEntry*), by_serial)
                qsort(changed, updates, sizeof(Update), by_row_serial)
            difference = Difference(deleted, deletes, changed, updates, before.date)
            return self.encode(&difference)
        finally:
            PyMem_Free(changed)

    cdef int follow_date(self) except -1:
        self.instrument = entry_instrument(self.channel.view.book.key, self.channel.view.date)
        return 0

    cdef bytes empty_book(self):
        """Return the X that drops every entry, or None if the dialect has only Deletes for that."""
        return empty_incremental(self.channel.view.book.key)

    cdef bytes encode(self, Difference* difference):
        cdef Py_ssize_t index
        cdef bint anonymous = self.channel.view.anonymous
        cdef Out out = begin(RAW)
        put_fields(&out, self.head)
        put_number(&out, NO_MD_ENTRIES, difference.updates + difference.deletes)
        for index in range(difference.deletes):
            room(&out, VALUE_BYTES)
            put_number(&out, MD_UPDATE_ACTION, DELETE)
            put_number(&out, MD_ENTRY_ID, difference.deleted[index].id)
        for index in range(difference.updates):
            put_update(&out, &difference.changed[index], self.instrument, anonymous)
        return finish(&out, RAW)


cdef int put_update(Out* out, Update* update, bytes instrument, bint anonymous) except -1:
    room(out, 4 * VALUE_BYTES)
    put_number(out, MD_UPDATE_ACTION, CHANGE if update.before else NEW)
    if not update.before:
        put_number(out, MD_ENTRY_TYPE, update.side)
        put_number(out, MD_ENTRY_ID, update.row.id)
        put_fields(out, instrument)
        return put_quote(out, update.row, anonymous)
    put_number(out, MD_ENTRY_ID, update.row.id)
    if update.before.price != update.row.price:
        put_decimal(out, MD_ENTRY_PX, update.row.price, PRICE_PLACES)
    put_decimal(out, MD_ENTRY_SIZE, update.row.size, SIZE_PLACES)
    return 0
