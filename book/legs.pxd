cimport cython
from cpython.ref cimport Py_XDECREF, Py_XINCREF, PyObject
from libc.stdint cimport int64_t

from book.fixed cimport int128
from book.ladder cimport Entry
from book.merged cimport ref_of

cdef struct Order:
    # How much to take from one entry. It owns its objects, and any of them can be NULL.
    int64_t price
    int64_t size
    PyObject* lp
    PyObject* ref
    PyObject* symbol  # where the price that it is part of is for another pair
    int side


@cython.final
@cython.no_gc
cdef class PricedLeg:
    cdef Order order


@cython.final
@cython.no_gc
cdef class RowDetail:
    cdef bytes ref
    cdef int128 min_size
    cdef int64_t sent_ns
    cdef int64_t recv_ns
    cdef int leg_count
    cdef Order[2] legs  # in place, since a deep view spends its time fetching what is scattered


cdef int compare_legs(tuple a, tuple b) noexcept
cdef int compare_details(PyObject* a, PyObject* b) noexcept
cdef RowDetail detail_of(Entry* entry, bint anonymous)
cdef PyObject* lp_in_row(Entry* entry, bint anonymous) noexcept


cdef inline int fill_order(
    Order* order, Entry* entry, int64_t size, bytes symbol, bint anonymous
) except -1:
    """Fill in an order that is blank."""
    cdef bytes ref
    order.price, order.size, order.side = entry.quote.price, size, entry.quote.side
    if symbol is not None:
        order.symbol = owned(<PyObject*>symbol)
    # A venue's ids go with the names: their form alone can give the LP away.
    if not anonymous:
        ref = ref_of(entry)
        order.lp, order.ref = owned(entry.quote.source.lp), owned(<PyObject*>ref)
    return 0


cdef inline void release_order(Order* order) noexcept:
    Py_XDECREF(order.lp)
    Py_XDECREF(order.ref)
    Py_XDECREF(order.symbol)


cdef inline PyObject* owned(PyObject* item) noexcept:
    Py_XINCREF(item)
    return item


cdef inline bytes text_or_empty(PyObject* text):
    return <bytes>text if text else b""


cdef inline PricedLeg leg_of(Entry* entry, int64_t size, bytes symbol, bint anonymous):
    cdef PricedLeg leg = PricedLeg.__new__(PricedLeg)
    fill_order(&leg.order, entry, size, symbol, anonymous)
    return leg
