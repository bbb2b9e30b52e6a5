"""The guards that look at an LP's best prices: `wide` and `off_market`.

They run on every change of a book, and ask for a review only when a verdict changes. Mids are kept
doubled, and medians doubled again, so that every comparison is of whole numbers.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint16_t, uint64_t, uintptr_t

from book.fixed cimport int128
from book.ladder cimport (
    AGE_HOLDS,
    HOLD_OFF_MARKET,
    HOLD_SELF_CROSSED,
    HOLD_VALUE_DATE,
    HOLD_WIDE,
    Source,
)
from book.merged cimport MergedBook, ask_review, survey

from array import array

cdef enum:
    MIN_LPS = 3
    JUDGED = -1  # in place of a date

MIN_LPS_FOR_MEDIAN = MIN_LPS

cdef struct Stance:
    # One LP. A side that it lacks is 0.
    Source* source
    int64_t bid
    int64_t offer
    int64_t date
    uint16_t holds
    bint sound


@cython.final
@cython.no_gc
cdef class Ratio:
    """An exact limit. 0 is off."""

    cdef int64_t numerator
    cdef int64_t denominator
    cdef tuple large  # its two terms, where a product with a price might not fit 128 bits

    def __cinit__(self, fraction):
        numerator, denominator = fraction.numerator, fraction.denominator
        if max(numerator, denominator) < 1 << 60:
            self.numerator, self.denominator = numerator, denominator
        else:
            self.large = numerator, denominator

    cdef inline bint is_exceeded(self, int128 part, int128 whole) except -1:
        if self.large is not None:
            return <object>part * self.large[1] > <object>whole * self.large[0]
        return self.numerator and part * self.denominator > whole * self.numerator


cdef inline bint spread_is_over(int128 bid, int128 offer, Ratio limit) except -1:
    return bid and offer and limit.is_exceeded(2 * (offer - bid), offer + bid)


cdef inline bint deviates(int128 bid, int128 offer, int128 median, Ratio limit) except -1:
    """An LP with one side has no mid, and is off when that side is too far through the median."""
    cdef int128 distance = 0
    if bid and offer:
        distance = max(2 * (bid + offer) - median, median - 2 * (bid + offer))
    elif bid:
        distance = 4 * bid - median
    elif offer:
        distance = median - 4 * offer
    return median and limit.is_exceeded(distance, median)


cpdef bint judge_prices(MergedBook book) except -1:
    """Bring each LP's verdict up to date, and return whether any changed."""
    cdef Py_ssize_t index, count = len(book.sources)
    cdef Stance* stances = <Stance*>PyMem_Malloc(count * (sizeof(Stance) + sizeof(uint64_t)))
    cdef bint changed = False
    if not stances:
        raise MemoryError
    try:
        judge_spreads(book, stances)
        for index in range(count):
            if stances[index].date != JUDGED:
                judge_deviations(stances, count, stances[index].date)
        for index in range(count):
            if stances[index].holds != stances[index].source.price_holds:
                stances[index].source.price_holds, changed = stances[index].holds, True
                ask_review(book, stances[index].source)
    finally:
        PyMem_Free(stances)
    return changed


cdef int judge_spreads(MergedBook book, Stance* stance) except -1:
    cdef Source* source
    book.judges_prices = False
    for address in book.sources.values():
        source = <Source*><uintptr_t>address
        if source.loose:
            survey(source)
        stance.source, stance.date, stance.holds = source, date_of(book, source), 0
        stance.bid, stance.offer = source.bid, source.offer if source.offer != INT64_MAX else 0
        if source.price_limits:
            book.judges_prices = True
            if spread_is_over(stance.bid, stance.offer, <Ratio>(<tuple>source.price_limits)[0]):
                stance.holds = HOLD_WIDE
        # LPs held as off market still count, so the median follows a market that really jumps.
        stance.sound = stance.bid and stance.offer and not (
            stance.holds or source.disabled
            or source.holds & (HOLD_SELF_CROSSED | AGE_HOLDS) & ~source.waived
        )
        stance += 1
    return 0


cdef int judge_deviations(Stance* stances, Py_ssize_t count, int64_t date) except -1:
    """Compare the LPs of one value date with the sound ones that have that date, or none."""
    cdef uint64_t* mids = <uint64_t*>(stances + count)
    cdef Py_ssize_t index, sound = 0
    cdef Stance* each
    for index in range(count):
        each = &stances[index]
        if each.sound and (not each.source.date or each.date == date):
            mids[sound] = <uint64_t>each.bid + <uint64_t>each.offer
            sound += 1
    cdef int128 median = twice_the_median(mids, sound)
    for index in range(count):
        each = &stances[index]
        if each.date == date:
            each.date = JUDGED
            if each.source.price_limits and deviates(
                each.bid, each.offer, median, <Ratio>(<tuple>each.source.price_limits)[1]
            ):
                each.holds |= HOLD_OFF_MARKET
    return 0


cdef inline int32_t date_of(MergedBook book, Source* source) noexcept:
    return max(source.date if source.date and not source.waived & HOLD_VALUE_DATE else book.date, 0)


cdef int128 twice_the_median(uint64_t* values, Py_ssize_t count) noexcept:
    if count < MIN_LPS:
        return 0
    return <int128>nth(values, count, count // 2) + nth(values, count, (count - 1) // 2)


cdef uint64_t nth(uint64_t* values, Py_ssize_t count, Py_ssize_t place) noexcept:
    """Return the value that sorting would put in a place, moving them only as far as that needs."""
    cdef Py_ssize_t low = 0, high = count - 1, left, right
    cdef uint64_t pivot
    while low < high:
        pivot, left, right = values[place], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < place:
            low = left
        if place < left:
            high = right
    return values[place]


def set_price_limits(MergedBook book not None, str lp not None, limits, bint disabled):
    """Take an LP's `Limits`, and whether an operator has turned it off."""
    cdef Source* source = book.source_named(lp)
    cdef tuple ratios = None
    if limits.max_spread or limits.max_deviation:
        ratios = Ratio(limits.max_spread), Ratio(limits.max_deviation)
        book.judges_prices = True
        Py_INCREF(ratios)
    Py_XDECREF(source.price_limits)
    source.price_limits = NULL if ratios is None else <PyObject*>ratios
    source.disabled = disabled


def price_holds(MergedBook book not None, str lp not None):
    return book.source_named(lp).price_holds


# The same rules, for one `Standing` at a time.

def is_wide(standing, max_spread):
    return spread_is_over(standing.bid or 0, standing.offer or 0, Ratio(max_spread))


def is_off_market(standing, median, max_deviation):
    return deviates(standing.bid or 0, standing.offer or 0, median or 0, Ratio(max_deviation))


def quadruple_median(standings):
    mids = array("Q", [each.bid + each.offer for each in standings if each.bid and each.offer])
    return twice_the_median(<uint64_t*><uintptr_t>mids.buffer_info()[0], len(mids)) or None
