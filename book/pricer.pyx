"""The prices for amounts: a sweep of the sweepable book, or one ticket from the other."""

cimport cython
from libc.stdint cimport int32_t, int64_t

from book.fixed cimport int128
from book.ladder cimport BID, Entry, Quote
from book.legs cimport PricedLeg, compare_legs, leg_of
from book.merged cimport MergedBook
from book.selection cimport Selection


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class PricedAmount:
    """A sweep has `legs` if they were wanted.

    A ticket's first leg is the ticket, with its whole size. Any others are the real entries that
    it was derived from.
    """


cdef inline bint same_fill(PricedAmount a, PricedAmount b) noexcept:
    if a is None or b is None:
        return a is b
    return a.vwap == b.vwap and a.worst == b.worst and not compare_legs(a.legs, b.legs)


cdef class AmountPricer:
    """`fills` has, for each side, each amount's price or None, as of the last `refresh`.

    A side is walked once for all the amounts, and not at all for a change beyond the largest.
    """

    def __cinit__(self, MergedBook book not None, amounts, spec, *_more, bint legs, **_options):
        self.book = book
        self.amounts = tuple(amounts)
        if min(self.amounts, default=1) <= 0:
            raise ValueError("an amount must be above zero")
        self.selection, self.anonymous, self.with_legs = Selection(book, spec), spec.anonymous, legs
        self.fills = [[None] * len(self.amounts) for _ in range(2)]

    cpdef bint refresh(self) except -1:
        """Read the book again, and return whether any price, or its value date, changed."""
        cdef bint changed = False
        cdef int side
        for side in range(2):
            if self.selection.is_outdated(side):
                self.selection.begin(side)
                self.whole_legs = None
                fills = self.tickets() if self.book.single_ticket else self.sweeps(side)
                changed |= self.set_fills(side, fills)
        return self.set_date(self.selection.date()) or changed

    cdef int64_t recv_ns(self) except? -1:
        return self.selection.recv_ns()

    cdef bint set_fills(self, int side, list fills) except -1:
        cdef list before = <list>self.fills[side]
        cdef Py_ssize_t index
        self.fills[side] = fills
        for index in range(len(fills)):
            if not same_fill(<PricedAmount>before[index], <PricedAmount>fills[index]):
                return True
        return False

    cdef bint set_date(self, int32_t date) except -1:
        if date == self.date:
            return False
        self.date = date
        return any(self.fills[0]) or any(self.fills[1])

    cdef list sweeps(self, int side):
        """Fill each amount best price first, passing over entries whose minimum is too large."""
        cdef Py_ssize_t index, shared = 0
        cdef int64_t amount, left, size, shared_size = 0
        cdef int128 cost, shared_cost = 0
        cdef Entry* entry
        cdef list fills = []
        for amount in self.amounts:
            if amount <= shared_size:
                shared = shared_size = shared_cost = 0
            # What this amount takes whole, every larger one does too.
            entry = self.selection.entry_at(shared)
            while entry and entry.quote.size < amount - shared_size:
                if entry.quote.size >= entry.quote.min_size:
                    shared_size += entry.quote.size
                    shared_cost += <int128>entry.quote.price * entry.quote.size
                shared += 1
                entry = self.selection.entry_at(shared)
            index, left, cost = shared, amount - shared_size, shared_cost
            while entry:
                size = taken_from(&entry.quote, left)
                left -= size
                cost += <int128>entry.quote.price * size
                if not left:
                    break
                index += 1
                entry = self.selection.entry_at(index)
            if left:
                fills.append(None)
                continue
            # Against the taker: who sells at the bid gets less, who buys at the offer pays more.
            cost += 0 if side == BID else amount - 1
            legs = self.legs_for(amount, index) if self.with_legs else ()
            fills.append(priced(<int64_t>(cost // amount), entry.quote.price, legs))
        return fills

    cdef list tickets(self):
        """Find for each amount the best-priced entry that takes all of it."""
        cdef Py_ssize_t index
        cdef int64_t amount
        cdef Entry* entry
        cdef list fills = []
        for amount in self.amounts:
            index, entry = 0, self.selection.entry_at(0)
            while entry and not entry.quote.min_size <= amount <= entry.quote.size:
                index += 1
                entry = self.selection.entry_at(index)
            if entry:
                legs = (self.leg(index, entry.quote.size),)
                fills.append(priced(entry.quote.price, entry.quote.price, legs))
            else:
                fills.append(None)
        return fills

    cdef tuple legs_for(self, int64_t amount, Py_ssize_t last):
        cdef Py_ssize_t index
        cdef int64_t size
        cdef list legs = []
        for index in range(last + 1):
            size = taken_from(&self.selection.entries[index].quote, amount)
            amount -= size
            if size:
                legs.append(self.leg(index, size))
        return tuple(legs)

    cdef PricedLeg leg(self, Py_ssize_t index, int64_t size):
        """The amounts that take an entry whole share one leg."""
        cdef Entry* entry = self.selection.entries[index]
        cdef bint whole = size == entry.quote.size
        cdef PricedLeg leg
        if self.whole_legs is None:
            self.whole_legs = []
        while len(self.whole_legs) <= index:
            self.whole_legs.append(None)
        if whole and self.whole_legs[index] is not None:
            return <PricedLeg>self.whole_legs[index]
        leg = leg_of(entry, size, None, self.anonymous)
        if whole:
            self.whole_legs[index] = leg
        return leg


cdef inline int64_t taken_from(Quote* quote, int64_t left) noexcept:
    return min(left, quote.size) if min(left, quote.size) >= quote.min_size else 0
