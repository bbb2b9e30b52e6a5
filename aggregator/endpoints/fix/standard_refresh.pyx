"""Writes a channel's book as the body of a W or an X in the standard dialect, less the MDReqID.

An entry's fields are in the order of the stock dictionaries, which some engines insist on.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from aggregator.channels.book_topic cimport BookTopic
from aggregator.channels.encoding cimport VALUE_BYTES, Out, begin, finish, put_byte, room
from aggregator.endpoints.fix.refresh cimport (
    CHANGE,
    DELETE,
    MD_ENTRY_PX,
    MD_ENTRY_SIZE,
    MD_ENTRY_TYPE,
    MD_UPDATE_ACTION,
    NEW,
    NO_MD_ENTRIES,
    RAW,
    Difference,
    EntryIds,
    KnownEntry,
    Update,
    entry_id,
    put_decimal,
    put_fields,
    put_number,
    put_originator,
)
from book.fixed cimport PRICE_PLACES, SIZE_PLACES, write_digits, write_integer
from book.rows cimport ViewRow
from book.view cimport View
from feeds.fix.cursor cimport SOH

from aggregator.endpoints.fix.standard_fields import book_layout
from feeds.fix import tags
from feeds.fix.message import encode_fields, format_timestamp

cdef int64_t SECOND = 1_000_000_000
cdef int64_t MILLISECOND = 1_000_000
cdef bytes LAST_UPDATE_TIME = b"779="

# LastUpdateTime as far as its milliseconds, for the second in which it was last written.
cdef int64_t time_second = 0
cdef bytes time_field = None


@cython.final
@cython.no_gc
cdef class Layout:
    """A BookLayout, for one value date."""

    def __cinit__(self, book, int date, standard):
        self.date = date
        self.instrument, self.implied_mark, self.tail, self.implied_tail = book_layout(
            book, date, standard
        )


cdef inline Layout layout_for(Layout last, BookTopic channel, int date, standard):
    if last is not None and last.date == date:
        return last
    return Layout(channel.key.book, date, standard)


cdef int put_quote(Out* out, ViewRow* row, Layout layout, bint anonymous) except -1:
    put_decimal(out, MD_ENTRY_PX, row.price, PRICE_PLACES)
    put_decimal(out, MD_ENTRY_SIZE, row.size, SIZE_PLACES)
    if row.synthetic:
        put_fields(out, layout.implied_mark)
    put_originator(out, row, anonymous)
    return put_fields(out, layout.implied_tail if row.synthetic else layout.tail)


@cython.final
cdef class StandardSnapshots:
    """Gives one subscription its W. The channel keeps each for all who have the same dialect."""

    def __cinit__(self, BookTopic channel not None, standard):
        self.channel, self.standard = channel, standard

    def empty(self):
        """Return a W with no entries, whatever the book has."""
        instrument = book_layout(self.channel.key.book, 0, self.standard).instrument
        return self.with_time(instrument + encode_fields([(tags.NO_MD_ENTRIES, 0)]))

    cdef tuple current(self):
        """Return what the W shows, by which two are compared, and the W itself."""
        cdef tuple made = self.channel.encodings.get(self.standard)
        cdef bytes shown
        if made is None:
            shown = self.write()
            made = self.channel.encodings[self.standard] = shown, self.with_time(shown)
        return made

    cdef bytes write(self):
        cdef View view = self.channel.view
        cdef Py_ssize_t side, index
        self.layout = layout_for(self.layout, self.channel, view.date, self.standard)
        cdef Out out = begin(RAW)
        put_fields(&out, self.layout.instrument)
        put_number(&out, NO_MD_ENTRIES, view.sides[0].count + view.sides[1].count)
        for side in range(2):
            for index in range(view.sides[side].count):
                room(&out, 4 * VALUE_BYTES)
                put_number(&out, MD_ENTRY_TYPE, side)
                put_quote(&out, &view.sides[side].rows[index], self.layout, view.anonymous)
        return finish(&out, RAW)

    cdef bytes with_time(self, bytes body):
        global time_field, time_second
        if not self.standard.has_update_time:
            return body
        cdef int64_t time_ns = self.channel.encoder.time_ns
        if time_field is None or time_ns // SECOND != time_second:
            time_field = LAST_UPDATE_TIME + format_timestamp(time_ns, 0) + b"."
            time_second = time_ns // SECOND
        cdef Out out = begin(RAW)
        put_fields(&out, time_field)
        out.at = write_digits(out.at, time_ns % SECOND // MILLISECOND, 3)
        put_byte(&out, SOH)
        put_fields(&out, body)
        return finish(&out, RAW)


cdef class StandardEntryIds(EntryIds):
    """Every entry says its side, book and price. A Change of an LP's entry can move its price.

    Before FIX 5.0 there is no entry for an empty book, so one is emptied by Deletes.
    """

    cdef object standard
    cdef bytes id_prefix
    cdef Layout layout

    def __init__(self, BookTopic channel not None, standard):
        if channel.view.aggregated:
            channel.view.track_changes()
        else:
            channel.view.number_rows()
        self.channel, self.standard = channel, standard
        # FIX wants an id to be unique among all live entries, and not only among those of a book.
        self.id_prefix = f"{tags.MD_ENTRY_ID}={channel.number}-".encode()

    cdef int follow_date(self) except -1:
        self.layout = layout_for(self.layout, self.channel, self.channel.view.date, self.standard)
        return 0

    cdef bytes empty_book(self):
        return None

    cdef bytes encode(self, Difference* difference):
        cdef Py_ssize_t index
        cdef KnownEntry* gone
        cdef Update* update
        cdef Layout before = self.layout
        if difference.deletes:
            before = layout_for(before, self.channel, difference.date_before, self.standard)
        cdef Out out = begin(RAW)
        room(&out, VALUE_BYTES)
        put_number(&out, NO_MD_ENTRIES, difference.updates + difference.deletes)
        for index in range(difference.deletes):
            gone = difference.deleted[index]
            self.put_head(&out, DELETE, gone.side, gone.id, before)
            put_decimal(&out, MD_ENTRY_PX, gone.price, PRICE_PLACES)
        for index in range(difference.updates):
            update = &difference.changed[index]
            self.put_head(
                &out, CHANGE if update.before else NEW, update.side,
                entry_id(update.row, update.side), self.layout,
            )
            put_quote(&out, update.row, self.layout, self.channel.view.anonymous)
        return finish(&out, RAW)

    cdef int put_head(self, Out* out, int action, int side, uint64_t id, Layout layout) except -1:
        room(out, 2 * VALUE_BYTES)
        put_number(out, MD_UPDATE_ACTION, action)
        put_number(out, MD_ENTRY_TYPE, side)
        put_fields(out, self.id_prefix)
        out.at = write_integer(out.at, id)
        put_byte(out, SOH)
        return put_fields(out, layout.instrument)
