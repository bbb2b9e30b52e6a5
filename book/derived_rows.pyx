"""The rows that a view has of a derived book."""

from cpython.ref cimport PyObject
from libc.stdint cimport INT64_MIN, int64_t

from book.derived cimport DerivedBook
from book.fixed cimport int128
from book.ladder cimport rank_at_price
from book.legs cimport RowDetail, detail_of, lp_in_row
from book.lp cimport Lp
from book.paths cimport MAX_ROW_SIZE, Path, Slice, Total
from book.rows cimport Rows, append, sort_level

cdef enum:
    MAX_JOINT_NAMES = 10_000

cdef struct Place:
    # How far a path has been read, and what it has at the price that is being drafted.
    Py_ssize_t index
    Py_ssize_t count
    int128 size

cdef dict joint_lps = {}


cdef Lp lp_of(Slice* slice):
    """A synthetic price is named after the LPs of both its legs."""
    if not slice.second:
        return <Lp>slice.first.quote.source.lp
    names = (<Lp>slice.first.quote.source.lp).name, (<Lp>slice.second.quote.source.lp).name
    lp = joint_lps.get(names)
    if lp is None:
        if len(joint_lps) >= MAX_JOINT_NAMES:
            joint_lps.clear()
        lp = joint_lps[names] = Lp("+".join(names))
        (<Lp>lp).feed_utf8 = b"%b+%b" % (
            (<Lp>slice.first.quote.source.lp).feed_utf8,
            (<Lp>slice.second.quote.source.lp).feed_utf8,
        )
    return <Lp>lp


cdef int draft_side(Rows* rows, DerivedBook book, int side) except -1:
    cdef Path direct = book.begin_direct(side), cross = book.begin_cross(side)
    cdef Place real = Place(0, 0, 0), made = Place(0, 0, 0)
    cdef dict tickets = {} if book.single_ticket else None
    cdef Py_ssize_t first, prices = 0
    cdef int128 total = 0, size
    cdef int64_t rank, price
    while True:
        rank = max(rank_at(direct, &real), rank_at(cross, &made))
        if rank == INT64_MIN:
            return 0
        price, first = rank_at_price(rank, side), rows.count
        draft_price(rows, book, direct, &real, price, tickets)
        draft_price(rows, book, cross, &made, price, tickets)
        size = min(real.size + made.size, MAX_ROW_SIZE)
        if not book.aggregated:
            sort_level(rows, first)
        elif size:
            append(rows, price, size, real.count + made.count, NULL, NULL, made.size != 0)
        total += size
        prices += size != 0
        if tickets is None and (prices == book.depth if book.depth else 0 < book.size <= total):
            return 0


cdef inline int64_t rank_at(Path path, Place* place) except? -1:
    cdef Slice* slice = NULL if path is None else path.slice_at(place.index)
    return rank_at_price(slice.price, path.side) if slice else INT64_MIN


cdef int draft_price(
    Rows* rows, DerivedBook book, Path path, Place* place, int64_t price, dict tickets
) except -1:
    """Take a path's slices at one price. In an aggregated view they are only added up."""
    cdef Total total = Total(0, 0, 0)
    cdef Slice* slice = NULL if path is None else path.slice_at(place.index)
    place.count = 0
    while slice and slice.price == price:
        path.count_in(&total, slice, False)
        if not book.aggregated:
            draft_row(rows, book, path, slice, tickets)
        place.index += 1
        place.count += 1
        slice = path.slice_at(place.index)
    place.size = path.sum_of(&total, False) if place.count else 0
    return 0


cdef int draft_row(Rows* rows, DerivedBook book, Path path, Slice* slice, dict tickets) except -1:
    cdef int128 size = path.size_of(slice.through, slice.first.quote.price, False)
    cdef RowDetail detail = None
    if not size or (tickets is not None and 0 < book.size < size):
        return 0
    if tickets is not None and book.depth:
        # Converted sizes are all different, so depth goes by the size that the LP quoted.
        quoted = slice.first.quote.size
        tickets[quoted] = tickets.get(quoted, 0) + 1
        if tickets[quoted] > book.depth:
            return 0
    if book.entries:
        detail = detail_of_slice(book, path, slice)
    lp = <Lp>lp_in_row(slice.first, True) if book.anonymous else lp_of(slice)
    return append(
        rows, slice.price, size, 1, <PyObject*>lp, <PyObject*>detail if book.entries else NULL,
        slice.second != NULL,
    )


cdef RowDetail detail_of_slice(DerivedBook book, Path path, Slice* slice):
    """A synthetic price has no ids of its own, and is as old as the older of its legs."""
    cdef RowDetail detail = detail_of(slice.first, book.anonymous)
    detail.min_size = path.min_size_of(slice)
    if slice.second:
        detail.ref = b""
        detail.sent_ns = min(detail.sent_ns, slice.second.sent_ns)
        detail.recv_ns = min(detail.recv_ns, slice.second.recv_ns)
    if book.shows_legs if slice.second else path.first.inverted:
        detail.legs = path.legs_of(slice, book.anonymous)
    return detail
