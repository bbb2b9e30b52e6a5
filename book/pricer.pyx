"""The prices for amounts: a sweep of the sweepable book, or one ticket from the other."""

cimport cython
from cpython.mem cimport PyMem_Realloc
from cpython.ref cimport PyObject
from libc.stdint cimport INT64_MIN, int64_t

from book.fixed cimport int128
from book.ladder cimport (
    BID,
    REMEMBERED_CHANGES,
    Entry,
    Ladder,
    Level,
    Quote,
    changed_ranks,
    ladder_sort,
    level_at,
    never_read,
)
from book.lp cimport Lp, compare_bytes, compare_lps, is_covered
from book.merged cimport MergedBook, ref_of
from book.rows cimport qsort

# The entries of a walk, in the order of a by-LP view. One array serves every pricer in turn.
cdef Entry** walked = NULL
cdef Py_ssize_t capacity = 0


cdef int reserve(Py_ssize_t count) except -1:
    global walked, capacity
    cdef Entry** grown
    if count > capacity:
        grown = <Entry**>PyMem_Realloc(walked, count * 2 * sizeof(Entry*))
        if not grown:
            raise MemoryError
        walked, capacity = grown, count * 2
    return 0


cdef int order_in_level(const void* left, const void* right) noexcept:
    cdef Entry* a = (<Entry**>left)[0]
    cdef Entry* b = (<Entry**>right)[0]
    if a.quote.size != b.quote.size:
        return -1 if a.quote.size > b.quote.size else 1
    return (
        compare_lps(a.quote.source.lp, b.quote.source.lp)
        or (a.quote.min_size > b.quote.min_size) - (a.quote.min_size < b.quote.min_size)
        or compare_bytes(ref_of(a), ref_of(b))
    )


cdef inline void sort_level(Entry** entries, Py_ssize_t count) noexcept:
    """Most levels have too few entries to be worth a call to the library."""
    cdef Py_ssize_t index, place
    if count > 8:
        qsort(entries, count, sizeof(Entry*), order_in_level)
        return
    for index in range(1, count):
        place = index
        while place and order_in_level(entries + place - 1, entries + place) > 0:
            entries[place - 1], entries[place] = entries[place], entries[place - 1]
            place -= 1


@cython.final
@cython.no_gc
cdef class PricedLeg:
    """How much to take from one entry. For an anonymous audience it has no `lp` or `ref`."""


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class PricedAmount:
    """A ticket has one leg, with its entry's whole size. A sweep has `legs` if they were wanted."""


cdef inline PricedAmount priced(int64_t vwap, int64_t worst, tuple legs):
    cdef PricedAmount fill = PricedAmount.__new__(PricedAmount)
    fill.vwap, fill.worst, fill.legs = vwap, worst, legs
    return fill


cdef bint same_fill(PricedAmount a, PricedAmount b) except -1:
    cdef PricedLeg one, other
    cdef Py_ssize_t index
    if a is None or b is None:
        return a is b
    if a.vwap != b.vwap or a.worst != b.worst or len(a.legs) != len(b.legs):
        return False
    for index in range(len(a.legs)):
        one, other = <PricedLeg>a.legs[index], <PricedLeg>b.legs[index]
        if one.price != other.price or one.size != other.size or one.ref != other.ref:
            return False
        if compare_lps(<PyObject*>one.lp, <PyObject*>other.lp):
            return False
    return True


