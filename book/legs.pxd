cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t

from book.fixed cimport int128
from book.ladder cimport Entry
from book.lp cimport Lp
from book.merged cimport ref_of


@cython.final
@cython.no_gc
cdef class PricedLeg:
    cdef readonly int64_t price
    cdef readonly int64_t size
    cdef readonly Lp lp
    cdef readonly bytes ref
    cdef readonly bytes symbol
    cdef readonly int side


@cython.final
@cython.no_gc
cdef class RowDetail:
    cdef bytes ref
    cdef int128 min_size
    cdef int64_t sent_ns
    cdef int64_t recv_ns
    cdef tuple legs


cdef int compare_legs(tuple a, tuple b) noexcept
cdef int compare_details(PyObject* a, PyObject* b) noexcept
cdef RowDetail detail_of(Entry* entry, bint anonymous)
cdef PyObject* lp_in_row(Entry* entry, bint anonymous) noexcept


cdef inline PricedLeg leg_of(Entry* entry, int64_t size, bint anonymous):
    cdef PricedLeg leg = PricedLeg.__new__(PricedLeg)
    leg.price, leg.size, leg.side, leg.ref = entry.quote.price, size, entry.quote.side, b""
    # A venue's ids go with the names: their form alone can give the LP away.
    if not anonymous:
        leg.lp, leg.ref = <Lp>entry.quote.source.lp, ref_of(entry)
    return leg
