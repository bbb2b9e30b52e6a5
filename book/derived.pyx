"""A pair that is priced from other books: an inverse, a cross, or a cross merged with its pair.

It keeps no prices. Its reader walks the real books, so a leg that is withdrawn is gone from the
very next reading.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

from book.ladder cimport BID
from book.paths cimport Path, PathLeg, Slice

from book.instrument import BookKey


cdef Path path_over(pairs, key, spec, book_of):
    return Path(*[
        PathLeg(book_of(BookKey(pair.symbol, key.tenor, key.kind)), spec, pair.inverted, place)
        for place, pair in enumerate(pairs)
    ])


cdef inline int64_t last_read_ns(Slice* slice) noexcept:
    """A synthetic price is as old as the older of its legs."""
    return min(slice.first.recv_ns, (slice.second if slice.second else slice.first).recv_ns)


@cython.final
@cython.no_gc_clear
cdef class DerivedBook:
    """Each has one reader, since it remembers how far that has read."""

    def __cinit__(self, key, derivation, spec, book_of):
        if derivation.direct:
            self.direct = path_over([derivation.direct], key, spec, book_of)
        if derivation.legs:
            self.cross = path_over(derivation.legs, key, spec, book_of)
        self.any_dates, self.shows_legs = derivation.any_dates, derivation.shows_legs
        self.single_ticket = key.kind == "single_ticket"
        self.aggregated, self.entries = spec.aggregated, spec.entries
        self.anonymous = spec.anonymous
        self.depth, self.size, self.uncross = spec.depth, spec.size, spec.uncross

    def date_now(self):
        cdef bint differ = False
        return self.work_out_date(&differ)

    def dates_differ_now(self):
        cdef bint differ = False
        self.work_out_date(&differ)
        return differ

    cdef int outdated_sides(self) except -1:
        """Return a bit for each side that must be read again. Every reading starts here."""
        cdef bint differed = self.dates_differ
        cdef int side, outdated = 0
        self.date = self.work_out_date(&self.dates_differ)
        for side in range(2):
            if self.direct is not None:
                outdated |= self.direct.is_outdated(side) << side
            if self.cross is not None:
                outdated |= self.cross.is_outdated(side) << side
        if self.dates_differ != differed:
            outdated = 3
        if outdated and self.uncross and self.direct is not None and self.cross is not None:
            self.uncross_paths()
            outdated = 3
        return outdated

    cdef int32_t work_out_date(self, bint* differ) except -1:
        """Return the value date, and say whether a difference of dates keeps the cross out."""
        cdef int32_t direct = 0 if self.direct is None else self.direct.first.selection.date()
        differ[0] = False
        if self.cross is None:
            return direct
        cdef int32_t first = self.cross.first.selection.date()
        cdef int32_t second = self.cross.second.selection.date()
        # A cross has settled when both of its legs have.
        cdef int32_t date = max(first, second)
        if not (first and second):
            # The date of a leg that settles a day early says nothing of the other's.
            if self.cross.first.next_day != self.cross.second.next_day:
                date = first if self.cross.second.next_day else second
        elif first != second:
            differ[0] = not self.any_dates
        if direct and date and direct != date:
            differ[0] = not self.any_dates
        return direct if direct or differ[0] else date

    cdef int uncross_paths(self) except -1:
        """Where one path's best bid crosses the other's best offer, the older side gives way."""
        cdef int side
        cdef Slice* real
        cdef Slice* made
        for side in range(2):
            self.without_direct[side] = self.without_cross[side] = False
        for side in range(0 if self.dates_differ else 2):
            self.direct.begin(side)
            self.cross.begin(1 - side)
            real, made = self.direct.slice_at(0), self.cross.slice_at(0)
            if real and made and (
                real.price > made.price if side == BID else real.price < made.price
            ):
                self.without_direct[side] = last_read_ns(real) < last_read_ns(made)
                self.without_cross[1 - side] = not self.without_direct[side]
        return 0

    cdef Path begin_direct(self, int side):
        """Start a walk of one side, and return the path if it has a part in that side."""
        return begun(self.direct, side, self.without_direct[side])

    cdef Path begin_cross(self, int side):
        return begun(self.cross, side, self.without_cross[side] or self.dates_differ)

    cdef int64_t recv_ns(self) except? -1:
        return max(
            0 if self.direct is None else self.direct.recv_ns(),
            0 if self.cross is None else self.cross.recv_ns(),
        )


cdef Path begun(Path path, int side, bint left_out):
    if path is not None:
        path.begin(side)
        path.slice_at(0)  # even if nothing else is read, the best price bears on `uncross`
    return None if left_out else path
