"""The merged book of one instrument and kind: every stream's entries, less those that are held."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.ref cimport Py_DECREF, Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint16_t, uintptr_t

from book.ladder cimport (
    AGE_HOLDS,
    BID,
    HOLD_EXPIRED,
    HOLD_SELF_CROSSED,
    HOLD_VALUE_DATE,
    OFFER,
    Entry,
    Quote,
    Source,
    ladder_is_empty,
    ladder_link,
    ladder_sort,
    ladder_unlink,
    level_at,
)
from book.lp cimport Lp

from book.conventions import date_window
from book.records import Liquidity, Standing

cdef int64_t DAY_NS = 86_400_000_000_000


cdef int ask_review(MergedBook book, Source* source) except -1:
    book.to_review[(<Lp>source.lp).name] = None
    book.needs_review = True
    return 0


cdef inline void count_in(Source* source, Quote* quote) noexcept:
    stretch(source, quote)
    if quote.date > source.date:
        source.date = quote.date
        source.dated = 0
    source.dated += quote.date == source.date


cdef void survey(Source* source) noexcept:
    """Work out a source's exact best prices and date."""
    cdef Entry* entry = source.first
    source.bid, source.offer = 0, INT64_MAX
    source.date = source.dated = 0
    source.loose = False
    while entry:
        if entry.firm:
            count_in(source, &entry.quote)
        entry = entry.source_next


cdef inline void leave_source(Entry* entry) noexcept:
    if entry.source_next:
        entry.source_next.source_previous = entry.source_previous
    if entry.source_previous:
        entry.source_previous.source_next = entry.source_next
    else:
        entry.quote.source.first = entry.source_next


cdef inline void enter_source(Entry* entry, Source* source) noexcept:
    entry.source_previous = NULL
    entry.source_next = source.first
    if source.first:
        source.first.source_previous = entry
    source.first = entry


