cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from book.ladder cimport Entry
from book.lp cimport Lp
from book.merged cimport MergedBook


@cython.final
@cython.no_gc
cdef class PricedLeg:
    cdef readonly int64_t price
    cdef readonly int64_t size
    cdef readonly Lp lp
    cdef readonly bytes ref


@cython.final
@cython.no_gc
cdef class PricedAmount:
    cdef readonly int64_t vwap
    cdef readonly int64_t worst
    cdef readonly tuple legs


@cython.final
cdef class AmountPricer:
    cdef readonly MergedBook book
    cdef readonly tuple amounts
    cdef readonly list fills
    cdef int32_t date
    cdef frozenset lps
    cdef bint anonymous
    cdef bint with_legs
    cdef uint64_t[2] seen
    cdef int64_t[2] floors
    # The walk that is under way.
    cdef int side
    cdef Py_ssize_t levels_read
    cdef Py_ssize_t count
    cdef list whole_legs

    cpdef bint refresh(self) except -1
    cdef list sweeps(self)
    cdef list tickets(self)
    cdef tuple legs_for(self, int64_t amount, Py_ssize_t last)
    cdef PricedLeg leg(self, Py_ssize_t index, int64_t size)
    cdef Entry* entry_at(self, Py_ssize_t index) except? NULL
