"""The rarer reasons for which a snapshot or an update must not be applied, or must not be lost."""

from libc.stdint cimport int64_t

from book.ladder cimport HOLD_INCOMPLETE
from feeds.fix.cursor cimport read_count
from feeds.prices.fields cimport (
    ACTION,
    ENTRY_TYPE,
    REQUEST,
    RPT_SEQ,
    SECURITY_TYPE,
    Field,
    Fields,
    Record,
    complaint,
    has,
    letter_of,
    text_of,
)
from feeds.prices.keys cimport NEW, EntryKeys
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport has_tenor, is_swap

from feeds.prices.faults import PriceFault


cdef inline int64_t seq_of(Field* field) noexcept:
    return read_count(field.start, field.length)


cdef bint is_only_statistics(Fields fields) noexcept:
    cdef Field* field = fields.fields
    while field < fields.end:
        if field.role == ENTRY_TYPE and (field.length != 1 or field.start[0] in b"01J"):
            return False
        field += 1
    return has(&fields.whole, ENTRY_TYPE)


cdef int check_snapshot_seq(Fields fields, Route route) except -1:
    """Each entry may have the number of its own last update, so the highest stands for all."""
    cdef Field* field = fields.fields
    cdef Field* highest = fields.whole.at[<int>RPT_SEQ]
    cdef int64_t before = route.report_seq
    while field < fields.end:
        if field.role == RPT_SEQ and seq_of(field) > seq_of(highest):
            highest = field
        field += 1
    try:
        return follow_seq(route, highest)
    finally:
        # In a log the stream goes on, and a second old snapshot is no better than the first.
        if route.incremental:
            route.report_seq = max(route.report_seq, before)


cdef int follow_seq(Route route, Field* field) except -1:
    cdef int64_t before = route.report_seq
    if seq_of(field) > 0:
        route.report_seq = seq_of(field)
    if route.report_seq < before:
        raise complaint(field, (
            f"older than {before}, which has been applied; "
            "if it does not count updates, set tags = { 83 = 0 }"
        ), "mismatch")
    return 0


cdef int check_updatable(Route route, Record* entry) except -1:
    if route.halted:
        raise PriceFault("mismatch", "an update came after a snapshot that said halted")
    if route.stream.holds & HOLD_INCOMPLETE:
        raise PriceFault("mismatch", "an update came between the parts of a snapshot")
    return follow_seq(route, entry.at[<int>RPT_SEQ]) if has(entry, RPT_SEQ) else 0


cdef int check_dropped(EntryKeys keys, Record* head, int side) except -1:
    """An entry for a settlement that nobody asked for must not be one of its pair's own."""
    cdef Record* entry = keys.entry
    cdef bint swap = is_swap(entry) or is_swap(head)
    router = keys.writer.router
    if not (swap or has_tenor(entry) or has(entry, SECURITY_TYPE)):
        return 0
    # The streams of two tenors can use the same ids.
    if swap or not (letter_of(entry, ACTION) == NEW or router.some_streams_down):
        for route in router.naming(text_of(&keys.writer.fields.whole, REQUEST), entry, head):
            keys.check_passed_over(route, side)
    return 0
