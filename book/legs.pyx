"""What a price says of the real entries behind it. These are copies, and outlast the entries."""

cimport cython
from cpython.ref cimport PyObject

from book.fixed cimport int128
from book.ladder cimport Entry
from book.lp cimport Lp, compare_bytes, compare_lps
from book.merged cimport ref_of

cdef Lp NAMELESS = Lp("")


@cython.final
@cython.no_gc
cdef class PricedLeg:
    """How much to take from one entry. For an anonymous audience it has no `lp` or `ref`.

    It has a `symbol` where the price that it is part of is for another pair.
    """


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class RowDetail:
    """Which quote a row is. A time of 0 is not known. A derived row has `legs`."""


cdef inline int compare(int128 a, int128 b) noexcept:
    return (a > b) - (a < b)


cdef inline int compare_leg(PricedLeg a, PricedLeg b) noexcept:
    return (
        compare(a.price, b.price) or compare(a.size, b.size) or compare_bytes(a.ref, b.ref)
        or compare(a.lp is None, b.lp is None) or compare_lps(<PyObject*>a.lp, <PyObject*>b.lp)
        or compare_bytes(a.symbol or b"", b.symbol or b"")
    )


cdef int compare_legs(tuple a, tuple b) noexcept:
    cdef Py_ssize_t index
    cdef int order = compare(len(a), len(b))
    for index in range(len(a)):
        order = order or compare_leg(<PricedLeg>a[index], <PricedLeg>b[index])
    return order


cdef int compare_details(PyObject* left, PyObject* right) noexcept:
    cdef RowDetail a = <RowDetail>left, b = <RowDetail>right
    return (
        compare(a.min_size, b.min_size) or compare_bytes(a.ref, b.ref)
        or compare(a.recv_ns, b.recv_ns) or compare(a.sent_ns, b.sent_ns)
        or compare_legs(a.legs, b.legs)
    )


cdef RowDetail detail_of(Entry* entry, bint anonymous):
    """How a venue writes its times can give it away, as its ids can."""
    cdef RowDetail detail = RowDetail.__new__(RowDetail)
    detail.ref = b"" if anonymous else ref_of(entry)
    detail.sent_ns = 0 if anonymous else entry.sent_ns
    detail.min_size, detail.recv_ns, detail.legs = entry.quote.min_size, entry.recv_ns, ()
    return detail


cdef PyObject* lp_in_row(Entry* entry, bint anonymous) noexcept:
    """Rows that can be told apart must not give away the order of their LPs' names."""
    return <PyObject*>NAMELESS if anonymous else entry.quote.source.lp
