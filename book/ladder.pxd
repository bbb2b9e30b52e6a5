"""One side of a merged book: price levels in a sorted array, each with its list of entries.

An entry waits among the arrivals until the ladder is read, so one that changes many times between
two readings is sorted in once. The ladder remembers the last few prices at which a level changed,
so a reader that keeps up has only those to look at.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memmove

from book.fixed cimport int128
from book.table cimport TableNode, prefetch_at

cdef enum:
    BID = 0
    OFFER = 1
    INLINE_TEXT = 18  # which makes an Entry three cache lines
    LINKS = 64  # where the line with its links to other entries starts
    REMEMBERED_CHANGES = 64

# The low bits of an entry key's number. With neither set, the key's text is the venue's id.
cdef enum:
    KEY_ANONYMOUS = 1  # nothing can name the entry again
    KEY_DERIVED = 2  # made up from its side, price or position
    KEY_FLAG_BITS = 2

# The guards that the kernel raises by itself. `book.holds.Hold` has them all.
cdef enum:
    HOLD_INDICATIVE = 1
    HOLD_EXPIRED = 2
    HOLD_SELF_CROSSED = 4
    HOLD_VALUE_DATE = 8
    HOLD_STALE = 16
    HOLD_SILENT = 32
    HOLD_LAGGING = 64
    HOLD_HALTED = 128
    HOLD_WIDE = 256
    HOLD_OFF_MARKET = 512
    HOLD_FROZEN = 2048
    HOLD_INCOMPLETE = 4096
    AGE_HOLDS = HOLD_STALE | HOLD_FROZEN
    OWN_HOLDS = HOLD_INDICATIVE | HOLD_EXPIRED | HOLD_VALUE_DATE  # an entry's, not its stream's

# An entry's marks, which only a stream with a follower keeps.
cdef enum:
    CHANGED = 1  # since the follower last looked
    SENT = 2  # the follower has passed it on

# What a Basis has.
cdef enum:
    HAS_SPOT = 1
    HAS_POINTS = 2
    ALL_OR_NONE = 4
    FILL_OR_KILL = 8
    IN_TERM_CURRENCY = 16
    SIZE_IN_TERM_CURRENCY = 32
    IN_OTHER_CURRENCY = 64

cdef struct Source:
    # One LP's part of one book, over all the streams that carry it.
    PyObject* lp
    PyObject* price_limits  # owned; see `book.guards.prices`
    Entry* first
    Source* next_unsettled
    # Never worse than the LP's true best, so a cross cannot hide; exact unless `loose`.
    int64_t bid
    int64_t offer
    uint64_t serial
    uint64_t batch
    int64_t recv_ns
    int64_t updated_ns
    int64_t own_updated_ns  # by a stream of this node, where another node's can stand in
    int32_t date  # the latest that a firm entry has
    int32_t dated  # how many firm entries have it
    int32_t reviewed_date
    int32_t streams
    int32_t shown  # how many of its entries are in the ladders
    int32_t shown_with_date
    uint16_t holds
    uint16_t waived
    uint16_t price_holds  # the last verdict on its best prices
    bint was_shown  # when it was last settled
    bint disabled
    bint loose
    bint unsettled
    bint relayed  # its last update came from a node that does not say how old it is
    bint unsent  # no follower has passed on its last update
    bint untimed  # nothing is due to look at its age
    int64_t stale_after_ns
    int64_t frozen_after_ns
    int64_t aged_ns  # when it became stale or frozen

cdef struct Quote:
    # What an LP said of one entry.
    Source* source
    int64_t price
    int64_t size
    int64_t min_size
    int64_t expires_ns
    int32_t date  # YYYYMMDD, or 0
    uint8_t side
    uint8_t indicative  # a bit for each field that says so

cdef struct Basis:
    # What a price or size was worked out from, for an update that changes only a part of that.
    int64_t flags
    int64_t spot
    int64_t points
    int64_t size
    int64_t min_size

cdef struct Entry:
    TableNode node
    Quote quote
    Level* level  # NULL unless shown
    Entry* level_next
    Entry* level_previous
    Entry* source_next
    Entry* source_previous
    uint64_t age  # higher is newer, within a book
    int64_t sent_ns  # the SendingTime of its last message, and when that was read; 0 if unknown
    int64_t recv_ns
    const char* ref  # the venue's id, where that is not the key
    Basis* basis  # NULL where the quote is just as the LP stated it
    uint32_t slot
    int32_t position
    uint16_t ref_length
    uint16_t holds  # its own and its stream's
    uint8_t firm  # live, and held by neither
    uint8_t marks
    char text[INLINE_TEXT]

cdef struct Level:
    int128 size
    int64_t price
    Entry* first
    int64_t count
    uint64_t crossed_at  # scratch for views: the age of the newest entry that crosses it

cdef struct Rung:
    int64_t rank
    Level* level

cdef struct Ladder:
    # The best price is last, because that is where levels come and go.
    Rung* rungs
    Py_ssize_t count
    Py_ssize_t capacity
    Level arrivals  # at any price
    uint64_t changes
    int64_t changed[REMEMBERED_CHANGES]  # a ring of ranks


cdef inline int64_t rank_of(Quote* quote) noexcept:
    return rank_at_price(quote.price, quote.side)


cdef inline int64_t rank_at_price(int64_t price, int side) noexcept:
    """A better price has a higher rank."""
    return price if side == BID else -price


cdef inline void note_change(Ladder* ladder, Quote* quote) noexcept:
    ladder.changed[ladder.changes % REMEMBERED_CHANGES] = rank_of(quote)
    ladder.changes += 1


cdef inline uint64_t never_read(Ladder* ladder) noexcept:
    """Return a count of changes that is too long ago to be remembered."""
    return ladder.changes - REMEMBERED_CHANGES - 1


cdef inline int changed_ranks(Ladder* ladder, uint64_t since, int64_t floor, int64_t* out) noexcept:
    """List the ranks from `floor` up that have changed, best first. -1 means that any may have."""
    cdef int count = 0, place
    cdef int64_t rank
    if ladder.changes - since > REMEMBERED_CHANGES:
        return -1
    while since != ladder.changes:
        rank, place = ladder.changed[since % REMEMBERED_CHANGES], count
        since += 1
        while place and out[place - 1] < rank:
            place -= 1
        if rank >= floor and not (place and out[place - 1] == rank):
            if place < count:
                memmove(out + place + 1, out + place, (count - place) * sizeof(int64_t))
            out[place] = rank
            count += 1
    return count


cdef inline Level* level_at(Ladder* ladder, Py_ssize_t depth) noexcept:
    return ladder.rungs[ladder.count - 1 - depth].level


cdef inline Py_ssize_t first_rung_from(Ladder* ladder, int64_t rank) noexcept:
    cdef Py_ssize_t low = 0, span = ladder.count, half
    if span == 0:
        return 0
    while span > 1:
        half = span >> 1
        low += half if ladder.rungs[low + half - 1].rank < rank else 0
        span -= half
    return low + (ladder.rungs[low].rank < rank)


cdef inline Level* insert_level(Ladder* ladder, Py_ssize_t index, Quote* quote) except NULL:
    cdef Rung* rungs = ladder.rungs
    cdef Level* level
    if ladder.count == ladder.capacity:
        rungs = <Rung*>PyMem_Realloc(rungs, (ladder.capacity * 2 + 8) * sizeof(Rung))
        if not rungs:
            raise MemoryError
        ladder.rungs = rungs
        ladder.capacity = ladder.capacity * 2 + 8
    level = <Level*>PyMem_Malloc(sizeof(Level))
    if not level:
        raise MemoryError
    level[0] = Level(size=0, price=quote.price, first=NULL, count=0, crossed_at=0)
    memmove(rungs + index + 1, rungs + index, (ladder.count - index) * sizeof(Rung))
    rungs[index] = Rung(rank=rank_of(quote), level=level)
    ladder.count += 1
    return level


cdef inline void enter_level(Level* level, Entry* entry) noexcept:
    entry.level = level
    entry.level_previous = NULL
    entry.level_next = level.first
    if level.first:
        level.first.level_previous = entry
    level.first = entry
    level.size += entry.quote.size
    level.count += 1


cdef inline void leave_level(Entry* entry) noexcept:
    cdef Level* level = entry.level
    entry.level = NULL
    level.size -= entry.quote.size
    level.count -= 1
    if entry.level_next:
        entry.level_next.level_previous = entry.level_previous
    if entry.level_previous:
        entry.level_previous.level_next = entry.level_next
    else:
        level.first = entry.level_next


cdef inline bint ladder_is_empty(Ladder* ladder) noexcept:
    return not (ladder.count | ladder.arrivals.count)


cdef inline bint is_arriving(Ladder* ladder, Entry* entry) noexcept:
    return entry.level == &ladder.arrivals


cdef inline void ladder_link(Ladder* ladder, Entry* entry) noexcept:
    enter_level(&ladder.arrivals, entry)


cdef inline void ladder_unlink(Ladder* ladder, Entry* entry) noexcept:
    cdef Level* level = entry.level
    cdef Py_ssize_t index
    leave_level(entry)
    if level == &ladder.arrivals:
        return
    note_change(ladder, &entry.quote)
    if not level.count:
        index = first_rung_from(ladder, rank_of(&entry.quote))
        ladder.count -= 1
        memmove(
            ladder.rungs + index, ladder.rungs + index + 1, (ladder.count - index) * sizeof(Rung)
        )
        PyMem_Free(level)


cdef inline int ladder_sort(Ladder* ladder) except -1:
    """Take each arrival to its level. Call this before reading the rungs."""
    cdef Entry* entry
    cdef Level* level
    cdef Py_ssize_t index
    while ladder.arrivals.first:
        entry = ladder.arrivals.first
        prefetch_at(entry.level_next, 0)
        prefetch_at(entry.level_next, LINKS)
        index = first_rung_from(ladder, rank_of(&entry.quote))
        if index < ladder.count and ladder.rungs[index].rank == rank_of(&entry.quote):
            level = ladder.rungs[index].level
        else:
            level = insert_level(ladder, index, &entry.quote)
        leave_level(entry)
        enter_level(level, entry)
        note_change(ladder, &entry.quote)
    return 0
