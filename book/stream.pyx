"""A stream: the entries of one subscription, by key, kept in step with its merged book."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.stdint cimport INT64_MAX, UINT16_MAX, int32_t, int64_t, uint16_t, uint64_t, uintptr_t
from libc.stdlib cimport llabs, qsort
from libc.string cimport memcmp, memcpy, memset

from book.entries cimport Slabs, slab_give_back, slab_take
from book.ladder cimport (
    BID,
    HOLD_SILENT,
    HOLD_STALE,
    HOLD_VALUE_DATE,
    INLINE_TEXT,
    KEY_ANONYMOUS,
    KEY_FLAG_BITS,
    OFFER,
    OWN_HOLDS,
    Basis,
    Entry,
    Quote,
    Source,
    rank_of,
)
from book.lp cimport Lp
from book.merged cimport NO_UPDATE, RELAYED_UPDATE, UPDATE, MergedBook
from book.names cimport clear_names
from book.table cimport (
    Key,
    Text,
    make_key,
    table_add,
    table_find,
    table_remove,
    table_reserve,
)

from msgspec.structs import astuple

from book.records import DerivedEntry, StreamEntry, StreamFull

cdef uint64_t last_batch = 0
cdef Slabs slabs


cdef uint64_t next_batch() noexcept:
    """Number a snapshot, so that `sweep` can tell its entries from older ones."""
    global last_batch
    last_batch += 1
    return last_batch


cdef inline char* store(Entry* entry, Py_ssize_t offset, const char* text, size_t n) except NULL:
    """Copy text into the entry itself where it fits, else to the heap."""
    cdef char* copy = &entry.text[offset] if offset + n < INLINE_TEXT else <char*>PyMem_Malloc(n)
    if not copy:
        raise MemoryError
    memcpy(copy, text, n)
    return copy


cdef inline void release(Entry* entry, const char* text) noexcept:
    if text and <uintptr_t>text - <uintptr_t>&entry.text[0] >= INLINE_TEXT:
        PyMem_Free(<char*>text)


cdef int by_position(const void* first, const void* second) noexcept nogil:
    """A negative position is that of a row which goes in ahead of the one that has it."""
    cdef Entry* one = (<Entry**>first)[0]
    cdef Entry* other = (<Entry**>second)[0]
    cdef int64_t order = llabs(one.position) - llabs(other.position)
    if not order:
        order = <int64_t>one.position - other.position
    if not order:
        order = one.quote.side - other.quote.side
    if not order:
        order = (one.quote.price - other.quote.price) * (-1 if one.quote.side == BID else 1)
    return (order > 0) - (order < 0)


cdef class Follower:
    """Hears that a stream has changed, and can later find out how from its entries' marks."""

    cdef void on_discard(self, Entry* entry) noexcept:
        pass

    cdef int on_change(self) except -1:
        return 0


