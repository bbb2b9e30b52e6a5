"""Writes what a router needs to deal on a real entry. Each leaves room for three more values."""

from libc.string cimport memchr

from aggregator.channels.encoding cimport (
    VALUE_BYTES,
    Out,
    close,
    open_list,
    open_map,
    put_key,
    put_null,
    put_price,
    put_size,
    put_text,
    put_utf8,
    put_word,
    room,
)
from book.ladder cimport BID
from book.legs cimport Order, PricedLeg, text_or_empty
from book.lp cimport Lp


cdef inline int put_id(Out* out, const char* text, Py_ssize_t length) except -1:
    """Ids are opaque bytes, and Latin-1 is the one reading that loses none."""
    if length:
        return put_text(out, text, length, True)
    put_null(out)
    return 0


cdef int put_ids(Out* out, bytes ref, bint with_keys) except -1:
    cdef const char* start = ref
    cdef Py_ssize_t length = len(ref)
    cdef const char* separator = <const char*>memchr(start, 1, length)
    cdef Py_ssize_t first = separator - start if separator else length
    room(out, 5 * VALUE_BYTES)
    if with_keys:
        put_key(out, b"entry_id")
    put_id(out, start, first)
    if with_keys:
        put_key(out, b"quote_id")
    return put_id(out, start + first + 1, max(length - first - 1, 0))


cdef int put_leg_fields(Out* out, Order* leg) except -1:
    put_key(out, b"price")
    put_price(out, leg.price)
    put_key(out, b"size")
    put_size(out, leg.size)
    put_key(out, b"lp")
    put_utf8(out, (<Lp>leg.lp).utf8 if leg.lp else b"")
    put_key(out, b"feed")
    put_utf8(out, (<Lp>leg.lp).feed_utf8 if leg.lp else b"")
    return put_ids(out, text_or_empty(leg.ref), True)


cdef int put_leg(Out* out, Order* leg) except -1:
    room(out, 4 * VALUE_BYTES)
    open_map(out, 8 if leg.symbol else 6)
    if leg.symbol:
        put_key(out, b"symbol")
        put_utf8(out, <bytes>leg.symbol)
        put_key(out, b"side")
        put_word(out, <const char*>b"bid" if leg.side == BID else <const char*>b"offer")
    put_leg_fields(out, leg)
    close(out, c'}')
    return 0


cdef int put_legs(Out* out, tuple legs, Py_ssize_t first) except -1:
    cdef Py_ssize_t index
    open_list(out, len(legs) - first)
    for index in range(first, len(legs)):
        put_leg(out, &(<PricedLeg>legs[index]).order)
    close(out, c']')
    return room(out, 3 * VALUE_BYTES)
