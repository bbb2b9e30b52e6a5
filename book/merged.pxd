cimport cython
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint16_t, uint64_t

from book.ladder cimport (
    AGE_HOLDS,
    BID,
    HOLD_EXPIRED,
    HOLD_VALUE_DATE,
    KEY_ANONYMOUS,
    KEY_DERIVED,
    OFFER,
    Entry,
    Ladder,
    Quote,
    Source,
    is_arriving,
    note_change,
)
from book.lp cimport Lp

cdef enum Cause:  # of a change to a book
    NO_UPDATE
    UPDATE
    RELAYED_UPDATE


cdef void survey(Source* source) noexcept
cdef int ask_review(MergedBook book, Source* source) except -1


@cython.final
@cython.no_gc_clear
cdef class MergedBook:
    cdef readonly object key
    cdef readonly bint single_ticket
    cdef readonly int32_t date
    cdef readonly int64_t recv_ns
    cdef readonly int64_t updated_ns
    cdef readonly int64_t next_expiry_ns
    cdef public bint needs_review
    cdef readonly dict to_review
    cdef public bint always_review
    cdef public bint judges_prices  # some LP has limits on its spread or deviation
    cdef public bint withdrew
    cdef int sides_shown
    cdef public bint queued
    cdef public object audience
    cdef dict awake  # those of the audience that each change is for
    cdef list queue
    cdef dict sources
    cdef uint64_t roster  # rises whenever a source comes or goes
    cdef set streams
    cdef list deferred
    cdef Ladder[2] ladders
    cdef Source* unsettled
    cdef Py_ssize_t shown_with_date
    cdef bint mixes_dates  # some LP has been free of the value date guard
    cdef readonly uint64_t age  # rises with each entry that is written
    cdef bint ages_matter  # some LP can become stale
    cdef int64_t none_frozen_until_ns
    # The value dates that are plausible until the day ends, and about how far off they are.
    cdef int32_t earliest_date
    cdef int32_t latest_date
    cdef int64_t term_days
    cdef int64_t day_ends_ns

    cdef Source* join(self, Lp lp) except NULL
    cdef int leave(self, Source* source) except -1
    cdef Source* source_named(self, str lp) except NULL
    cdef int move(self, Entry* entry, Quote* quote, uint16_t holds) except -1
    cdef int set_holds(self, Entry* entry, uint16_t holds) except -1
    cdef void drop(self, Entry* entry) noexcept
    cdef int set_source_holds(self, Source* source, uint16_t holds) except -1
    cdef int settle(self, Cause cause) except -1
    cdef int follow_calendar(self, int64_t wall_ns) except -1
    cdef int64_t best(self, int side) noexcept
    cpdef bint may_have_frozen(self, int64_t mono_ns) except -1
    cdef inline int attach(self, Entry* entry) except -1
    cdef inline void detach(self, Entry* entry) noexcept
    cdef int reattach(self, Source* source) except -1
    cpdef int touch(self) except -1

    cdef inline int set_quote(self, Entry* entry, Quote* quote, uint16_t holds) except -1:
        cdef Quote* old = &entry.quote
        self.age += 1
        entry.age = self.age
        if quote.expires_ns and quote.expires_ns < self.next_expiry_ns and not holds & HOLD_EXPIRED:
            self.next_expiry_ns = quote.expires_ns
            self.needs_review = True
        unsettle(self, quote.source)
        if (
            entry.level and quote.size > 0 and old.side == quote.side
            and old.source == quote.source and old.date == quote.date and entry.holds == holds
            and (is_arriving(&self.ladders[old.side], entry) and quote.price > 0
                 or old.price == quote.price)
        ):
            # It stays where it is.
            if not is_arriving(&self.ladders[old.side], entry):
                note_change(&self.ladders[old.side], old)
            quote.source.loose |= old.price != quote.price
            stretch(quote.source, quote)
            entry.level.size += quote.size - old.size
            copy_quote(old, quote)
            return 0
        return self.move(entry, quote, holds)


cdef inline uint16_t holds_on(MergedBook book, Entry* entry) noexcept:
    cdef uint16_t holds = entry.holds | entry.quote.source.holds
    if entry.quote.date and entry.quote.date != book.date:
        holds |= HOLD_VALUE_DATE
    return holds & ~entry.quote.source.waived


cdef inline void unsettle(MergedBook book, Source* source) noexcept:
    if not source.unsettled:
        source.unsettled = True
        source.next_unsettled = book.unsettled
        book.unsettled = source


cdef inline int note_update(MergedBook book, Source* source, bint relayed) except -1:
    """An LP that updates is neither stale nor frozen."""
    source.relayed = relayed
    if source.holds & AGE_HOLDS:
        source.holds &= ~AGE_HOLDS
        book.reattach(source)
        ask_review(book, source)
    book.needs_review |= source.untimed and not relayed
    return 0


cdef inline void copy_quote(Quote* to, Quote* quote) noexcept:
    """Field by field: a wider read of what has only just been written would stall the CPU."""
    to.source, to.price, to.size = quote.source, quote.price, quote.size
    to.min_size, to.expires_ns = quote.min_size, quote.expires_ns
    to.date, to.side, to.indicative = quote.date, quote.side, quote.indicative


cdef inline void stretch(Source* source, Quote* quote) noexcept:
    source.bid = max(source.bid, quote.price if quote.side == BID else 0)
    source.offer = min(source.offer, quote.price if quote.side == OFFER else INT64_MAX)


cdef inline bytes ref_of(Entry* entry):
    if entry.ref_length:
        return entry.ref[:entry.ref_length]
    if entry.node.key.number & (KEY_ANONYMOUS | KEY_DERIVED):
        return b""
    return entry.node.key.text[:entry.node.key.length]
