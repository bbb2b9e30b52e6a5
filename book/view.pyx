"""Views: the rows that one kind of request sees of a merged book.

A refresh costs what changed. The ladder says at which prices that was, and only those are read
again, with the end of the view if its depth or size now cuts it elsewhere.
"""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.ref cimport PyObject
from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, uint64_t

from book.derived cimport DerivedBook
from book.derived_rows cimport draft_side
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
from book.legs cimport RowDetail, detail_of, lp_in_row
from book.lp cimport Lp
from book.merged cimport MergedBook
from book.row_ids cimport RowIds
from book.rows cimport (
    Rows,
    ViewRow,
    append,
    extend,
    order_at_price,
    past_price,
    release,
    rows_above,
    sort_level,
    splice,
    truncate,
)
from book.selection cimport Selection
from book.table cimport mix

STATES = ("empty", "one_sided", "crossed", "locked", "ok")

cdef struct SizeCount:
    int64_t size
    Py_ssize_t seen


cdef inline bint same_rows(ViewRow* a, ViewRow* b, Py_ssize_t count, bint anonymous) noexcept:
    cdef Py_ssize_t index
    for index in range(count):
        if a[index].price != b[index].price or a[index].count != b[index].count:
            return False
        if order_at_price(a + index, b + index, anonymous):
            return False
    return True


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
    """The rows of a ViewSpec, as they stood at the last `refresh`.

    With `derived`, the rows are made from that, and `book` is only there for its name.
    """

    def __cinit__(self, MergedBook book not None, spec, DerivedBook derived=None):
        self.read_from(book, spec, derived)
        self.refresh()

    def __dealloc__(self):
        cdef int side
        for side in range(2):
            release(&self.sides[side])
            release(&self.gone[side])
            release(&self.came[side])
        release(&self.draft)

    def read_from(self, MergedBook book not None, spec, DerivedBook derived=None):
        """Have the next `refresh` take other prices, as one more change to the same rows."""
        cdef int side
        spec.check(book.key.kind)
        row = spec.aggregated, spec.entries
        if (self.book is not None and row != (self.aggregated, self.entries)) or (
            derived is not None and row != (derived.aggregated, derived.entries)
        ):
            raise ValueError("a view has one kind of row")
        self.book, self.derived = book, derived
        self.aggregated, self.entries = spec.aggregated, spec.entries
        self.depth, self.size = spec.depth, spec.size
        self.uncross, self.anonymous = spec.uncross, spec.anonymous
        self.selection = Selection(book, spec)
        self.all_lps = self.selection.all_lps
        for side in range(2):
            self.windows[side] = Window(never_read(&book.ladders[side]), INT64_MIN, INT64_MAX, 0)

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
        cdef int date
        self.changed = False
        if self.derived is not None:
            date = self.refresh_derived()
        else:
            date = self.book.date if self.book.shown_with_date else 0
            if date and (self.selection.hides_others or self.book.mixes_dates):
                date = self.selection.date()
            ladder_sort(&self.book.ladders[BID])
            ladder_sort(&self.book.ladders[OFFER])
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
        self.date, self.last_date = date, date or self.last_date
        if self.derived is None and not self.selection.hides_others:
            self.recv_ns = self.book.recv_ns
        else:
            # An LP that has gone has taken its time with it.
            self.recv_ns = self.latest_recv_ns() or self.recv_ns
        self.version += 1
        return True

    cdef int64_t latest_recv_ns(self) except? -1:
        return self.selection.recv_ns() if self.derived is None else self.derived.recv_ns()

    cdef int refresh_derived(self) except -1:
        """Return the value date."""
        cdef int side, outdated = self.derived.outdated_sides()
        for side in range(2):
            if outdated >> side & 1:
                truncate(&self.draft, 0)
                draft_side(&self.draft, self.derived, side)
                self.replace(side, 0, self.sides[side].count)
        return self.derived.date

    cdef int refresh_side(self, int side) except -1:
        cdef Ladder* ladder = &self.book.ladders[side]
        cdef Window* window = &self.windows[side]
        cdef int64_t[REMEMBERED_CHANGES] ranks
        cdef int64_t old_floor = window.floor, top = window.crossed_floor, low
        cdef int index, count = changed_ranks(ladder, window.seen, old_floor, ranks)
        window.seen = ladder.changes
        if self.uncross:
            window.crossed = self.selection.mark_crossed(side)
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
        if self.depth and self.all_lps and not crossed:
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
        return self.all_lps or self.selection.covers(entry.quote.source)

    cdef inline int128 total(self, Level* level, bint crossed, int64_t* count) except -1:
        """Add up the entries of a level that this view keeps."""
        cdef Entry* entry = level.first
        cdef int128 size = 0
        if self.all_lps and not crossed:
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
        cdef RowDetail detail
        if self.aggregated:
            size = self.total(level, crossed, &count)
            return append(&self.draft, level.price, size, count, NULL, NULL, False) if count else 0
        while entry:
            if not self.keeps(entry, level, crossed):
                pass
            elif self.entries:
                detail = detail_of(entry, self.anonymous)
                append(
                    &self.draft, level.price, entry.quote.size, 1,
                    lp_in_row(entry, self.anonymous), <PyObject*>detail, False,
                )
            else:
                append(
                    &self.draft, level.price, entry.quote.size, 1, entry.quote.source.lp, NULL,
                    False,
                )
            entry = entry.level_next
        sort_level(&self.draft, first)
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

    @property
    def book_date(self):
        """The book's value date now, or else its last, as far as this view may know it."""
        if self.derived is not None:
            return self.derived.date_now() or self.last_date
        if self.selection.hides_others:
            return self.selection.date() or self.last_date
        return self.book.date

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
