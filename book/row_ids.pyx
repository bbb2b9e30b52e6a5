"""Ids for the rows of a by-LP view. A row keeps its id while its LP changes its price or size.

An id is never given to another row, so the ids of any two states of a view tell how to get from
one to the other. A row's `serial` says when it last changed.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint64_t

from book.ladder cimport rank_at_price
from book.lp cimport compare_lps
from book.rows cimport Rows, ViewRow, order_at_price, qsort, rows_above

cdef struct Candidate:
    # A row that has gone or come. An id passes between two with the same LP and price.
    PyObject* lp
    bint synthetic
    int64_t price
    uint64_t serial
    ViewRow* row  # NULL once it is matched


cdef inline Candidate candidate(ViewRow* row, bint anonymous) noexcept:
    cdef Candidate made = Candidate(row.lp, row.synthetic, row.price, row.serial, row)
    if anonymous:
        made.lp = NULL
    return made


cdef inline int compare_keys(const Candidate* a, const Candidate* b) noexcept:
    cdef int order = compare_lps(a.lp, b.lp) or a.synthetic - b.synthetic
    return order or (a.price > b.price) - (a.price < b.price)


cdef int by_key_then_serial(const void* left, const void* right) noexcept:
    cdef const Candidate* a = <const Candidate*>left
    cdef const Candidate* b = <const Candidate*>right
    return compare_keys(a, b) or (a.serial > b.serial) - (a.serial < b.serial)


cdef inline Py_ssize_t drop_matched(Candidate* candidates, Py_ssize_t count) noexcept:
    """Keep those that are left, to be matched at any price, and return how many they are."""
    cdef Py_ssize_t index, kept = 0
    for index in range(count):
        if candidates[index].row:
            candidates[kept] = candidates[index]
            candidates[kept].price = 0
            kept += 1
    return kept


cdef void pair_off(Candidate* old, Py_ssize_t olds, Candidate* new, Py_ssize_t news) noexcept:
    cdef Py_ssize_t at_old = 0, at_new = 0
    cdef int order
    if olds > 1:
        qsort(old, olds, sizeof(Candidate), by_key_then_serial)
    if news > 1:
        qsort(new, news, sizeof(Candidate), by_key_then_serial)
    while at_old < olds and at_new < news:
        order = compare_keys(old + at_old, new + at_new)
        if not order:
            new[at_new].row.id = old[at_old].row.id
            new[at_new].row = old[at_old].row = NULL
        at_old += order <= 0
        at_new += order >= 0


@cython.final
cdef class RowIds:
    def __cinit__(self, bint anonymous):
        self.anonymous = anonymous

    cdef void start_afresh(self, Rows* sides) noexcept:
        cdef Py_ssize_t side, index
        for side in range(2):
            for index in range(sides[side].count):
                self.last_id += 1
                self.last_serial += 1
                sides[side].rows[index].id = self.last_id
                sides[side].rows[index].serial = self.last_serial

    cdef int follow(self, Rows* sides, Rows* gone, Rows* came) except -1:
        """Number the rows that came, both there and in the sides."""
        cdef Py_ssize_t index, place = 0
        cdef ViewRow* row
        cdef int side
        for side in range(2):
            if came[side].count:
                self.pass_on(&gone[side], &came[side], side)
            for index in range(came[side].count):
                row = &came[side].rows[index]
                if not row.id:
                    self.last_id += 1
                    row.id = self.last_id
                place += 1
                if not index or (row - 1).price != row.price:
                    place = rows_above(&sides[side], side, rank_at_price(row.price, side))
                sides[side].rows[place].id, sides[side].rows[place].serial = row.id, row.serial
        return 0

    cdef int pass_on(self, Rows* gone, Rows* came, int side) except -1:
        """Pass ids on within an LP's side: to the same row, one at the same price, or the next."""
        cdef size_t room = (gone.count + came.count) * sizeof(Candidate)
        cdef Candidate* old = <Candidate*>PyMem_Malloc(room)
        if not old:
            raise MemoryError
        cdef Candidate* new = old + gone.count
        cdef Py_ssize_t at_old = 0, at_new = 0, olds = 0, news = 0
        cdef ViewRow* was
        cdef ViewRow* row
        cdef int order
        while at_old < gone.count or at_new < came.count:
            was, row = gone.rows + at_old, came.rows + at_new
            if at_old == gone.count or at_new == came.count:
                order = 1 if at_old == gone.count else -1
            elif was.price != row.price:
                order = 1 if rank_at_price(row.price - was.price, side) > 0 else -1
            else:
                order = order_at_price(was, row, self.anonymous)
            if order < 0:
                old[olds] = candidate(was, self.anonymous)
                olds += 1
            elif order > 0:
                self.last_serial += 1
                row.serial = self.last_serial
                new[news] = candidate(row, self.anonymous)
                news += 1
            else:
                row.id, row.serial = was.id, was.serial
            at_old += order <= 0
            at_new += order >= 0
        pair_off(old, olds, new, news)
        pair_off(old, drop_matched(old, olds), new, drop_matched(new, news))
        PyMem_Free(old)
        return 0