@cython.final
@cython.no_gc_clear
cdef class Stream:
    """Change entries, then `commit`: only then is the book judged and queued.

    A stream is `relayed` if it copies one on another node.
    It has an `lp` if it was requested for that one alone.
    """

    def __cinit__(
        self, MergedBook book not None, Py_ssize_t max_entries=10_000, relayed=False, str feed="",
        str lp="",
    ):
        self.feed, self.lp = feed, lp
        self.cause = RELAYED_UPDATE if relayed else UPDATE
        self.book = book
        self.max_entries = max_entries
        self.sources = {}
        book.streams.add(self)

    def __dealloc__(self):
        self.follower = None  # the collector may have cleared it
        if self.book is not None:
            self.close()

    def __len__(self):
        return self.table.count

    cdef Source* source_for(self, Lp lp) except NULL:
        if self.closed:
            raise ValueError("the stream is closed")
        if lp.name not in self.sources:
            self.sources[lp.name] = <uintptr_t>self.book.join(lp)
        return <Source*><uintptr_t>self.sources[lp.name]

    cdef Entry* add(self, Key* key) except NULL:
        """Make an entry with no quote yet. The key must be new."""
        cdef Entry** entries
        cdef Entry* entry
        if self.table.count >= self.max_entries:
            raise StreamFull(f"more than {self.max_entries} live entries; raise max_entries")
        table_reserve(&self.table)
        if self.table.count == self.capacity:
            entries = <Entry**>PyMem_Realloc(self.entries, (self.capacity * 2 + 8) * sizeof(Entry*))
            if not entries:
                raise MemoryError
            self.entries = entries
            self.capacity = self.capacity * 2 + 8
        entry = <Entry*>slab_take(&slabs, sizeof(Entry))
        if not entry:
            raise MemoryError
        memset(&entry.quote, 0, sizeof(Quote))
        entry.level, entry.ref, entry.basis = NULL, NULL, NULL
        entry.age = entry.position = entry.ref_length = entry.holds = entry.firm = entry.marks = 0
        entry.node.key = key[0]
        entry.node.key.text = store(entry, 0, key.text, key.length)
        entry.slot = self.table.count
        self.entries[entry.slot] = entry
        table_add(&self.table, &entry.node)
        self.anonymous += key.number & KEY_ANONYMOUS
        return entry

    cdef int set_ref(self, Entry* entry, Text ref) except -1:
        release(entry, entry.ref)
        entry.ref, entry.ref_length = NULL, 0
        ref.length = min(ref.length, UINT16_MAX)
        entry.ref = store(entry, entry.node.key.length, ref.start, ref.length)
        entry.ref_length = ref.length
        return 0

    cdef int set_basis(self, Entry* entry, Basis* basis) except -1:
        if not basis.flags:
            PyMem_Free(entry.basis)
            entry.basis = NULL
            return 0
        if not entry.basis:
            entry.basis = <Basis*>PyMem_Malloc(sizeof(Basis))
            if not entry.basis:
                raise MemoryError
        entry.basis[0] = basis[0]
        return 0

    cdef int date_hold(self, int32_t date, int64_t wall_ns) except -1:
        """Hold a date that is implausible for the book's tenor, if it is known what day it is."""
        if wall_ns <= 0:
            return 0
        self.book.follow_calendar(wall_ns)
        if self.book.earliest_date <= date <= self.book.latest_date:
            return 0
        self.implausible_date = date
        return HOLD_VALUE_DATE

    cdef void discard(self, Entry* entry) noexcept:
        if self.follower is not None:
            self.follower.on_discard(entry)
            self.changed_slots |= 1ULL << (entry.slot & 63)  # the last entry moves there
        self.book.drop(entry)
        table_remove(&self.table, &entry.node)
        self.entries[entry.slot] = self.entries[self.table.count]
        self.entries[entry.slot].slot = entry.slot
        self.anonymous -= entry.node.key.number & KEY_ANONYMOUS
        release(entry, entry.node.key.text)
        release(entry, entry.ref)
        if entry.basis:
            PyMem_Free(entry.basis)
        slab_give_back(&slabs, entry)

    cdef void discard_all(self, Source* source) noexcept:
        """Withdraw one LP's entries, or with NULL everyone's."""
        cdef Py_ssize_t slot
        for slot in range(<Py_ssize_t>self.table.count - 1, -1, -1):
            if not source or self.entries[slot].quote.source == source:
                self.discard(self.entries[slot])
                self.book.withdrew = True

    cdef Py_ssize_t discard_anonymous(self) noexcept:
        cdef Py_ssize_t slot, count = self.anonymous
        for slot in range(<Py_ssize_t>self.table.count - 1, -1, -1):
            if self.entries[slot].node.key.number & KEY_ANONYMOUS:
                self.discard(self.entries[slot])
        return count

    cdef void discard_firm(self) noexcept:
        cdef Py_ssize_t slot
        for slot in range(<Py_ssize_t>self.table.count - 1, -1, -1):
            if not self.entries[slot].quote.indicative:
                self.discard(self.entries[slot])

    cdef void sweep(self, bint named_lps_only) noexcept:
        """End a snapshot by dropping what it did not mention."""
        cdef Py_ssize_t slot, before = self.table.count
        cdef Entry* entry
        for slot in range(before - 1, -1, -1):
            entry = self.entries[slot]
            if entry.age <= self.first_batch_age and (
                not named_lps_only or entry.quote.source.batch == self.batch
            ):
                self.discard(entry)
        self.book.withdrew |= before != 0 and not self.table.count

    cdef Entry* at_position(self, int side, int position) noexcept:
        cdef Entry* entry
        for entry in self.entries[:self.table.count]:
            if entry.position == position and entry.quote.side == side:
                return entry
        return NULL

    cdef int shift(self, int side, int position, int by) noexcept:
        """Move a side's entries from `position` on, and return how many the side has."""
        cdef Entry* entry
        cdef int count = 0
        for entry in self.entries[:self.table.count]:
            if entry.quote.side == side:
                count += 1
                entry.position += by if entry.position >= position else 0
        return count

    cdef Entry* elsewhere(self, int side, Text ref, int position) noexcept:
        """Return the entry with this `ref`, unless one that has it is at this position."""
        cdef Entry* entry
        cdef Entry* found = NULL
        for entry in self.entries[:self.table.count if ref.length else 0]:
            if entry.quote.side == side and entry.ref_length == ref.length:
                if memcmp(entry.ref, ref.start, ref.length) == 0:
                    if entry.position == position:
                        return NULL
                    found = entry
        return found

    cdef void renumber(self) noexcept:
        """Number each side's rows from 1, after a message that moved none as it went."""
        cdef int[2] rows = [0, 0]
        cdef size_t slot
        cdef Entry* entry
        if self.table.count:
            qsort(self.entries, self.table.count, sizeof(Entry*), by_position)
        self.changed_slots = ~0ULL
        for slot in range(self.table.count):
            entry = self.entries[slot]
            rows[entry.quote.side] += 1
            entry.slot, entry.position = slot, rows[entry.quote.side]

    cdef Py_ssize_t trim(self, int side, Py_ssize_t depth) except -1:
        """Drop a side's entries past `depth` positions or prices, and return how many went."""
        cdef int64_t floor = self.rank_at(side, depth)
        cdef Py_ssize_t slot, before = self.table.count
        cdef Entry* entry
        for slot in range(before - 1, -1, -1):
            entry = self.entries[slot]
            if entry.quote.side == side and (
                entry.position > depth if entry.position
                else entry.quote.price > 0 and rank_of(&entry.quote) < floor
            ):
                self.discard(entry)
        return before - self.table.count

    cdef int64_t rank_at(self, int side, Py_ssize_t depth) noexcept:
        """Return the rank of a side's nth best live price, or the lowest of all if it has fewer."""
        cdef int64_t floor = INT64_MAX, below
        cdef Entry* entry
        for _ in range(depth):
            below = -INT64_MAX
            for entry in self.entries[:self.table.count]:
                if entry.quote.side == side and entry.quote.price > 0 and entry.quote.size > 0:
                    if below < rank_of(&entry.quote) < floor:
                        below = rank_of(&entry.quote)
            floor = below
            if floor == -INT64_MAX:
                break
        return floor

    cdef int apply_holds(self, uint16_t holds) except -1:
        cdef Entry* entry
        self.holds = holds
        for entry in self.entries[:self.table.count]:
            self.book.set_holds(entry, entry.holds & OWN_HOLDS | holds)
        self.book.needs_review = True
        return 0

    cpdef int commit(self, int64_t wall_ns, int64_t mono_ns) except -1:
        """End a message."""
        self.updates += 1
        self.updated_ns = self.book.updated_ns = mono_ns
        self.book.recv_ns = wall_ns
        self.book.settle(self.cause)
        # Only now, or every LP of the stream would seem to have been updated.
        if self.holds & HOLD_STALE:
            self.hold(HOLD_STALE, False)
        return self.tell_follower()

    def commit_withdrawal(self, int64_t wall_ns):
        """End a message that only took entries away, and makes those that stay no fresher."""
        self.updates += 1
        self.book.recv_ns = wall_ns
        cdef Source* source = self.book.unsettled
        while source:
            source.recv_ns, source = wall_ns, source.next_unsettled
        self.book.withdrew = True
        self.book.settle(NO_UPDATE)
        self.tell_follower()

    def hold(self, uint16_t reasons, bint held=True):
        """Hold every entry out of the book for these reasons, or let them go."""
        cdef uint16_t holds = self.holds | reasons if held else self.holds & ~reasons
        if holds != self.holds:
            self.apply_holds(holds)
            self.book.settle(NO_UPDATE)
            self.tell_follower()

    def clear(self):
        """Withdraw every entry."""
        self.discard_all(NULL)
        self.book.settle(NO_UPDATE)
        self.tell_follower()

    def condemn(self):
        """Have the stream emptied before its book is next read, at next to no cost now."""
        self.holds |= HOLD_SILENT  # or it would pass for an LP that has pulled its prices
        self.book.defer(self.clear)
        self.book.withdrew = True
        self.tell_follower()

    def mark(self):
        """Note which entries the stream has now, for `withdraw_marked`."""
        self.marked_age = self.book.age

    def withdraw_marked(self):
        """Withdraw the entries that have not come again since `mark`, and return how many."""
        cdef Py_ssize_t slot, before = self.table.count
        for slot in range(before - 1, -1, -1):
            if self.entries[slot].age <= self.marked_age:
                self.discard(self.entries[slot])
        self.book.settle(NO_UPDATE)
        self.tell_follower()
        return before - self.table.count

    def close(self):
        """Withdraw every entry for good, and let go of the stream's LPs."""
        if self.closed:
            return
        self.closed = True
        self.clear()
        self.follower = None
        clear_names(&self.originators)
        self.unnamed = NULL
        for source in self.sources.values():
            self.book.leave(<Source*><uintptr_t>source)
        self.sources.clear()
        self.book.streams.discard(self)
        PyMem_Free(self.entries)
        PyMem_Free(self.table.buckets)
        self.entries, self.capacity = NULL, 0
        self.table.buckets, self.table.mask = NULL, 0

    def lps(self):
        """Return the names of the LPs that the stream has carried."""
        return list(self.sources)

    def put(self, record, Lp lp not None, int64_t wall_ns=0, int64_t sent_ns=0, int64_t recv_ns=0):
        """Add or replace an entry, given as a StreamEntry."""
        cdef bytes text = record.key, ref = record.ref
        if record.side not in (BID, OFFER) or record.size < 0 or record.price < 0:
            raise ValueError("an entry needs a side, and neither price nor size may be negative")
        cdef Key key = make_key(record.key_number, text, len(text))
        cdef Quote quote = Quote(
            self.source_for(lp), record.price, record.size, record.min_size, record.expires_ns,
            record.date, record.side, record.indicative,
        )
        cdef int position = record.position
        cdef Basis basis
        stated = (record.basis if type(record) is DerivedEntry else None) or (0,) * 5
        basis.flags, basis.spot, basis.points, basis.size, basis.min_size = stated
        if min(basis.spot, basis.size, basis.min_size) < 0:
            raise ValueError("neither a spot rate nor a size may be negative")
        cdef Entry* entry = <Entry*>table_find(&self.table, &key)
        if not entry:
            entry = self.add(&key)
        entry.position, entry.sent_ns, entry.recv_ns = position, max(sent_ns, 0), max(recv_ns, 0)
        self.assign(entry, &quote, Text(ref, len(ref)), wall_ns)
        self.set_basis(entry, &basis)
        if key.number & KEY_ANONYMOUS:
            self.ordinal = max(self.ordinal, key.number >> KEY_FLAG_BITS)

    def remove(self, bytes key not None, uint64_t key_number=0):
        """Remove an entry, and return whether there was one."""
        cdef Key wanted = make_key(key_number, key, len(key))
        cdef Entry* entry = <Entry*>table_find(&self.table, &wanted)
        cdef bint found = entry != NULL
        if found:
            self.discard(entry)
        return found

    def dump(self):
        """Return every entry, held or not, oldest first, as `put` takes them."""
        cdef Entry* entry
        cdef Basis* basis
        cdef list aged = []
        self.book.purge()
        for entry in self.entries[:self.table.count]:
            record = StreamEntry(
                entry.node.key.text[:entry.node.key.length], entry.quote.side, entry.quote.price,
                entry.quote.size, (<Lp>entry.quote.source.lp).name, entry.quote.min_size,
                entry.quote.date, entry.quote.expires_ns, entry.quote.indicative,
                entry.ref[:entry.ref_length] if entry.ref else b"", entry.node.key.number,
                entry.position,
            )
            basis = entry.basis
            if basis:
                stated = basis.flags, basis.spot, basis.points, basis.size, basis.min_size
                record = DerivedEntry(*astuple(record), stated)
            aged.append((entry.age, record))
        return [record for _age, record in sorted(aged)]
