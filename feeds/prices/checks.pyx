"""The rarer reasons for which a snapshot or an update must not be applied, or must not be lost."""

from libc.stdint cimport int64_t, uint64_t

from book.fixed cimport lowest_bit
from book.ladder cimport HOLD_INCOMPLETE
from feeds.fix.cursor cimport read_count
from feeds.prices.fields cimport (
    ACTION,
    DATE,
    ENTRY_TYPE,
    REQUEST,
    RPT_SEQ,
    SECURITY_ID,
    SECURITY_TYPE,
    SETTL_TYPE,
    SYMBOL,
    TENOR,
    Field,
    Fields,
    Record,
    bit,
    complaint,
    has,
    letter_of,
    text_of,
)
from feeds.prices.keys cimport NEW, EntryKeys
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer, has_tenor, is_swap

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


cdef int check_snapshot_seq(Fields fields, Route route, bint continues) except -1:
    """Each entry may have the number of its own last update, so the highest stands for all."""
    cdef Field* field = fields.fields
    cdef Field* highest = fields.whole.at[<int>RPT_SEQ]
    while field < fields.end:
        if field.role == RPT_SEQ and seq_of(field) > seq_of(highest):
            highest = field
        field += 1
    if continues and seq_of(highest) < route.report_seq:
        return 0
    return follow_seq(route, highest)


cdef int follow_seq(Route route, Field* field) except -1:
    if 0 < seq_of(field) < route.report_seq:
        raise complaint(field, (
            f"older than {route.report_seq}, which has been applied; "
            "if it does not count updates, set tags = { 83 = 0 }"
        ), "mismatch")
    route.report_seq = max(route.report_seq, seq_of(field))
    return 0


cdef void restart_seq(Route route, Record* entry) noexcept:
    """A venue that counts afresh empties the book first."""
    route.report_seq = max(seq_of(entry.at[<int>RPT_SEQ]), 0) if has(entry, RPT_SEQ) else 0


cdef bint is_addressed_again(Fields fields) noexcept:
    """Say whether a snapshot says where it belongs after its head, as in its entries."""
    cdef uint64_t settlement = bit(TENOR) | bit(SETTL_TYPE) | bit(SECURITY_TYPE)
    cdef uint64_t roles = settlement | bit(SYMBOL) | bit(SECURITY_ID)
    roles = fields.whole.present & (roles | (bit(DATE) if fields.whole.present & settlement else 0))
    while roles:
        if fields.whole.at[lowest_bit(roles)] >= fields.next:
            return True
        roles &= roles - 1
    return False


cdef int check_same_stream(Writer writer, object choice, Route route, Record* record) except -1:
    """A snapshot goes to one stream, so no part of it may say that it is for another."""
    cdef Record* whole = &writer.fields.whole
    if writer.route_of(choice, text_of(whole, REQUEST), record, whole) is not route:
        raise PriceFault("mismatch", "a snapshot mixes instruments or settlements")
    return 0


cdef int refuse_halted(Writer writer, Route route) except -1:
    writer.visit(route, False)
    route.halted = True
    raise PriceFault("mismatch", "an update says that the instrument is halted")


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
