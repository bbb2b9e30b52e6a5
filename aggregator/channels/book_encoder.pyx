"""Writes `book` and `delta` messages straight from a view's rows."""

from libc.stdint cimport int32_t, int64_t, uint64_t

from aggregator.channels.encoding cimport (
    JSON_LINE,
    VALUE_BYTES,
    Out,
    begin,
    close,
    finish,
    open_list,
    open_map,
    put_byte,
    put_count,
    put_key,
    put_literal,
    put_null,
    put_price,
    put_raw,
    put_size,
    put_utf8,
    put_word,
    room,
)
from aggregator.channels.leg_encoder cimport put_ids, put_leg
from book.ladder cimport rank_at_price
from book.legs cimport RowDetail
from book.lp cimport Lp
from book.rows cimport Rows, ViewRow, rows_above
from book.view cimport CROSSED, EMPTY, LOCKED, OK, View

from book.instrument import iso_date


cdef bytes date_text(int32_t date):
    return iso_date(date).encode() if date else None


cdef RowDetail NO_DETAIL = RowDetail.__new__(RowDetail)
NO_DETAIL.ref = b""


cdef inline void put_true(Out* out) noexcept:
    if out.packed:
        put_byte(out, 0xC3)
    else:
        put_literal(out, b"true,")


cdef inline void put_time(Out* out, int64_t wall_ns) noexcept:
    if wall_ns > 0:
        put_count(out, wall_ns)
    else:
        put_null(out)


cdef int put_entry(Out* out, ViewRow* row, bint anonymous) except -1:
    """A derived row has its legs too, or none for a client that may not see them."""
    cdef RowDetail detail = <RowDetail>row.detail if row.detail else NO_DETAIL
    cdef bint with_legs = row.synthetic or detail.leg_count != 0
    cdef int index
    room(out, 4 * VALUE_BYTES)
    open_list(out, 8 + with_legs)
    put_price(out, row.price)
    put_size(out, row.size)
    put_utf8(out, b"" if anonymous or not row.lp else (<Lp>row.lp).utf8)
    put_ids(out, detail.ref, False)
    room(out, 5 * VALUE_BYTES)
    put_size(out, detail.min_size)
    put_time(out, detail.sent_ns)
    put_time(out, detail.recv_ns)
    if with_legs:
        open_list(out, detail.leg_count)
        for index in range(detail.leg_count):
            put_leg(out, &detail.legs[index])
        close(out, c']')
    close(out, c']')
    return 0


cdef inline int put_row(Out* out, ViewRow* row, View view, bint anonymous) except -1:
    cdef bytes name
    if view.entries:
        return put_entry(out, row, anonymous)
    room(out, 4 * VALUE_BYTES)
    open_list(out, 3 + row.synthetic)
    put_price(out, row.price)
    put_size(out, row.size)
    if view.aggregated:
        put_count(out, row.count)
    elif anonymous or not row.lp:
        put_word(out, b"")
    elif out.packed:
        put_utf8(out, (<Lp>row.lp).utf8)
    else:
        name = (<Lp>row.lp).json
        room(out, len(name) + VALUE_BYTES)
        put_raw(out, name, len(name))
        put_byte(out, c',')
    if row.synthetic:
        put_true(out)
    close(out, c']')
    return 0


cdef Py_ssize_t put_removals(Out* out, View view, int side) except -1:
    """Write a row of size 0 for each price that has no row any more, or with NULL count them."""
    cdef Rows* gone = &view.gone[side]
    cdef Rows* came = &view.came[side]
    cdef ViewRow nothing = ViewRow(0, 0, 0, False, NULL, NULL, 0, 0)
    cdef Py_ssize_t index, place, count = 0
    for index in range(gone.count):
        if gone.rows[index].price == nothing.price:
            continue
        nothing.price = gone.rows[index].price
        place = rows_above(came, side, rank_at_price(nothing.price, side))
        if place == came.count or came.rows[place].price != nothing.price:
            count += 1
            if out:
                put_row(out, &nothing, view, True)
    return count


