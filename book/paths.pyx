"""A way from a pair's base currency to its term currency: one real pair, or two in a row.

A walk cuts the legs' entries into slices, best price first, and makes only as many as are read.
Each slice can be dealt in full by itself, so it meets the minimum sizes of both its entries, and
no two slices of a sweepable path share any liquidity. Prices are exact until they are rounded
against the taker, once.
"""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.stdint cimport INT64_MAX, int64_t

from book.fixed cimport MAX_SCALED, int128
from book.ladder cimport BID, Entry, rank_at_price
from book.merged cimport MergedBook
from book.selection cimport Selection, resized

from book.instrument import settles_next_day


@cython.final
@cython.no_gc_clear
cdef class PathLeg:
    def __cinit__(self, MergedBook book not None, spec, bint inverted, bint is_second):
        self.selection, self.symbol = Selection(book, spec), book.key.symbol.encode()
        self.inverted, self.through_is_base = inverted, inverted != is_second
        self.next_day = settles_next_day(book.key.symbol)


cdef inline int128 most_through(PathLeg leg, Entry* entry) noexcept:
    return worth(entry.quote.size, entry.quote.price, leg.through_is_base)


cdef inline int128 least_through(PathLeg leg, Entry* entry) noexcept:
    return max(worth(entry.quote.min_size, entry.quote.price, leg.through_is_base), 1)


cdef inline int64_t rank_within_range(int128 price, int side) noexcept:
    return rank_at_price(<int64_t>min(price, <int128>MAX_SCALED), side)


