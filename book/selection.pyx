"""The part of a merged book that a ViewSpec keeps, and walks through it from the best price."""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.stdint cimport INT64_MAX, INT64_MIN, int32_t, int64_t, uint64_t, uintptr_t

from book.ladder cimport (
    BID,
    HOLD_VALUE_DATE,
    REMEMBERED_CHANGES,
    Entry,
    Ladder,
    Level,
    Source,
    changed_ranks,
    ladder_sort,
    level_at,
    never_read,
)
from book.lp cimport compare_bytes, compare_lps
from book.merged cimport MergedBook, ref_of
from book.rows cimport qsort

from book.spec import feeds_of


cdef int order_in_level(const void* left, const void* right) noexcept:
    cdef Entry* a = (<Entry**>left)[0]
    cdef Entry* b = (<Entry**>right)[0]
    if a.quote.size != b.quote.size:
        return -1 if a.quote.size > b.quote.size else 1
    return (
        compare_lps(a.quote.source.lp, b.quote.source.lp)
        or (a.quote.min_size > b.quote.min_size) - (a.quote.min_size < b.quote.min_size)
        or compare_bytes(ref_of(a), ref_of(b))
    )


cdef inline void sort_entries(Entry** entries, Py_ssize_t count) noexcept:
    """Most levels have too few entries to be worth a call to the library."""
    cdef Py_ssize_t index, place
    if count > 8:
        qsort(entries, count, sizeof(Entry*), order_in_level)
        return
    for index in range(1, count):
        place = index
        while place and order_in_level(entries + place - 1, entries + place) > 0:
            entries[place - 1], entries[place] = entries[place], entries[place - 1]
            place -= 1


cdef inline bint crosses(Level* level, int side, Level* opposite) noexcept:
    return level.price > opposite.price if side == BID else level.price < opposite.price


@cython.final
@cython.no_gc_clear
cdef class Selection:
    """If it `hides_others`, an LP that it does not cover bears on it only through the guards.

    A walk goes in the order of a by-LP view. Its entries are good only until the book next changes,
    so each reading starts with `begin`.
    """

    def __cinit__(self, MergedBook book not None, spec):
        self.book, self.lps, self.uncross = book, spec.lps, spec.uncross
        if spec.exclude:
            self.exclude, self.excluded_feeds = spec.exclude, feeds_of(spec.exclude)
        self.all_lps = self.lps is None and self.exclude is None
        self.hides_others = spec.hides_other_lps and not self.all_lps
        self.seen = [never_read(&book.ladders[0]), never_read(&book.ladders[1])]

    def __dealloc__(self):
        PyMem_Free(self.sources)
        PyMem_Free(self.entries)

    cdef int32_t date(self) except -1:
        """Return the value date, or 0 if no entry on show has one."""
        cdef Py_ssize_t index
        cdef Source* source
        cdef int32_t own = 0
        if not ((self.hides_others or self.book.mixes_dates) and self.book.shown_with_date):
            return self.book.date if self.book.shown_with_date else 0
        self.list_sources()
        for index in range(self.source_count):
            source = self.sources[index]
            if not source.shown_with_date:
                continue
            if not source.waived & HOLD_VALUE_DATE:
                return self.book.date
            # With the guard off, the book's date can be that of other LPs alone, or of none.
            if source.date == self.book.date and not self.hides_others:
                return source.date
            own = max(own, source.date)
        return own

    cdef int64_t recv_ns(self) except? -1:
        cdef Py_ssize_t index
        cdef int64_t latest = 0
        if not self.hides_others:
            return self.book.recv_ns
        self.list_sources()
        for index in range(self.source_count):
            latest = max(latest, self.sources[index].recv_ns)
        return latest

    cdef int list_sources(self) except -1:
        if self.roster == self.book.roster:
            return 0
        self.sources = <Source**>resized(self.sources, len(self.book.sources) * sizeof(Source*))
        self.source_count = 0
        for address in self.book.sources.values():
            self.sources[self.source_count] = <Source*><uintptr_t>address
            self.source_count += self.covers(self.sources[self.source_count])
        self.roster = self.book.roster
        return 0

    cdef Py_ssize_t mark_crossed(self, int side) except -1:
        """Note on each crossed level its newest opponent, and return how many levels those are."""
        cdef Ladder* ours = &self.book.ladders[side]
        cdef Ladder* theirs = &self.book.ladders[1 - side]
        cdef Py_ssize_t depth, crossed = 0, opposite = 0
        cdef uint64_t newest = 0
        cdef Entry* entry
        ladder_sort(ours)
        ladder_sort(theirs)
        while theirs.count and crossed < ours.count and crosses(
            level_at(ours, crossed), side, level_at(theirs, 0)
        ):
            crossed += 1
        for depth in range(crossed - 1, -1, -1):
            while opposite < theirs.count and crosses(
                level_at(ours, depth), side, level_at(theirs, opposite)
            ):
                entry = level_at(theirs, opposite).first
                while entry:
                    if entry.age > newest and self.covers(entry.quote.source):
                        newest = entry.age
                    entry = entry.level_next
                opposite += 1
            level_at(ours, depth).crossed_at = newest
        return crossed

    cdef bint is_outdated(self, int side) except -1:
        """Say whether a side has changed where its last walk read it. If so, walk it again."""
        cdef Ladder* ladder = &self.book.ladders[side]
        cdef int64_t[REMEMBERED_CHANGES] ranks
        ladder_sort(ladder)
        cdef bint changed = changed_ranks(ladder, self.seen[side], self.floors[side], ranks) != 0
        self.seen[side] = ladder.changes
        return changed or (self.uncross and (self.crossed[side] or self.mark_crossed(side)))

    cdef int begin(self, int side) except -1:
        ladder_sort(&self.book.ladders[side])
        self.side, self.count, self.levels_read = side, 0, 0
        self.floors[side] = INT64_MAX
        self.crossed[side] = self.mark_crossed(side) if self.uncross else 0
        return 0

    cdef Entry* read_up_to(self, Py_ssize_t index) except? NULL:
        cdef Ladder* ladder = &self.book.ladders[self.side]
        cdef Py_ssize_t first
        cdef uint64_t oldest
        cdef Level* level
        cdef Entry* entry
        while index >= self.count:
            if self.levels_read == ladder.count:
                self.floors[self.side] = INT64_MIN
                return NULL
            level, first = level_at(ladder, self.levels_read), self.count
            if first + level.count > self.capacity:
                self.entries = <Entry**>resized(
                    self.entries, (first + level.count) * 2 * sizeof(Entry*)
                )
                self.capacity = (first + level.count) * 2
            oldest = level.crossed_at if self.levels_read < self.crossed[self.side] else 0
            self.levels_read += 1
            self.floors[self.side] = ladder.rungs[ladder.count - self.levels_read].rank
            entry = level.first
            while entry:
                if entry.age >= oldest and (self.all_lps or self.covers(entry.quote.source)):
                    self.entries[self.count] = entry
                    self.count += 1
                entry = entry.level_next
            sort_entries(self.entries + first, self.count - first)
        return self.entries[index]
