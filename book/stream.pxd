cimport cython
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t

from book.ladder cimport CHANGED, HOLD_EXPIRED, HOLD_INDICATIVE, Basis, Entry, Quote, Source
from book.entries cimport prefetch_entry
from book.lp cimport Lp
from book.merged cimport Cause, MergedBook
from book.table cimport Key, Table, Text


cdef enum:
    MAX_FETCHED = 64


cdef uint64_t next_batch() noexcept


cdef class Follower:
    cdef void on_discard(self, Entry* entry) noexcept
    cdef int on_change(self) except -1


@cython.final
@cython.no_gc_clear
cdef class Stream:
    cdef readonly MergedBook book
    cdef readonly str feed
    cdef readonly str lp
    cdef readonly uint16_t holds
    cdef readonly bint closed
    cdef readonly int64_t updated_ns
    cdef readonly uint64_t updates
    cdef Py_ssize_t max_entries
    cdef Table table
    cdef Entry** entries
    cdef Py_ssize_t capacity
    cdef Table originators
    cdef Source* unnamed  # the LP of entries with no originator, once there is one
    cdef dict sources
    cdef Cause cause
    cdef uint64_t batch
    cdef uint64_t first_batch  # of the snapshot that the stream has, which may have come in parts
    cdef uint64_t batch_age  # the book's age when each of those two began
    cdef uint64_t first_batch_age
    cdef int32_t implausible_date  # the last that was held, until someone reports it
    cdef uint64_t ordinal
    cdef uint64_t marked_age
    cdef Py_ssize_t anonymous
    cdef Follower follower
    cdef uint64_t changed_slots  # for the follower: bit n stands for slots n, n + 64 and so on

    cdef Source* source_for(self, Lp lp) except NULL
    cdef Entry* add(self, Key* key) except NULL
    cdef int set_ref(self, Entry* entry, Text ref) except -1
    cdef int set_basis(self, Entry* entry, Basis* basis) except -1
    cdef int date_hold(self, int32_t date, int64_t wall_ns) except -1
    cdef void discard(self, Entry* entry) noexcept
    cdef void discard_all(self, Source* source) noexcept
    cdef Py_ssize_t discard_anonymous(self) noexcept
    cdef void discard_firm(self) noexcept
    cdef void sweep(self, bint named_lps_only) noexcept
    cdef Entry* at_position(self, int side, int position) noexcept
    cdef int shift(self, int side, int position, int by) noexcept
    cdef Entry* elsewhere(self, int side, Text ref, int position) noexcept
    cdef void renumber(self) noexcept
    cdef Py_ssize_t trim(self, int side, Py_ssize_t depth) except -1
    cdef int64_t rank_at(self, int side, Py_ssize_t depth) noexcept
    cdef int apply_holds(self, uint16_t holds) except -1
    cpdef int commit(self, int64_t wall_ns, int64_t mono_ns) except -1

    cdef inline int tell_follower(self) except -1:
        return 0 if self.follower is None else self.follower.on_change()

    cdef inline void fetch_all(self) noexcept:
        """Have the CPU fetch the entries that a snapshot is about to overwrite, all at once."""
        cdef Entry* entry
        for entry in self.entries[:min(self.table.count, <uint32_t>MAX_FETCHED)]:
            prefetch_entry(entry)

    cdef inline int assign(self, Entry* entry, Quote* quote, Text ref, int64_t wall_ns) except -1:
        """Give an entry its quote, and a new `ref` if that starts anywhere."""
        cdef uint16_t holds = self.holds
        if ref.start and (ref.length or entry.ref):
            self.set_ref(entry, ref)
        if quote.indicative:
            holds |= HOLD_INDICATIVE
        if quote.expires_ns and quote.expires_ns <= wall_ns:
            holds |= HOLD_EXPIRED
        if quote.date and not (
            self.book.earliest_date <= quote.date <= self.book.latest_date
            and wall_ns < self.book.day_ends_ns
        ):
            holds |= self.date_hold(quote.date, wall_ns)
        if self.follower is not None:
            entry.marks |= CHANGED
            self.changed_slots |= 1ULL << (entry.slot & 63)
        return self.book.set_quote(entry, quote, holds)
