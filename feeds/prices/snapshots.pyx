"""Applies MarketDataSnapshotFullRefresh (W)."""

from libc.stdint cimport int64_t, uint64_t

from book.fixed cimport PRICE_PLACES, SIZE_PLACES
from book.ladder cimport BID, HOLD_INCOMPLETE, KEY_DERIVED, KEY_FLAG_BITS, OFFER, Entry, Quote
from book.table cimport Key, Text, make_key, same_text
from feeds.prices.checks cimport (
    check_same_stream,
    check_snapshot_seq,
    is_addressed_again,
    is_only_statistics,
)
from feeds.prices.fields cimport (
    CURRENCY,
    DATE,
    ENTRY_ID,
    ENTRY_TYPE,
    LAST_FRAGMENT,
    ORIGINATOR,
    POINTS,
    POSITION,
    PRICE,
    PRICE_LEVEL,
    QUOTE_ENTRY_ID,
    REF_ID,
    REFRESH,
    REQUEST,
    RPT_SEQ,
    SIZE,
    SPOT,
    TERM,
    Field,
    Fields,
    Record,
    bit,
    has,
    inherit,
    letter_of,
    text_of,
)
from feeds.prices.keys cimport BY_ID, BY_POSITION, BY_PRICE, EMPTY_BOOK, OTHER_TYPE
from feeds.prices.refresh cimport Refreshes
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer, is_swap, names_instrument

from feeds.fix import tags
from feeds.prices.faults import missing_field


cdef inline uint64_t id_roles() noexcept:
    return bit(ENTRY_ID) | bit(REF_ID) | bit(QUOTE_ENTRY_ID)


cdef inline uint64_t quoted() noexcept:
    return bit(ENTRY_TYPE) | bit(PRICE) | bit(SIZE)


cdef inline uint64_t unrepeatable() noexcept:
    """What bears on an entry together with its own side, price or id, or is counted each time."""
    return bit(REF_ID) | bit(QUOTE_ENTRY_ID) | bit(SPOT) | bit(POINTS) | bit(CURRENCY) | bit(TERM)


cdef inline bint is_alike(Field* field, Field* model, Py_ssize_t width, Field* end) noexcept:
    cdef uint64_t varying = quoted() | bit(ENTRY_ID) | bit(POSITION) | bit(PRICE_LEVEL)
    cdef Py_ssize_t index
    if end - field < width or (end - field > width and field[width].role != model.role):
        return False
    for index in range(width):
        if field[index].role != model[index].role or not (
            varying >> model[index].role & 1
            or field[index].length == model[index].length
            and same_text(field[index].start, model[index].start, model[index].length)
        ):
            return False
    return True


cdef int apply_snapshot(Refreshes refresh) except -1:
    cdef Writer writer = refresh.writer
    cdef Record* whole = &refresh.fields.whole
    cdef Text request = text_of(whole, REQUEST)
    cdef bint tells_of_halt = has(whole, TERM) and refresh.details.says_halted(whole)
    if refresh.ignores_statistics and not tells_of_halt and is_only_statistics(refresh.fields):
        writer.skipped += 1
        return 0
    if is_swap(whole):
        return writer.refuse_swap(request, whole)
    cdef object choice = writer.router.for_request(request)
    cdef Route route = writer.route_of(choice, request, whole, whole)
    cdef int[2] places = [0, 0]
    cdef int64_t stated, found = 0
    cdef bint continues = False
    cdef int side
    cdef Entry* last
    if route is None:
        if choice is None or names_instrument(whole) or has(whole, PRICE):
            writer.dropped += 1
            return 0
        refresh.empty_all(choice)
        return writer.finish(False, False)
    if route.incremental and letter_of(whole, REFRESH) == c'N' and not tells_of_halt:
        return 0  # a redundant snapshot, which may lack the ids that later messages use
    route.stream.fetch_all()
    writer.visit(route, True)
    stated = refresh.read_head(0)
    if has(whole, LAST_FRAGMENT) or route.stream.holds & HOLD_INCOMPLETE or writer.unfinished:
        if writer.begin_part(route, whole, stated):
            writer.add_to_part(route)
        continues = writer.fragments.continues(route)
        if continues:
            places[0] = route.stream.shift(BID, 0, 0)
            places[1] = route.stream.shift(OFFER, 0, 0)
    if has(whole, RPT_SEQ):
        check_snapshot_seq(refresh.fields, route, continues)
    route.halted = (continues and route.halted) or (tells_of_halt and refresh.details.is_halted())
    cdef bint addressed_later = is_addressed_again(refresh.fields)
    if addressed_later:
        check_same_stream(writer, choice, route, &refresh.head)
    if not has(whole, ORIGINATOR):
        # One LP's snapshot is for one date, though some state it on one entry alone.
        inherit(&refresh.head, whole, bit(DATE))
    while refresh.fields.next < refresh.fields.end:
        side = refresh.read_entry()
        found += 1
        if side == BID or side == OFFER:
            if addressed_later:
                check_same_stream(writer, choice, route, &refresh.entry)
            last = add_to_snapshot(refresh, route, side, places)
            if last != NULL and not (addressed_later or refresh.entry.present & unrepeatable()):
                found += add_alike(refresh, route, last, places)
        elif side == EMPTY_BOOK:
            refresh.empty(route)
        elif side == OTHER_TYPE:
            route.halted |= tells_of_halt and refresh.details.says_halted(&refresh.entry)
            refresh.keys.skip(route)
        else:
            raise missing_field(tags.MD_ENTRY_TYPE, "in an entry")
    refresh.check_count(stated, found)
    if route.halted:
        route.stream.discard_firm()
    if writer.scoped_to_originator and has(&refresh.head, ORIGINATOR):
        writer.router.source_of(route, text_of(&refresh.head, ORIGINATOR)).batch = writer.batch
    return writer.finish(
        True, writer.scoped_to_originator and (has(whole, ORIGINATOR) or places[0] + places[1])
    )


