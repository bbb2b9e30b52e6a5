"""The guards that go by how long an LP has left a book alone: `stale` and `frozen`.

They are raised here. `MergedBook.settle` lifts them, at the LP's next update.
"""

from libc.stdint cimport INT64_MAX, int64_t, uint16_t, uintptr_t

from book.ladder cimport AGE_HOLDS, BID, HOLD_FROZEN, HOLD_STALE, OFFER, Entry, Source
from book.merged cimport MergedBook, survey
from book.stream cimport Stream

cdef enum:
    MIN_CROSSING_LPS = 2


cdef inline Source* source_at(object address) except NULL:
    return <Source*><uintptr_t>address


def set_age_limits(MergedBook book not None, str lp not None, int64_t stale_ns, int64_t frozen_ns):
    """A limit of 0 is off."""
    cdef Source* source = book.source_named(lp)
    source.stale_after_ns, source.frozen_after_ns = stale_ns, frozen_ns
    book.ages_matter |= stale_ns or source.holds & HOLD_STALE
    if not frozen_ns:
        book.set_source_holds(source, source.holds & ~HOLD_FROZEN)


def hold_aged(MergedBook book not None, int64_t mono_ns):
    """Hold the LPs that are stale or frozen, and return when time alone could add another."""
    cdef int64_t due = hold_stale(book, mono_ns) if book.ages_matter else INT64_MAX
    book.none_frozen_until_ns = 0
    if book.to_review:  # who is on show may change with those that have just gone stale
        return due
    return min(due, hold_frozen(book, mono_ns)) if book.may_have_frozen(mono_ns) else due


cdef int64_t hold_stale(MergedBook book, int64_t mono_ns) except? -1:
    cdef int64_t due = INT64_MAX, stale_ns
    cdef Source* source
    book.ages_matter = False
    for address in book.sources.values():
        source = source_at(address)
        book.ages_matter |= source.stale_after_ns != 0
        stale_ns = source.updated_ns + source.stale_after_ns
        # A version 1 message does not say which LP updated, so its sender does the judging.
        if source.relayed or not source.stale_after_ns:
            stale_ns = INT64_MAX
        if stale_ns > mono_ns:
            due = min(due, stale_ns)
            book.set_source_holds(source, source.holds & ~HOLD_STALE)
        elif source.first and not source.holds & AGE_HOLDS:
            source.aged_ns = stale_ns
        if stale_ns <= mono_ns and source.first:
            book.set_source_holds(source, source.holds | HOLD_STALE)
        source.untimed = source.stale_after_ns and not mono_ns < stale_ns < INT64_MAX
    return due


cdef int64_t hold_frozen(MergedBook book, int64_t mono_ns) except? -1:
    cdef int64_t due = INT64_MAX, soonest = INT64_MAX, frozen_ns
    cdef Source* source
    cdef list frozen = [], high_bidders = None, low_offerers = None
    for address in book.sources.values():
        source = source_at(address)
        if not (source.shown and source.frozen_after_ns):
            continue
        frozen_ns = source.updated_ns + source.frozen_after_ns
        soonest = min(soonest, frozen_ns)
        if frozen_ns > mono_ns:
            due = min(due, frozen_ns)
            continue
        if high_bidders is None:
            high_bidders, low_offerers = crossing_lps(book)
        if is_left_behind(book, source, high_bidders, low_offerers):
            frozen.append(address)
    # Only now, so that no verdict depends on the order of LPs.
    for address in frozen:
        source = source_at(address)
        source.aged_ns = mono_ns
        book.set_source_holds(source, source.holds | HOLD_FROZEN)
    book.none_frozen_until_ns = soonest
    return due


cdef (int64_t, int64_t) best_on_show(Source* source) noexcept:
    """A price for another value date is firm, and yet it crosses nothing."""
    cdef int64_t bid = 0, offer = INT64_MAX
    cdef Entry* entry = source.first
    while entry:
        if entry.level and entry.quote.side == BID:
            bid = max(bid, entry.quote.price)
        elif entry.level:
            offer = min(offer, entry.quote.price)
        entry = entry.source_next
    return bid, offer


cdef tuple crossing_lps(MergedBook book):
    """Return the LPs that bid over the best offer, and those that offer under the best bid."""
    cdef int64_t best_bid = book.best(BID), best_offer = book.best(OFFER)
    cdef Source* source
    cdef list high_bidders = [], low_offerers = []
    for address in book.sources.values():
        source = source_at(address)
        if source.loose and (source.bid > best_offer or source.offer < best_bid):
            survey(source)
        if source.shown and source.bid > best_offer:
            high_bidders.append(address)
        if source.shown and source.offer < best_bid:
            low_offerers.append(address)
    return high_bidders, low_offerers


cdef bint is_left_behind(
    MergedBook book, Source* source, list high_bidders, list low_offerers
) except -1:
    cdef bint overtaken = source.offer < book.best(BID), undercut = source.bid > book.best(OFFER)
    cdef Source* other
    cdef int64_t bid, offer, other_bid, other_offer
    cdef int crossing = 0
    if overtaken * len(high_bidders) + undercut * len(low_offerers) < MIN_CROSSING_LPS:
        return False
    bid, offer = best_on_show(source)
    for address in {*(high_bidders if overtaken else ()), *(low_offerers if undercut else ())}:
        other = source_at(address)
        if other.updated_ns > source.updated_ns:
            other_bid, other_offer = best_on_show(other)
            crossing += other_bid > offer or other_offer < bid
            if crossing == MIN_CROSSING_LPS:
                return True
    return False


def aged_lps(Stream stream not None):
    """Return a stream's LPs that are stale or frozen, each with its holds and since when."""
    cdef Source* source
    cdef list aged = []
    for lp, address in stream.sources.items():
        source = source_at(address)
        if source.holds & AGE_HOLDS & ~source.waived and source.first:
            aged.append((lp, source.holds & AGE_HOLDS, source.aged_ns))
    return aged


def dump_ages(Stream stream not None):
    """Return how long before its book each of a stream's LPs was updated, and its holds."""
    cdef Source* source
    cdef dict ages = {}
    for lp, address in stream.sources.items():
        source = source_at(address)
        if source.first:
            ages[lp] = stream.book.updated_ns - source.updated_ns, source.holds & AGE_HOLDS
    return ages


def restore_age(Stream stream not None, str lp not None, int64_t updated_ns, uint16_t holds):
    """Take back one of `dump_ages`, once the stream has its entries."""
    cdef Source* source
    if lp in stream.sources:
        source = source_at(stream.sources[lp])
        source.updated_ns = min(max(updated_ns, 0), stream.updated_ns)
        stream.book.set_source_holds(source, source.holds | holds & AGE_HOLDS)
