cimport cython
from libc.stdint cimport int64_t

from book.fixed cimport MAX_SCALED, int128
from book.ladder cimport Entry
from book.selection cimport Selection

# An amount that passes between legs is a price times a size, so it has 17 decimals. The unit of
# a *fine* amount is the last of those.
cdef extern from *:
    """
    #define FXAGG_FINE ((__int128)1000000000)
    #define FXAGG_MAX_FINE ((__int128)FXAGG_MAX_SCALED * FXAGG_MAX_SCALED)
    #define FXAGG_MAX_ROW_SIZE (FXAGG_FINE * FXAGG_FINE * FXAGG_FINE)
    """
    const int128 FINE "FXAGG_FINE"  # fine units in one of a size, and also a price of 1
    const int128 MAX_FINE "FXAGG_MAX_FINE"  # two of these can be added up
    const int128 MAX_ROW_SIZE "FXAGG_MAX_ROW_SIZE"  # the most that the encoders can write

cdef struct Slice:
    # One row of a path: an entry of each leg, and how much passes between them.
    int128 through  # fine, in the currency that the first leg leads to
    int64_t price
    Entry* first
    Entry* second  # NULL in a path of one leg

cdef struct Total:
    # A sum of slices' sizes. Those at one price of the leg are added up before they are rounded.
    int128 size
    int128 run
    int64_t price


@cython.final
@cython.no_gc_clear
cdef class PathLeg:
    cdef Selection selection
    cdef bytes symbol
    cdef bint inverted
    cdef bint through_is_base  # the currency that passes between the legs is this pair's base
    cdef bint next_day


@cython.final
@cython.no_gc_clear
cdef class Path:
    cdef PathLeg first
    cdef PathLeg second
    cdef bint single_ticket
    # The walk that is under way.
    cdef int side
    cdef Slice* slices
    cdef Py_ssize_t count
    cdef Py_ssize_t capacity
    cdef int64_t bound  # no slice that is still to be made has a higher rank
    cdef bint exhausted
    cdef Py_ssize_t at_first
    cdef int128 first_used
    cdef Py_ssize_t at_second
    cdef Py_ssize_t best_second  # the best that is not used up
    cdef int128* seconds_used
    cdef Py_ssize_t seconds_known
    cdef Py_ssize_t seconds_capacity

    cdef bint is_outdated(self, int side) except -1
    cdef int64_t recv_ns(self) except? -1
    cdef int begin(self, int side) except -1
    cdef Slice* slice_at(self, Py_ssize_t index) except? NULL
    cdef int step(self) except -1
    cdef int pair_for_sweeping(self, Entry* first) except -1
    cdef int pair_as_tickets(self, Entry* first) except -1
    cdef int128 left_of_second(self, Py_ssize_t index, Entry* entry) except -1
    cdef int add(self, Entry* first, Entry* second, int128 through, int128 price) except -1
    cdef int128 price_of(self, Entry* first, Entry* second) noexcept
    cdef int128 size_of(self, int128 through, int64_t leg_price, bint in_term) noexcept
    cdef int128 min_size_of(self, Slice* slice) noexcept
    cdef void count_in(self, Total* total, Slice* slice, bint in_term) noexcept
    cdef int128 sum_of(self, Total* total, bint in_term) noexcept


cdef inline int128 worth(int64_t size, int64_t price, bint in_base) noexcept:
    """Return a size of a pair as a fine amount, of its base currency or of its term currency."""
    return size * FINE if in_base else <int128>size * price


cdef inline int128 size_for(int128 amount, int64_t price, bint in_base) noexcept:
    """The other way, rounded down."""
    return amount // FINE if in_base else amount // price


cdef inline bint is_in_range(int128 price) noexcept:
    return 0 < price <= MAX_SCALED
