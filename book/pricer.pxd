cimport cython
from libc.stdint cimport int32_t, int64_t

from book.legs cimport PricedLeg
from book.merged cimport MergedBook
from book.selection cimport Selection

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(void* item) noexcept


@cython.final
@cython.no_gc
cdef class PricedAmount:
    cdef readonly int64_t vwap
    cdef readonly int64_t worst
    cdef readonly tuple legs


cdef class AmountPricer:
    cdef readonly MergedBook book
    cdef readonly tuple amounts
    cdef readonly list fills
    cdef int32_t date
    cdef Selection selection
    cdef bint anonymous
    cdef bint with_legs
    cdef list whole_legs  # of the walk that is under way

    cpdef bint refresh(self) except -1
    cdef int64_t recv_ns(self) except? -1
    cdef bint set_fills(self, int side, list fills) except -1
    cdef bint set_date(self, int32_t date) except -1
    cdef list sweeps(self, int side)
    cdef list tickets(self)
    cdef tuple legs_for(self, int64_t amount, Py_ssize_t last)
    cdef PricedLeg leg(self, Py_ssize_t index, int64_t size)


cdef inline PricedAmount priced(int64_t vwap, int64_t worst, tuple legs):
    cdef PricedAmount fill = PricedAmount.__new__(PricedAmount)
    fill.vwap, fill.worst, fill.legs = vwap, worst, legs
    # Legs make no cycle, and many bands have so many that collecting them would be a long turn.
    PyObject_GC_UnTrack(<void*>legs)
    return fill
