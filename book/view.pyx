"""Views: the rows that one kind of request sees of a merged book."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from cpython.ref cimport Py_XDECREF, Py_XINCREF, PyObject
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcmp

from book.fixed cimport int128
from book.ladder cimport BID, OFFER, Entry, Ladder, Level, ladder_sort, level_at
from book.lp cimport Lp
from book.merged cimport MergedBook
from book.table cimport mix


cdef extern from "<stdlib.h>":
    # Declared here because the comparison reads Python objects, and so keeps the GIL.
    void qsort(void* base, size_t count, size_t size, int (*)(const void*, const void*) noexcept)

cdef struct SizeCount:
    int64_t size
    Py_ssize_t seen


cdef inline int append(Rows* rows, int64_t price, int128 size, int64_t n, PyObject* lp) except -1:
    cdef ViewRow* grown
    if rows.count == rows.capacity:
        grown = <ViewRow*>PyMem_Realloc(rows.rows, (rows.capacity * 2 + 8) * sizeof(ViewRow))
        if not grown:
            raise MemoryError
        rows.rows = grown
        rows.capacity = rows.capacity * 2 + 8
    Py_XINCREF(lp)
    rows.rows[rows.count] = ViewRow(size, price, n, lp)
    rows.count += 1
    return 0


cdef inline void truncate(Rows* rows, Py_ssize_t count) noexcept:
    while rows.count > count:
        rows.count -= 1
        Py_XDECREF(rows.rows[rows.count].lp)


cdef void release(Rows* rows) noexcept:
    truncate(rows, 0)
    PyMem_Free(rows.rows)


cdef int larger_then_by_name(const void* left, const void* right) noexcept:
    cdef const ViewRow* a = <const ViewRow*>left
    cdef const ViewRow* b = <const ViewRow*>right
    if a.size != b.size:
        return -1 if a.size > b.size else 1
    return compare_names((<Lp>a.lp).utf8, (<Lp>b.lp).utf8)


cdef inline int compare_names(bytes a, bytes b) noexcept:
    return memcmp(<char*>a, <char*>b, min(len(a), len(b))) or (len(a) > len(b)) - (len(a) < len(b))


cdef inline bint same_rows(Rows* left, Rows* right, bint anonymous) except -1:
    cdef Py_ssize_t index
    cdef ViewRow* a
    cdef ViewRow* b
    if left.count != right.count:
        return False
    for index in range(left.count):
        a, b = &left.rows[index], &right.rows[index]
        if a.price != b.price or a.size != b.size or a.count != b.count:
            return False
        if a.lp != b.lp and not anonymous and (<Lp>a.lp).name != (<Lp>b.lp).name:
            return False
    return True


cdef inline bint wanted(frozenset lps, Entry* entry) except -1:
    if lps is None:
        return True
    return (<Lp>entry.quote.source.lp).name in lps or (<Lp>entry.quote.source.lp).feed in lps


cdef inline bint crosses(Level* level, int side, Level* opposite) noexcept:
    return level.price > opposite.price if side == BID else level.price < opposite.price


cdef Py_ssize_t mark_crossed(MergedBook book, int side, frozenset lps) except -1:
    """Note on each crossed level its newest opponent, and return how many levels those are."""
    cdef Ladder* ours = &book.ladders[side]
    cdef Ladder* theirs = &book.ladders[1 - side]
    cdef Py_ssize_t depth, crossed = 0, opposite = 0
    cdef uint64_t newest = 0
    cdef Entry* entry
    if theirs.count:
        while crossed < ours.count and crosses(level_at(ours, crossed), side, level_at(theirs, 0)):
            crossed += 1
    for depth in range(crossed - 1, -1, -1):
        while opposite < theirs.count and crosses(
            level_at(ours, depth), side, level_at(theirs, opposite)
        ):
            entry = level_at(theirs, opposite).first
            while entry:
                if entry.age > newest and wanted(lps, entry):
                    newest = entry.age
                entry = entry.level_next
            opposite += 1
        level_at(ours, depth).crossed_at = newest
    return crossed


cdef int keep_best_of_each_size(Rows* rows, Py_ssize_t depth) except -1:
    cdef Py_ssize_t index, kept = 0
    cdef size_t slot, mask = 7
    while mask < <size_t>rows.count * 2:
        mask = mask * 2 + 1
    cdef SizeCount* tallies = <SizeCount*>PyMem_Calloc(mask + 1, sizeof(SizeCount))
    if not tallies:
        raise MemoryError
    for index in range(rows.count):
        slot = mix(0, <uint64_t>rows.rows[index].size) & mask
        while tallies[slot].seen and tallies[slot].size != rows.rows[index].size:
            slot = (slot + 1) & mask
        tallies[slot] = SizeCount(<int64_t>rows.rows[index].size, tallies[slot].seen + 1)
        if tallies[slot].seen <= depth:
            rows.rows[kept], rows.rows[index] = rows.rows[index], rows.rows[kept]
            kept += 1
    PyMem_Free(tallies)
    truncate(rows, kept)
    return 0


@cython.final
@cython.no_gc_clear
cdef class View:
    """The rows of a ViewSpec, as they stood at the last `refresh`."""

    def __cinit__(self, MergedBook book not None, spec):
        spec.check(book.key.kind)
        self.book = book
        self.aggregated = spec.aggregated
        self.depth = spec.depth
        self.size = spec.size
        self.lps = spec.lps
        self.uncross = spec.uncross
        self.anonymous = spec.anonymous
        self.refresh()

    def __dealloc__(self):
        release(&self.sides[0])
        release(&self.sides[1])
        release(&self.draft)

    cpdef bint refresh(self) except -1:
        """Read the book again, and return whether the view changed."""
        cdef bint changed = False
        cdef int side, date = self.book.date if self.book.shown_with_date else 0
        ladder_sort(&self.book.ladders[BID])
        ladder_sort(&self.book.ladders[OFFER])
        for side in range(2):
            truncate(&self.draft, 0)
            if self.book.single_ticket:
                self.draft_tickets(side)
            else:
                self.draft_sweepable(side)
            if not same_rows(&self.draft, &self.sides[side], self.anonymous):
                self.draft, self.sides[side] = self.sides[side], self.draft
                changed = True
        if not self.sides[0].count and not self.sides[1].count:
            date = 0
        if changed or date != self.date:
            self.date = date
            self.recv_ns = self.book.recv_ns
            return True
        return False

    cdef int draft_entries(self, Level* level, bint crossed) except -1:
        """Add a row for each of a level's entries that this view keeps."""
        cdef Py_ssize_t first = self.draft.count
        cdef Entry* entry = level.first
        while entry:
            if wanted(self.lps, entry) and not (crossed and entry.age < level.crossed_at):
                if not (self.book.single_ticket and self.size and entry.quote.size > self.size):
                    append(&self.draft, level.price, entry.quote.size, 1, entry.quote.source.lp)
            entry = entry.level_next
        if not self.aggregated and self.draft.count - first > 1:
            qsort(
                self.draft.rows + first, self.draft.count - first, sizeof(ViewRow),
                larger_then_by_name
            )
        return 0

    cdef int draft_sweepable(self, int side) except -1:
        cdef Ladder* ladder = &self.book.ladders[side]
        cdef Py_ssize_t crossed = mark_crossed(self.book, side, self.lps) if self.uncross else 0
        cdef Py_ssize_t depth, first, index, count, prices = 0
        cdef int128 size, total = 0
        cdef Level* level
        for depth in range(ladder.count):
            level = level_at(ladder, depth)
            if self.aggregated and self.lps is None and depth >= crossed:
                size = level.size
                append(&self.draft, level.price, size, level.count, NULL)
            else:
                first = self.draft.count
                self.draft_entries(level, depth < crossed)
                count = self.draft.count - first
                if not count:
                    continue
                size = 0
                for index in range(first, first + count):
                    size += self.draft.rows[index].size
                if self.aggregated:
                    truncate(&self.draft, first)
                    append(&self.draft, level.price, size, count, NULL)
            prices += 1
            total += size
            if prices == self.depth or (self.size and total >= self.size):
                break
        return 0

    cdef int draft_tickets(self, int side) except -1:
        cdef Ladder* ladder = &self.book.ladders[side]
        cdef Py_ssize_t crossed = mark_crossed(self.book, side, self.lps) if self.uncross else 0
        cdef Py_ssize_t depth
        for depth in range(ladder.count):
            self.draft_entries(level_at(ladder, depth), depth < crossed)
        if self.depth:
            keep_best_of_each_size(&self.draft, self.depth)
        return 0

    cdef str state_name(self):
        if not self.sides[0].count or not self.sides[1].count:
            return "one_sided" if self.sides[0].count or self.sides[1].count else "empty"
        cdef int64_t spread = self.sides[1].rows[0].price - self.sides[0].rows[0].price
        return "ok" if spread > 0 else "locked" if spread == 0 else "crossed"

    @property
    def state(self):
        return self.state_name()

    def rows(self, int side):
        """Return a side's rows, best first: price, size, and the entry count or LP name."""
        if side not in (BID, OFFER):
            raise ValueError("side is BID or OFFER")
        cdef Rows* rows = &self.sides[side]
        cdef ViewRow* row
        cdef Py_ssize_t index
        cdef list result = []
        for index in range(rows.count):
            row = &rows.rows[index]
            if row.lp:
                result.append((row.price, row.size, "" if self.anonymous else (<Lp>row.lp).name))
            else:
                result.append((row.price, row.size, row.count))
        return result