cdef inline Entry* add_to_snapshot(
    Refreshes refresh, Route route, int side, int* places
) except? NULL:
    cdef Quote quote
    cdef Key key
    cdef bint keyed = False
    cdef bint has_id = refresh.entry.present & id_roles() != 0
    if not refresh.read_quote(route, side, True, &quote):
        quote.source.batch = refresh.writer.batch  # the snapshot still speaks for this LP
        return NULL
    places[side] += 1
    if refresh.keys.kind == BY_POSITION:
        key = make_key((places[side] * 2 + side) << KEY_FLAG_BITS | KEY_DERIVED, b"", 0)
        keyed = True
    elif has_id or refresh.keys.kind >= BY_PRICE:
        keyed = refresh.keys.key_of(refresh.keys.role, side, &key)
    cdef Entry* entry = refresh.writer.snapshot_entry(
        route, &key if keyed else NULL, &quote, text_of(&refresh.entry, ORIGINATOR)
    )
    cdef Text ref = Text(b"", 0)
    if has_id:
        ref = refresh.keys.ref(keyed and entry.node.key.number == 0)
    refresh.writer.store(route, entry, &quote, ref)
    if refresh.keys.kind == BY_POSITION:
        entry.position = refresh.keys.position() or places[side]
    return entry


cdef int add_alike(Refreshes refresh, Route route, Entry* last, int* places) except -1:
    """Add the entries that differ from the last only in side, price, size and id.

    Most do, and all that was worked out from its other fields goes for them too. Return how
    many there were.
    """
    cdef Fields fields = refresh.fields
    cdef Field* model = refresh.entry.first
    cdef Field* field = fields.next
    cdef Field** at = refresh.entry.at
    cdef Py_ssize_t width = field - model
    cdef Quote quote = last.quote
    cdef Text lp = text_of(&refresh.entry, ORIGINATOR)
    cdef bint has_id = has(&refresh.entry, ENTRY_ID)
    cdef Key key
    cdef int added = 0
    if (
        refresh.keys.kind != BY_ID or last.basis != NULL or quote.indicative or route.multiplier
        or refresh.details.has_common or refresh.entry.repeated or ~refresh.entry.present & quoted()
    ):
        return 0
    cdef Field* type_field = field + (at[<int>ENTRY_TYPE] - model)
    cdef Py_ssize_t price = at[<int>PRICE] - at[<int>ENTRY_TYPE]
    cdef Py_ssize_t size = at[<int>SIZE] - at[<int>ENTRY_TYPE]
    cdef Py_ssize_t id = at[<int>ENTRY_ID] - at[<int>ENTRY_TYPE] if has_id else 0
    while is_alike(field, model, width, fields.end):
        quote.side = type_field.start[0] - c'0'
        if type_field.length != 1 or quote.side > OFFER or not type_field[id].length:
            break
        if type_field[id].length > refresh.writer.max_id_bytes or not (
            fields.plain_number(type_field + price, PRICE_PLACES, &quote.price)
            and fields.plain_number(type_field + size, SIZE_PLACES, &quote.size) and quote.size
        ):
            break
        places[quote.side] += 1
        if has_id:
            key = make_key(0, type_field[id].start, type_field[id].length)
        last = refresh.writer.snapshot_entry(route, &key if has_id else NULL, &quote, lp)
        if has_id and last.node.key.number:  # an id that came twice
            refresh.writer.store(route, last, &quote, Text(key.text, key.length))
        else:
            refresh.writer.store(route, last, &quote, Text(b"", 0))
        field, type_field, added = field + width, type_field + width, added + 1
    fields.next = field
    return added
