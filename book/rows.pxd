"""Arrays of a view's rows."""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.ref cimport Py_XDECREF, Py_XINCREF, PyObject
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memmove

from book.fixed cimport int128
from book.ladder cimport rank_at_price
from book.legs cimport compare_details
from book.lp cimport compare_lps


cdef extern from "<stdlib.h>":
    # Declared here because the comparisons read Python objects, and so keep the GIL.
    void qsort(void* base, size_t count, size_t size, int (*)(const void*, const void*) noexcept)

cdef struct ViewRow:
    int128 size
    int64_t price
    int32_t count
    bint synthetic  # some or all of it is made from two legs
    PyObject* lp  # owned; NULL in an aggregated row
    PyObject* detail  # owned; a RowDetail in a view of entries
    uint64_t id  # these two are `book.row_ids`'s
    uint64_t serial

cdef struct Rows:
    ViewRow* rows
    Py_ssize_t count
    Py_ssize_t capacity


cdef inline int reserve(Rows* rows, Py_ssize_t count) except -1:
    cdef ViewRow* grown
    if count > rows.capacity:
        grown = <ViewRow*>PyMem_Realloc(rows.rows, (count + count // 2 + 4) * sizeof(ViewRow))
        if not grown:
            raise MemoryError
        rows.rows, rows.capacity = grown, count + count // 2 + 4
    return 0


cdef inline int append(
    Rows* rows, int64_t price, int128 size, int64_t count, PyObject* lp, PyObject* detail,
    bint synthetic,
) except -1:
    reserve(rows, rows.count + 1)
    Py_XINCREF(lp)
    Py_XINCREF(detail)
    rows.rows[rows.count] = ViewRow(size, price, <int32_t>count, synthetic, lp, detail, 0, 0)
    rows.count += 1
    return 0


cdef inline int extend(Rows* rows, ViewRow* first, ViewRow* end) except -1:
    reserve(rows, rows.count + (end - first))
    while first != end:
        Py_XINCREF(first.lp)
        Py_XINCREF(first.detail)
        rows.rows[rows.count] = first[0]
        rows.count += 1
        first += 1
    return 0


cdef inline void truncate(Rows* rows, Py_ssize_t count) noexcept:
    while rows.count > count:
        rows.count -= 1
        Py_XDECREF(rows.rows[rows.count].lp)
        Py_XDECREF(rows.rows[rows.count].detail)


cdef inline void release(Rows* rows) noexcept:
    truncate(rows, 0)
    PyMem_Free(rows.rows)


cdef inline int splice(Rows* rows, Py_ssize_t first, Py_ssize_t end, Rows* new) except -1:
    """Move the new rows into the place of those from `first` to `end`."""
    cdef Py_ssize_t index, growth = new.count - (end - first)
    reserve(rows, rows.count + growth)
    for index in range(first, end):
        Py_XDECREF(rows.rows[index].lp)
        Py_XDECREF(rows.rows[index].detail)
    if growth:
        memmove(rows.rows + end + growth, rows.rows + end, (rows.count - end) * sizeof(ViewRow))
    for index in range(new.count):
        rows.rows[first + index] = new.rows[index]
    rows.count += growth
    new.count = 0
    return 0


cdef inline Py_ssize_t rows_above(Rows* rows, int side, int64_t rank) noexcept:
    """Return how many rows have a better price."""
    cdef Py_ssize_t low = 0, high = rows.count, middle
    while low < high:
        middle = (low + high) >> 1
        if rank_at_price(rows.rows[middle].price, side) > rank:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline ViewRow* past_price(ViewRow* row, ViewRow* end, int64_t price) noexcept:
    while row != end and row.price == price:
        row += 1
    return row


cdef inline int order_at_price(const ViewRow* a, const ViewRow* b, bint anonymous) noexcept:
    """Larger size first, then real before synthetic, and then by the LP's name."""
    if a.size != b.size:
        return -1 if a.size > b.size else 1
    return (
        a.synthetic - b.synthetic
        or (0 if anonymous else compare_lps(a.lp, b.lp))
        or (compare_details(a.detail, b.detail) if a.detail != b.detail else 0)
    )


cdef inline int larger_then_by_name(const void* left, const void* right) noexcept:
    return order_at_price(<const ViewRow*>left, <const ViewRow*>right, False)


cdef inline void sort_level(Rows* rows, Py_ssize_t first) noexcept:
    """Put the rows from `first` on, which have one price, in order."""
    if rows.count - first > 1:
        qsort(rows.rows + first, rows.count - first, sizeof(ViewRow), larger_then_by_name)