cdef int put_side(Out* out, View view, int side, bint delta) except -1:
    cdef Rows* rows = &view.came[side] if delta else &view.sides[side]
    cdef Py_ssize_t index
    room(out, VALUE_BYTES)
    open_list(out, rows.count + (put_removals(NULL, view, side) if delta and out.packed else 0))
    if delta:
        put_removals(out, view, side)
    for index in range(rows.count):
        put_row(out, &rows.rows[index], view, view.anonymous)
    room(out, VALUE_BYTES)
    close(out, c']')
    return 0


cdef class BookEncoder:
    """A delta has all the rows now at each price that changed, or one of size 0 if it has none.

    By-LP rows have no key of their own, since an LP can show one price twice.
    """

    def __cinit__(self, View view not None, uint64_t channel, *_more):
        self.view, self.channel = view, channel
        self.symbol, self.tenor = view.book.key.symbol.encode(), view.book.key.tenor.encode()

    def name_source(self, str via not None, bint inverted):
        """Say in each whole message what a derived book is made from."""
        self.via, self.inverted = via.encode() or None, inverted

    def encode(self, uint64_t seq, int form=JSON_LINE, bint delta=False):
        """Return the view as it stood at its last refresh, or the change that led to that."""
        return self.write(seq, form, delta)

    cdef bint refresh(self) except -1:
        return self.view.refresh()

    cdef bytes write(self, uint64_t seq, int form, bint delta):
        cdef View view = self.view
        if view.date != self.date:
            self.date_text, self.date = date_text(view.date), view.date
        cdef Out out = begin(form)
        if delta:
            self.put_head(&out, b"delta", 10 + self.optional_keys(False), seq)
            put_key(&out, b"prev_seq")
            put_count(&out, seq - 1)
        else:
            self.put_head(&out, b"book", 13 + self.optional_keys(True), seq)
            self.put_names(&out)
            put_key(&out, b"book")
            if view.book.single_ticket:
                put_word(&out, b"single_ticket")
            else:
                put_word(&out, b"sweepable")
            put_key(&out, b"view")
            if view.aggregated:
                put_word(&out, b"aggregated")
            elif view.entries:
                put_word(&out, b"entries")
            else:
                put_word(&out, b"by_lp")
        self.put_state(&out)
        put_key(&out, b"value_date")
        put_utf8(&out, self.date_text)
        self.put_times(&out, view.recv_ns)
        put_key(&out, b"bids")
        put_side(&out, view, 0, delta)
        put_key(&out, b"offers")
        put_side(&out, view, 1, delta)
        close(&out, c'}')
        return finish(&out, form)

    cdef void put_head(self, Out* out, const char* kind, int keys, uint64_t seq) noexcept:
        open_map(out, keys)
        put_key(out, b"type")
        put_word(out, kind)
        put_key(out, b"channel")
        put_count(out, self.channel)
        put_key(out, b"seq")
        put_count(out, seq)

    cdef int put_names(self, Out* out) except -1:
        put_key(out, b"symbol")
        put_utf8(out, self.symbol)
        put_key(out, b"tenor")
        put_utf8(out, self.tenor)
        if self.via is not None:
            put_key(out, b"via")
            put_utf8(out, self.via)
        if self.inverted:
            put_key(out, b"inverted")
            put_true(out)
        return 0

    cdef int optional_keys(self, bint with_names) noexcept:
        return (self.reason is not None) + with_names * ((self.via is not None) + self.inverted)

    cdef int put_state(self, Out* out) except -1:
        cdef int state = self.view.state_of_rows()
        room(out, 4 * VALUE_BYTES)
        put_key(out, b"state")
        if state == OK:
            put_word(out, b"ok")
        elif state == LOCKED or state == CROSSED:
            put_word(out, <const char*>b"locked" if state == LOCKED else <const char*>b"crossed")
        else:
            put_word(out, <const char*>b"empty" if state == EMPTY else <const char*>b"one_sided")
        if self.reason is not None:
            put_key(out, b"reason")
            put_utf8(out, self.reason)
        return 0

    cdef int put_times(self, Out* out, int64_t recv_ns) except -1:
        room(out, 4 * VALUE_BYTES)
        put_key(out, b"recv_ns")
        put_count(out, max(recv_ns, 0))
        put_key(out, b"time_ns")
        # Outside a hub there is no clock.
        put_count(out, max(self.time_ns or recv_ns, 0))
        return 0