@cython.final
@cython.no_gc_clear
cdef class Path:
    def __cinit__(self, PathLeg first not None, PathLeg second=None):
        self.first, self.second = first, second
        self.single_ticket = first.selection.book.single_ticket

    def __dealloc__(self):
        PyMem_Free(self.slices)
        PyMem_Free(self.seconds_used)

    cdef bint is_outdated(self, int side) except -1:
        cdef bint outdated = self.first.selection.is_outdated(side ^ self.first.inverted)
        if self.second is not None:
            outdated |= self.second.selection.is_outdated(side ^ self.second.inverted)
        return outdated

    cdef int64_t recv_ns(self) except? -1:
        cdef int64_t second = 0 if self.second is None else self.second.selection.recv_ns()
        return max(self.first.selection.recv_ns(), second)

    cdef int begin(self, int side) except -1:
        """A pair's bids are its inverse's offers."""
        self.first.selection.begin(side ^ self.first.inverted)
        if self.second is not None:
            self.second.selection.begin(side ^ self.second.inverted)
        self.side, self.bound, self.exhausted = side, INT64_MAX, False
        self.count = self.at_first = self.at_second = self.best_second = self.seconds_known = 0
        self.first_used = 0
        return 0

    cdef Slice* slice_at(self, Py_ssize_t index) except? NULL:
        """Return the walk's nth best slice, if it has one. The next call may move it."""
        while not self.exhausted and (
            index >= self.count or rank_at_price(self.slices[index].price, self.side) < self.bound
        ):
            self.step()
        return &self.slices[index] if index < self.count else NULL

    cdef int step(self) except -1:
        cdef Entry* first = self.first.selection.entry_at(self.at_first)
        cdef int128 price
        if not first:
            self.exhausted = True
        elif self.second is None:
            price = self.price_of(first, NULL)
            self.bound = rank_within_range(price, self.side)
            self.add(first, NULL, most_through(self.first, first), price)
            self.at_first += 1
        elif self.single_ticket:
            self.pair_as_tickets(first)
        else:
            self.pair_for_sweeping(first)
        return 0

    cdef int pair_for_sweeping(self, Entry* first) except -1:
        """Make one slice with the best entry of the second leg that minimum sizes allow.

        An entry that is passed over stays for the first leg's next entries.
        """
        cdef Selection seconds = self.second.selection
        cdef Entry* second = seconds.entry_at(self.best_second)
        while second and (
            self.left_of_second(self.best_second, second) < least_through(self.second, second)
        ):
            self.best_second += 1
            second = seconds.entry_at(self.best_second)
        if not second:
            self.exhausted = True
            return 0
        cdef int128 price = self.price_of(first, second), through
        cdef int128 left = most_through(self.first, first) - self.first_used
        cdef int128 least = least_through(self.first, first)
        self.bound = rank_within_range(price, self.side)
        self.at_second = max(self.at_second, self.best_second)
        second = seconds.entry_at(self.at_second) if left >= least else NULL
        while second:
            through = min(left, self.left_of_second(self.at_second, second))
            if through >= max(least, least_through(self.second, second)):
                if self.at_second != self.best_second:
                    price = self.price_of(first, second)
                self.add(first, second, through, price)
                self.seconds_used[self.at_second] += through
                self.first_used += through
                if left - through >= least:
                    return 0
                break
            self.at_second += 1
            second = seconds.entry_at(self.at_second)
        self.at_first, self.first_used, self.at_second = self.at_first + 1, 0, 0
        return 0

    cdef int pair_as_tickets(self, Entry* first) except -1:
        """Pair a ticket with the best that takes all of it, or else with the one that takes most.

        Tickets are alternatives, so the second leg's are never used up.
        """
        cdef Entry* second = self.second.selection.entry_at(0)
        cdef Entry* chosen = NULL
        cdef int128 through, most = 0, whole = most_through(self.first, first)
        cdef Py_ssize_t index = 0
        if not second:
            self.exhausted = True
            return 0
        self.bound = rank_within_range(self.price_of(first, second), self.side)
        while second:
            through = min(whole, most_through(self.second, second))
            if through > most and through >= max(
                least_through(self.first, first), least_through(self.second, second)
            ):
                chosen, most = second, through
            index += 1
            second = self.second.selection.entry_at(index) if most < whole else NULL
        self.at_first += 1
        return self.add(first, chosen, most, self.price_of(first, chosen)) if chosen else 0

    cdef int128 left_of_second(self, Py_ssize_t index, Entry* entry) except -1:
        cdef Py_ssize_t room = (index + 4) * 2
        if index >= self.seconds_capacity:
            self.seconds_used = <int128*>resized(self.seconds_used, room * sizeof(int128))
            self.seconds_capacity = room
        while self.seconds_known <= index:
            self.seconds_used[self.seconds_known] = 0
            self.seconds_known += 1
        return most_through(self.second, entry) - self.seconds_used[index]

    cdef int add(self, Entry* first, Entry* second, int128 through, int128 price) except -1:
        """A price that cannot be written, as it rounds to nothing or is too large, is no price."""
        cdef Py_ssize_t place = self.count
        if not is_in_range(price):
            return 0
        if self.count == self.capacity:
            self.slices = <Slice*>resized(self.slices, (self.count + 4) * 2 * sizeof(Slice))
            self.capacity = (self.count + 4) * 2
        cdef int64_t rank = rank_at_price(<int64_t>price, self.side)
        while place and rank_at_price(self.slices[place - 1].price, self.side) < rank:
            self.slices[place] = self.slices[place - 1]
            place -= 1
        self.slices[place] = Slice(through, <int64_t>price, first, second)
        self.count += 1
        return 0

    cdef int128 price_of(self, Entry* first, Entry* second) noexcept:
        cdef int128 above = FINE if self.first.inverted else first.quote.price
        cdef int128 below = first.quote.price if self.first.inverted else 1
        if self.first.inverted:
            above *= FINE
        if second and self.second.inverted:
            above, below = above * FINE, below * second.quote.price
        elif second:
            above, below = above * second.quote.price, below * FINE
        return (above + (0 if self.side == BID else below - 1)) // below

    cdef int128 size_of(self, int128 through, int64_t leg_price, bint in_term) noexcept:
        """Return what an amount comes to at one end of the path, rounded down.

        `leg_price` is the price in the leg at that end.
        """
        cdef PathLeg leg = self.second if in_term else self.first
        if leg is None:
            return min(through // FINE, MAX_ROW_SIZE)
        if not leg.through_is_base:
            return min(through // leg_price, MAX_ROW_SIZE)
        # In two parts, as the whole product would not fit.
        cdef int128 whole = min(through // FINE, <int128>MAX_SCALED)
        return min((whole * leg_price + through % FINE * leg_price // FINE) // FINE, MAX_ROW_SIZE)

    cdef int128 min_size_of(self, Slice* slice) noexcept:
        """Return the least of a slice that can be dealt, rounded up but not past its size."""
        cdef Entry* first = slice.first
        cdef int128 least = least_through(self.first, first) if first.quote.min_size else 0
        if slice.second and slice.second.quote.min_size:
            least = max(least, least_through(self.second, slice.second))
        if not least:
            return 0
        # One more than the size of what is just too little.
        cdef int128 size = self.size_of(least - 1, first.quote.price, False) + 1
        if least > slice.through:
            return size
        return min(size, self.size_of(slice.through, first.quote.price, False))

    cdef void count_in(self, Total* total, Slice* slice, bint in_term) noexcept:
        cdef Entry* entry = slice.second if in_term and slice.second else slice.first
        cdef PathLeg leg = self.second if in_term and slice.second else self.first
        cdef int128 most = MAX_SCALED * FINE if leg.through_is_base else MAX_FINE
        if entry.quote.price != total.price or total.run + slice.through > most:
            total.size, total.run, total.price = self.sum_of(total, in_term), 0, entry.quote.price
        total.run += slice.through

    cdef int128 sum_of(self, Total* total, bint in_term) noexcept:
        cdef int128 run = self.size_of(total.run, total.price, in_term) if total.run else 0
        return min(total.size + run, MAX_ROW_SIZE)
