"""The rows that a view has of a derived book."""

from cpython.ref cimport PyObject
from libc.stdint cimport INT64_MIN, int64_t

from book.derived cimport DerivedBook
from book.fixed cimport int128
from book.ladder cimport Entry, rank_at_price
from book.legs cimport RowDetail, detail_of, fill_order, lp_in_row
from book.lp cimport Lp
from book.paths cimport MAX_ROW_SIZE, Path, PathLeg, Slice, Total, size_for
from book.rows cimport Rows, append, sort_level

cdef enum:
    MAX_JOINT_NAMES = 10_000

cdef struct Place:
    # How far a path has been read, and what it has at the price that is being drafted.
    Py_ssize_t index
    Py_ssize_t count
    int128 size

# By the first leg's LP, and then the second's.
cdef dict joint_lps = {}
cdef Py_ssize_t joint_count = 0


cdef Lp lp_of(Slice* slice):
    """A synthetic price is named after the LPs of both its legs."""
    cdef Lp first = <Lp>slice.first.quote.source.lp
    if not slice.second:
        return first
    cdef Lp second = <Lp>slice.second.quote.source.lp
    cdef dict by_second = <dict>joint_lps.get(first.name)
    cdef Lp joint = None if by_second is None else <Lp>by_second.get(second.name)
    return join_names(first, second) if joint is None else joint


cdef Lp join_names(Lp first, Lp second):
    global joint_count
    cdef Lp joint = Lp(f"{first.name}+{second.name}")
    joint.feed_utf8 = first.feed_utf8 + b"+" + second.feed_utf8
    joint_count = (joint_count + 1) % MAX_JOINT_NAMES
    if not joint_count:
        joint_lps.clear()
    joint_lps.setdefault(first.name, {})[second.name] = joint
    return joint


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
        add_leg(detail, path.first, slice.first, slice.through, book.anonymous)
        if slice.second:
            add_leg(detail, path.second, slice.second, slice.through, book.anonymous)
    return detail


cdef inline int add_leg(
    RowDetail detail, PathLeg leg, Entry* entry, int128 through, bint anonymous
) except -1:
    cdef int128 size = size_for(through, entry.quote.price, leg.through_is_base)
    fill_order(&detail.legs[detail.leg_count], entry, <int64_t>size, leg.symbol, anonymous)
    detail.leg_count += 1
    return 0