@cython.final
cdef class AmountPricer:
    """`fills` has, for each side, each amount's price or None, as of the last `refresh`.

    A side is walked once for all the amounts, and not at all for a change beyond the largest.
    """

    def __cinit__(self, MergedBook book not None, amounts, spec, *, bint legs):
        self.book = book
        self.amounts = tuple(amounts)
        if min(self.amounts, default=1) <= 0:
            raise ValueError("an amount must be above zero")
        self.lps, self.anonymous, self.with_legs = spec.lps, spec.anonymous, legs
        self.fills = [[None] * len(self.amounts) for _ in range(2)]
        self.seen = [never_read(&book.ladders[0]), never_read(&book.ladders[1])]

    cpdef bint refresh(self) except -1:
        """Read the book again, and return whether any price, or its value date, changed."""
        cdef int64_t[REMEMBERED_CHANGES] ranks
        cdef int side, date = self.book.date if self.book.shown_with_date else 0
        cdef bint changed = False
        cdef Py_ssize_t index
        cdef Ladder* ladder
        cdef list before, fills
        for side in range(2):
            ladder = &self.book.ladders[side]
            ladder_sort(ladder)
            if changed_ranks(ladder, self.seen[side], self.floors[side], ranks):
                self.side, self.levels_read, self.count = side, 0, 0
                self.whole_legs = None
                before = <list>self.fills[side]
                fills = self.tickets() if self.book.single_ticket else self.sweeps()
                for index in range(len(fills)):
                    changed = changed or not same_fill(before[index], fills[index])
                self.fills[side] = fills
            self.seen[side] = ladder.changes
        if date != self.date:
            self.date = date
            changed = changed or any(self.fills[0]) or any(self.fills[1])
        return changed

    cdef list sweeps(self):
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
            entry = self.entry_at(shared)
            while entry and entry.quote.size < amount - shared_size:
                if entry.quote.size >= entry.quote.min_size:
                    shared_size += entry.quote.size
                    shared_cost += <int128>entry.quote.price * entry.quote.size
                shared += 1
                entry = self.entry_at(shared)
            index, left, cost = shared, amount - shared_size, shared_cost
            while entry:
                size = taken_from(&entry.quote, left)
                left -= size
                cost += <int128>entry.quote.price * size
                if not left:
                    break
                index += 1
                entry = self.entry_at(index)
            if left:
                fills.append(None)
                continue
            # Against the taker: who sells at the bid gets less, who buys at the offer pays more.
            cost += 0 if self.side == BID else amount - 1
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
            index, entry = 0, self.entry_at(0)
            while entry and not entry.quote.min_size <= amount <= entry.quote.size:
                index += 1
                entry = self.entry_at(index)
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
            size = taken_from(&walked[index].quote, amount)
            amount -= size
            if size:
                legs.append(self.leg(index, size))
        return tuple(legs)

    cdef PricedLeg leg(self, Py_ssize_t index, int64_t size):
        """The amounts that take an entry whole share one leg."""
        cdef Entry* entry = walked[index]
        cdef bint whole = size == entry.quote.size
        cdef PricedLeg leg
        if self.whole_legs is None:
            self.whole_legs = []
        while len(self.whole_legs) <= index:
            self.whole_legs.append(None)
        if whole and self.whole_legs[index] is not None:
            return <PricedLeg>self.whole_legs[index]
        leg = PricedLeg.__new__(PricedLeg)
        leg.price, leg.size, leg.ref = entry.quote.price, size, b""
        # A venue's ids go with the names: their form alone can give the LP away.
        if not self.anonymous:
            leg.lp, leg.ref = <Lp>entry.quote.source.lp, ref_of(entry)
        if whole:
            self.whole_legs[index] = leg
        return leg

    cdef Entry* entry_at(self, Py_ssize_t index) except? NULL:
        """Return the side's nth best entry, if it has one, reading only the levels up to it."""
        cdef Ladder* ladder = &self.book.ladders[self.side]
        cdef Py_ssize_t first
        cdef Level* level
        cdef Entry* entry
        while index >= self.count:
            if self.levels_read == ladder.count:
                self.floors[self.side] = INT64_MIN
                return NULL
            level, first = level_at(ladder, self.levels_read), self.count
            self.levels_read += 1
            self.floors[self.side] = ladder.rungs[ladder.count - self.levels_read].rank
            reserve(first + level.count)
            entry = level.first
            while entry:
                if is_covered(entry.quote.source.lp, self.lps):
                    walked[self.count] = entry
                    self.count += 1
                entry = entry.level_next
            sort_level(walked + first, self.count - first)
        return walked[index]


cdef inline int64_t taken_from(Quote* quote, int64_t left) noexcept:
    return min(left, quote.size) if min(left, quote.size) >= quote.min_size else 0