@cython.final
@cython.no_gc_clear
cdef class MergedBook:
    """Streams write to a book; views and guards read it.

    A changed book puts itself on `queue`, once. Before anyone reads it, the guards must have
    judged it if it `needs_review`, which `Market.take_changed` sees to. `to_review` has the
    LPs that have come, gone, crossed or changed their date since then.
    """

    def __cinit__(self, key, list queue not None):
        self.key = key
        self.single_ticket = key.kind == "single_ticket"
        self.queue = queue
        self.sources = {}
        self.to_review = {}
        self.deferred = []
        self.awake = {}
        # Keeps open streams from being collected, and freeing entries, while the book is read.
        self.streams = set()
        self.next_expiry_ns = INT64_MAX

    def __dealloc__(self):
        # Each stream keeps its book alive, so no entry or source is left by now.
        PyMem_Free(self.ladders[0].rungs)
        PyMem_Free(self.ladders[1].rungs)

    cdef Source* join(self, Lp lp) except NULL:
        """Return the LP's source, for a stream that will `leave` it."""
        cdef Source* source
        if lp.name in self.sources:
            source = self.source_named(lp.name)
        else:
            source = <Source*>PyMem_Calloc(1, sizeof(Source))
            if not source:
                raise MemoryError
            self.sources[lp.name] = <uintptr_t>source
            Py_INCREF(lp)
            self.age += 1
            self.roster += 1
            source.lp = <PyObject*>lp
            source.offer = INT64_MAX
            source.serial = self.age
            ask_review(self, source)
        source.streams += 1
        return source

    cdef int leave(self, Source* source) except -1:
        source.streams -= 1
        if source.streams == 0:
            self.settle(NO_UPDATE)
            ask_review(self, source)
            self.sources.pop((<Lp>source.lp).name, None)
            self.roster += 1
            Py_DECREF(<Lp>source.lp)
            Py_XDECREF(source.price_limits)
            PyMem_Free(source)
        return 0

    cdef Source* source_named(self, str lp) except NULL:
        return <Source*><uintptr_t>self.sources[lp]

    cdef inline int attach(self, Entry* entry) except -1:
        cdef Quote* quote = &entry.quote
        entry.firm = quote.price > 0 and quote.size > 0 and not entry.holds & ~quote.source.waived
        if entry.firm:
            count_in(quote.source, quote)
            if not holds_on(self, entry):
                ladder_link(&self.ladders[quote.side], entry)
                quote.source.shown += 1
                quote.source.shown_with_date += quote.date != 0
                self.shown_with_date += quote.date != 0
        return 0

    cdef inline void detach(self, Entry* entry) noexcept:
        cdef Source* source = entry.quote.source
        unsettle(self, source)
        if entry.firm:
            entry.firm = False
            source.loose = True
            source.dated -= entry.quote.date == source.date
            if entry.level:
                ladder_unlink(&self.ladders[entry.quote.side], entry)
                source.shown -= 1
                source.shown_with_date -= entry.quote.date != 0
                self.shown_with_date -= entry.quote.date != 0

    cdef int reattach(self, Source* source) except -1:
        cdef Entry* entry = source.first
        while entry:
            self.set_holds(entry, entry.holds)
            entry = entry.source_next
        return 0

    cdef int set_holds(self, Entry* entry, uint16_t holds) except -1:
        cdef bint was_shown = entry.level != NULL
        self.detach(entry)
        entry.holds = holds
        self.attach(entry)
        self.withdrew |= was_shown and not entry.level
        return 0

    cdef int move(self, Entry* entry, Quote* quote, uint16_t holds) except -1:
        cdef Quote* old = &entry.quote
        if old.source:
            self.withdrew |= holds != 0 and entry.level != NULL
            self.detach(entry)
        if old.source != quote.source:
            if old.source:
                leave_source(entry)
            enter_source(entry, quote.source)
        copy_quote(old, quote)
        entry.holds = holds
        return self.attach(entry)

    cdef void drop(self, Entry* entry) noexcept:
        if entry.quote.source:
            self.detach(entry)
            leave_source(entry)

    cdef int set_source_holds(self, Source* source, uint16_t holds) except -1:
        if holds != source.holds:
            source.holds = holds
            self.reattach(source)
            ask_review(self, source)
            self.settle(NO_UPDATE)
        return 0

    cdef int settle(self, Cause cause) except -1:
        """Judge each LP that changed, now that the whole change is in."""
        cdef Source* source
        cdef bint held
        while self.unsettled:
            source = self.unsettled
            if cause != NO_UPDATE:
                (<Lp>source.lp).updates += 1
                source.updated_ns, source.recv_ns = self.updated_ns, self.recv_ns
                if cause == UPDATE:
                    source.own_updated_ns, source.unsent = self.updated_ns, True
                note_update(self, source, cause == RELAYED_UPDATE)
            held = source.holds & HOLD_SELF_CROSSED != 0
            if source.bid > source.offer or (source.date and not source.dated):
                survey(source)
            if (source.bid > source.offer) != held:
                source.holds ^= HOLD_SELF_CROSSED
                self.reattach(source)
                ask_review(self, source)
            if source.date != source.reviewed_date:
                source.reviewed_date = source.date
                ask_review(self, source)
            self.withdrew |= source.was_shown and not source.shown
            if source.shown and not source.was_shown:
                self.none_frozen_until_ns = 0
            source.was_shown = source.shown != 0
            self.unsettled = source.next_unsettled
            source.unsettled = False
        # Deletes that leave an LP or a side with nothing are a withdrawal by another name.
        cdef int shown = 3 ^ (
            ladder_is_empty(&self.ladders[BID]) | ladder_is_empty(&self.ladders[OFFER]) << 1
        )
        self.withdrew |= self.sides_shown & ~shown != 0
        self.sides_shown = shown
        return self.touch()

    cdef int follow_calendar(self, int64_t wall_ns) except -1:
        if not self.day_ends_ns - DAY_NS <= wall_ns < self.day_ends_ns:
            window = date_window(self.key.instrument, wall_ns // DAY_NS)
            self.earliest_date, self.latest_date = window.earliest, window.latest
            self.term_days = window.days
            self.day_ends_ns = min(wall_ns - wall_ns % DAY_NS, INT64_MAX - DAY_NS) + DAY_NS
        return 0

    cdef int64_t best(self, int side) noexcept:
        """Return a best price of a side that is sorted and not empty."""
        return level_at(&self.ladders[side], 0).price

    cpdef bint may_have_frozen(self, int64_t mono_ns) except -1:
        """Say whether the book is crossed, with enough LPs and time for one to be left behind."""
        if len(self.sources) < 3 or self.sides_shown != 3 or mono_ns < self.none_frozen_until_ns:
            return False
        ladder_sort(&self.ladders[BID])
        ladder_sort(&self.ladders[OFFER])
        if not (self.ladders[BID].count and self.ladders[OFFER].count):
            return False
        return self.best(BID) > self.best(OFFER)

    cpdef int touch(self) except -1:
        """Queue the book as changed."""
        self.needs_review |= self.always_review
        if not self.queued:
            self.queued = True
            self.queue.append(self)
        return 0

    @property
    def shown_date(self):
        """The value date as YYYYMMDD, or 0 if no entry on show has one."""
        return self.date if self.shown_with_date else 0

    @property
    def stream_count(self):
        return len(self.streams)

    def has_lp(self, str lp not None):
        return lp in self.sources

    def open_streams(self):
        return list(self.streams)

    def lp_holds(self):
        """Return 0 for each LP with a price on show, and the holds of each that has all held."""
        cdef Source* source
        cdef dict states = {}
        for lp, address in self.sources.items():
            source = <Source*><uintptr_t>address
            if source.shown:
                states[lp] = 0
            elif holds := self.count_entries(lp)[2]:
                states[lp] = holds
        return states

    def defer(self, work):
        """Have a function called before the book is next read."""
        self.deferred.append(work)
        self.needs_review = True
        self.touch()

    def purge(self):
        """Do the work that was deferred, such as emptying the streams that were condemned."""
        while self.deferred:
            self.deferred.pop()()

    def judge(self, str lp not None, uint16_t holds, uint16_t waived):
        """Set the holds on an LP's whole part of the book, and the guards that it is free of."""
        cdef Source* source = self.source_named(lp)
        cdef uint16_t kernels = HOLD_SELF_CROSSED | AGE_HOLDS
        holds = holds & ~kernels | source.holds & kernels
        if holds != source.holds or waived != source.waived:
            source.holds, source.waived = holds, waived
            self.mixes_dates |= waived & HOLD_VALUE_DATE != 0
            self.reattach(source)
            self.settle(NO_UPDATE)

    def set_date(self, int32_t date):
        if date != self.date:
            self.date = date
            for lp in self.sources:
                self.reattach(self.source_named(lp))
            self.settle(NO_UPDATE)

    def expire(self, int64_t wall_ns):
        """Hold the entries whose time has passed, and find the next that will."""
        cdef Entry* entry
        self.next_expiry_ns = INT64_MAX
        for lp in self.sources:
            entry = self.source_named(lp).first
            while entry:
                if entry.quote.expires_ns > wall_ns:
                    self.next_expiry_ns = min(self.next_expiry_ns, entry.quote.expires_ns)
                elif entry.quote.expires_ns and not entry.holds & HOLD_EXPIRED:
                    self.set_holds(entry, entry.holds | HOLD_EXPIRED)
                entry = entry.source_next
        self.needs_review = True
        self.settle(NO_UPDATE)

    def standings(self, lps=None):
        """Return every LP's, or those of the named LPs that are in the book."""
        cdef Source* source
        cdef list standings = []
        for lp in self.sources if lps is None else [lp for lp in lps if lp in self.sources]:
            source = self.source_named(lp)
            if source.loose:
                survey(source)
            standings.append(Standing(
                <Lp>source.lp, source.bid or None,
                source.offer if source.offer != INT64_MAX else None,
                source.date, source.holds, source.waived,
            ))
        return standings

    def count_entries(self, str lp not None):
        """Return how many entries an LP has on show, how many are held, and the holds on those."""
        cdef Entry* entry = self.source_named(lp).first
        cdef Py_ssize_t shown = 0, held = 0
        cdef uint16_t holds = 0
        while entry:
            if entry.level:
                shown += 1
            elif holds_on(self, entry):
                held += 1
                holds |= holds_on(self, entry)
            entry = entry.source_next
        return shown, held, holds

    def level(self, int side, Py_ssize_t depth):
        """Return the entries at a side's nth best price, in no order; none if it has no such."""
        if side not in (BID, OFFER):
            return []
        ladder_sort(&self.ladders[side])
        if not 0 <= depth < self.ladders[side].count:
            return []
        cdef Entry* entry = level_at(&self.ladders[side], depth).first
        cdef list entries = []
        while entry:
            entries.append(Liquidity(
                entry.quote.price, entry.quote.size, entry.quote.min_size,
                <Lp>entry.quote.source.lp, ref_of(entry),
            ))
            entry = entry.level_next
        return entries

    # Released names. A compiled class cannot be given them from the table in `book.compat`.

    @property
    def doubted(self):
        return self.to_review

    def census(self, lp):
        return self.count_entries(lp)
