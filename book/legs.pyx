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
    """An Order. For an anonymous audience it has no `lp` or `ref`."""

    def __dealloc__(self):
        release_order(&self.order)

    @property
    def price(self):
        return self.order.price

    @property
    def size(self):
        return self.order.size

    @property
    def side(self):
        return self.order.side

    @property
    def lp(self):
        return <Lp>self.order.lp if self.order.lp else None

    @property
    def ref(self):
        return text_or_empty(self.order.ref)

    @property
    def symbol(self):
        return text_or_empty(self.order.symbol)


@cython.final
@cython.no_gc
cdef class RowDetail:
    """Which quote a row is. A time of 0 is not known. A derived row has `legs`."""

    def __dealloc__(self):
        release_order(&self.legs[0])
        release_order(&self.legs[1])


cdef inline int compare(int128 a, int128 b) noexcept:
    return (a > b) - (a < b)


cdef inline int compare_texts(PyObject* a, PyObject* b) noexcept:
    return 0 if a == b else compare_bytes(text_or_empty(a), text_or_empty(b))


cdef inline int compare_orders(Order* a, Order* b) noexcept:
    return (
        compare(a.price, b.price) or compare(a.size, b.size) or compare_texts(a.ref, b.ref)
        or compare(a.lp == NULL, b.lp == NULL) or compare_lps(a.lp, b.lp)
        or compare_texts(a.symbol, b.symbol)
    )


cdef int compare_legs(tuple a, tuple b) noexcept:
    cdef Py_ssize_t index = 0
    cdef int order = compare(len(a), len(b))
    while not order and index < len(a):
        order = compare_orders(&(<PricedLeg>a[index]).order, &(<PricedLeg>b[index]).order)
        index += 1
    return order


cdef int compare_details(PyObject* left, PyObject* right) noexcept:
    cdef RowDetail a = <RowDetail>left, b = <RowDetail>right
    return (
        compare(a.min_size, b.min_size) or compare_bytes(a.ref, b.ref)
        or compare(a.recv_ns, b.recv_ns) or compare(a.sent_ns, b.sent_ns)
        or compare_orders(&a.legs[0], &b.legs[0]) or compare_orders(&a.legs[1], &b.legs[1])
    )


cdef RowDetail detail_of(Entry* entry, bint anonymous):
    """How a venue writes its times can give it away, as its ids can."""
    cdef RowDetail detail = RowDetail.__new__(RowDetail)
    detail.ref = b"" if anonymous else ref_of(entry)
    detail.sent_ns = 0 if anonymous else entry.sent_ns
    detail.min_size, detail.recv_ns = entry.quote.min_size, entry.recv_ns
    return detail


cdef PyObject* lp_in_row(Entry* entry, bint anonymous) noexcept:
    """Rows that can be told apart must not give away the order of their LPs' names."""
    return <PyObject*>NAMELESS if anonymous else entry.quote.source.lp
