"""Views: the rows that one kind of request sees of a merged book.

A refresh costs what changed. The ladder says at which prices that was, and only those are read
again, with the end of the view if its depth or size now cuts it elsewhere.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, uint64_t

from book.fixed cimport int128
from book.ladder cimport (
    BID,
    OFFER,
    REMEMBERED_CHANGES,
    Entry,
    Ladder,
    Level,
    changed_ranks,
    first_rung_from,
    ladder_sort,
    level_at,
    never_read,
    rank_at_price,
)
from book.lp cimport Lp, is_covered
from book.merged cimport MergedBook
from book.row_ids cimport RowIds
from book.rows cimport (
    Rows,
    ViewRow,
    append,
    extend,
    order_at_price,
    past_price,
    qsort,
    release,
    rows_above,
    splice,
    truncate,
)
from book.table cimport mix

STATES = ("empty", "one_sided", "crossed", "locked", "ok")

cdef struct SizeCount:
    int64_t size
    Py_ssize_t seen


cdef int larger_then_by_name(const void* left, const void* right) noexcept:
    return order_at_price(<const ViewRow*>left, <const ViewRow*>right, False)


cdef inline bint same_rows(ViewRow* a, ViewRow* b, Py_ssize_t count, bint anonymous) noexcept:
    cdef Py_ssize_t index
    for index in range(count):
        if a[index].price != b[index].price or a[index].count != b[index].count:
            return False
        if order_at_price(a + index, b + index, anonymous):
            return False
    return True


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
                if entry.age > newest and is_covered(entry.quote.source.lp, lps):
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
        cdef int side
        spec.check(book.key.kind)
        self.book = book
        self.aggregated = spec.aggregated
        self.depth = spec.depth
        self.size = spec.size
        self.lps = spec.lps
        self.uncross = spec.uncross
        self.anonymous = spec.anonymous
        for side in range(2):
            self.windows[side] = Window(never_read(&book.ladders[side]), INT64_MIN, INT64_MAX, 0)
        self.refresh()

    def __dealloc__(self):
        cdef int side
        for side in range(2):
            release(&self.sides[side])
            release(&self.gone[side])
            release(&self.came[side])
        release(&self.draft)

    def track_changes(self):
        """Keep what each change from now on was, in `gone` and `came`."""
        self.tracking = True

    cdef int number_rows(self) except -1:
        """Give every row an id, and keep that up from now on."""
        if self.aggregated:
            raise ValueError("an aggregated row is no entry, and has no id")
        if self.ids is None:
            self.tracking, self.ids = True, RowIds(self.anonymous)
            self.ids.start_afresh(self.sides)
        return 0

    cpdef bint refresh(self) except -1:
        """Read the book again, and return whether the view changed."""
        cdef int date = self.book.date if self.book.shown_with_date else 0
        ladder_sort(&self.book.ladders[BID])
        ladder_sort(&self.book.ladders[OFFER])
        self.changed = False
        self.refresh_side(BID)
        self.refresh_side(OFFER)
        if not self.sides[0].count and not self.sides[1].count:
            date = 0
        if date != self.date:
            self.begin_change()
        if not self.changed:
            return False
        if self.ids is not None and date != self.date:
            # A Change in FIX cannot take a value date away, so a roll replaces every entry.
            self.ids.start_afresh(self.sides)
        elif self.ids is not None:
            self.ids.follow(self.sides, self.gone, self.came)
        self.date, self.recv_ns = date, self.book.recv_ns
        self.version += 1
        return True

    cdef int refresh_side(self, int side) except -1:
        cdef Ladder* ladder = &self.book.ladders[side]
        cdef Window* window = &self.windows[side]
        cdef int64_t[REMEMBERED_CHANGES] ranks
        cdef int64_t old_floor = window.floor, top = window.crossed_floor, low
        cdef int index, count = changed_ranks(ladder, window.seen, old_floor, ranks)
        window.seen = ladder.changes
        if self.uncross:
            window.crossed = mark_crossed(self.book, side, self.lps)
            window.crossed_floor = INT64_MAX
            if window.crossed:
                window.crossed_floor = ladder.rungs[ladder.count - window.crossed].rank
            top = min(top, window.crossed_floor)
        if not count and top == INT64_MAX:
            return 0
        window.floor = self.find_floor(side)
        if count < 0 or (self.book.single_ticket and self.depth):
            return self.sync(side, INT64_MAX, INT64_MIN)
        # From the best price down: what is or was crossed, what changed, and where the end moved.
        low = max(old_floor, window.floor)
        if top != INT64_MAX:
            self.sync(side, INT64_MAX, top)
        for index in range(count):
            if low <= ranks[index] < top:
                self.sync(side, ranks[index], ranks[index])
        if window.floor != old_floor:
            self.sync(side, min(low, top) - 1, INT64_MIN)
        return 0

    cdef int64_t find_floor(self, int side) except? -1:
        """Return the rank at which the depth or size is reached, if it is."""
        cdef Ladder* ladder = &self.book.ladders[side]
        cdef Py_ssize_t depth, prices = 0, crossed = self.windows[side].crossed
        cdef int64_t count = 0
        cdef int128 size = 0
        if self.book.single_ticket or not (self.depth or self.size):
            return INT64_MIN
        if self.depth and self.lps is None and not crossed:
            depth = ladder.count - self.depth
            return ladder.rungs[depth].rank if depth >= 0 else INT64_MIN
        for depth in range(ladder.count):
            size += self.total(level_at(ladder, depth), depth < crossed, &count)
            prices += count != 0
            if prices == self.depth if self.depth else size >= self.size:
                return ladder.rungs[ladder.count - 1 - depth].rank
        return INT64_MIN

    cdef int sync(self, int side, int64_t high, int64_t low) except -1:
        """Bring the rows from one rank down to another up to date."""
        cdef Ladder* ladder = &self.book.ladders[side]
        cdef Rows* rows = &self.sides[side]
        cdef Window* window = &self.windows[side]
        cdef Py_ssize_t rung = ladder.count
        if high != INT64_MAX:
            rung = first_rung_from(ladder, high + 1)
        truncate(&self.draft, 0)
        while rung and ladder.rungs[rung - 1].rank >= max(low, window.floor):
            rung -= 1
            self.draft_level(ladder.rungs[rung].level, rung >= ladder.count - window.crossed)
        if self.book.single_ticket and self.depth:
            keep_best_of_each_size(&self.draft, self.depth)
        return self.replace(
            side, rows_above(rows, side, high),
            rows.count if low == INT64_MIN else rows_above(rows, side, low - 1),
        )

    cdef inline bint keeps(self, Entry* entry, Level* level, bint crossed) except -1:
        if crossed and entry.age < level.crossed_at:
            return False
        if self.book.single_ticket and self.size and entry.quote.size > self.size:
            return False
        return is_covered(entry.quote.source.lp, self.lps)

    cdef inline int128 total(self, Level* level, bint crossed, int64_t* count) except -1:
        """Add up the entries of a level that this view keeps."""
        cdef Entry* entry = level.first
        cdef int128 size = 0
        if self.lps is None and not crossed:
            count[0] = level.count
            return level.size
        count[0] = 0
        while entry:
            if self.keeps(entry, level, crossed):
                size += entry.quote.size
                count[0] += 1
            entry = entry.level_next
        return size

    cdef int draft_level(self, Level* level, bint crossed) except -1:
        cdef Py_ssize_t first = self.draft.count
        cdef Entry* entry = level.first
        cdef int64_t count = 0
        cdef int128 size
        if self.aggregated:
            size = self.total(level, crossed, &count)
            return append(&self.draft, level.price, size, count, NULL) if count else 0
        while entry:
            if self.keeps(entry, level, crossed):
                append(&self.draft, level.price, entry.quote.size, 1, entry.quote.source.lp)
            entry = entry.level_next
        count = self.draft.count - first
        if count > 1:
            qsort(self.draft.rows + first, count, sizeof(ViewRow), larger_then_by_name)
        return 0

    cdef int replace(self, int side, Py_ssize_t first, Py_ssize_t end) except -1:
        """Put the draft in the place of some rows, if it differs from them."""
        cdef ViewRow* old = self.sides[side].rows + first
        cdef ViewRow* old_end = self.sides[side].rows + end
        cdef ViewRow* new = self.draft.rows
        cdef ViewRow* new_end = self.draft.rows + self.draft.count
        cdef ViewRow* old_next
        cdef ViewRow* new_next
        cdef Py_ssize_t index, count = self.draft.count
        cdef int64_t price
        if end - first == count and same_rows(old, new, count, self.anonymous):
            return 0
        self.begin_change()
        while self.tracking and (old != old_end or new != new_end):
            price = old.price if old != old_end else new.price
            if new != new_end and rank_at_price(new.price, side) > rank_at_price(price, side):
                price = new.price
            old_next, new_next = past_price(old, old_end, price), past_price(new, new_end, price)
            count = new_next - new
            if old_next - old == count and same_rows(old, new, count, self.anonymous):
                for index in range(count):
                    new[index].id, new[index].serial = old[index].id, old[index].serial
            else:
                extend(&self.gone[side], old, old_next)
                extend(&self.came[side], new, new_next)
            old, new = old_next, new_next
        return splice(&self.sides[side], first, end, &self.draft)

    cdef void begin_change(self) noexcept:
        cdef int side
        if not self.changed:
            self.changed = True
            for side in range(2):
                truncate(&self.gone[side], 0)
                truncate(&self.came[side], 0)

    cdef State state_of_rows(self) noexcept:
        if not self.sides[0].count or not self.sides[1].count:
            return ONE_SIDED if self.sides[0].count or self.sides[1].count else EMPTY
        cdef int64_t spread = self.sides[1].rows[0].price - self.sides[0].rows[0].price
        return OK if spread > 0 else LOCKED if spread == 0 else CROSSED

    @property
    def state(self):
        return STATES[self.state_of_rows()]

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
