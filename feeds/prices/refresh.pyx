"""Applies MarketDataSnapshotFullRefresh (W) and MarketDataIncrementalRefresh (X)."""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from book.fixed cimport PRICE_PLACES, SIZE_PLACES
from book.ladder cimport (
    BID,
    HOLD_INCOMPLETE,
    KEY_DERIVED,
    KEY_FLAG_BITS,
    OFFER,
    Entry,
    Quote,
)
from book.stream cimport Stream, next_batch
from book.table cimport Key, Text, make_key, same_text, table_find
from feeds.prices.checks cimport (
    check_dropped,
    check_same_stream,
    check_snapshot_seq,
    check_updatable,
    is_addressed_again,
    is_only_statistics,
    refuse_halted,
    restart_seq,
)
from feeds.prices.fields cimport (
    ACTION,
    BOOK_TYPE,
    CONDITION,
    CURRENCY,
    DATE,
    ENTRY_COUNT,
    ENTRY_ID,
    ENTRY_START,
    ENTRY_TYPE,
    LAST_FRAGMENT,
    MIN_SIZE,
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
    SECURITY_ID,
    SEGMENT,
    SIZE,
    SPOT,
    SYMBOL,
    TERM,
    Field,
    Fields,
    Record,
    bit,
    clear,
    complaint,
    has,
    inherit,
    letter_of,
    note,
    read_group_member,
    read_until,
    text_of,
)
from feeds.prices.keys cimport (
    BY_ID,
    BY_POSITION,
    BY_PRICE,
    CHANGE,
    DELETE,
    EMPTY_BOOK,
    NEW,
    NO_SIDE,
    OTHER_TYPE,
    EntryKeys,
)
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport (
    DELETED,
    Writer,
    has_settlement,
    has_tenor,
    inherited_roles,
    is_swap,
    names_instrument,
    read_details,
    read_price,
    read_size,
)

from feeds.fix import tags
from feeds.prices.faults import PriceFault, missing_field

cdef enum:
    CACHED_ENTRIES = 32  # a stream with no more is likely to be in the CPU's cache


cdef inline uint64_t once_an_entry() noexcept:
    return (
        bit(ACTION) | bit(ENTRY_TYPE) | bit(ENTRY_ID) | bit(REF_ID) | bit(PRICE) | bit(SIZE)
    )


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


@cython.final
cdef class Refreshes:
    def __cinit__(self, dialect, Writer writer not None):
        self.writer = writer
        self.fields = writer.fields
        self.keys = EntryKeys(dialect, writer)
        self.keys.entry = &self.entry
        self.details = writer.details
        self.ignores_statistics = dialect.statistics_snapshots == "ignore"
        self.first_condition_shared = dialect.first_condition == "message"

    cdef int apply_snapshot(self) except -1:
        cdef Writer writer = self.writer
        cdef Record* whole = &self.fields.whole
        cdef Text request = text_of(whole, REQUEST)
        cdef bint tells_of_halt = has(whole, TERM) and self.details.says_halted(whole)
        if self.ignores_statistics and not tells_of_halt and is_only_statistics(self.fields):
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
            self.empty_all(choice)
            return writer.finish(False, False)
        if route.incremental and letter_of(whole, REFRESH) == c'N' and not tells_of_halt:
            return 0  # a redundant snapshot, which may lack the ids that later messages use
        route.stream.fetch_all()
        writer.visit(route, True)
        stated = self.read_head(0)
        if has(whole, LAST_FRAGMENT) or route.stream.holds & HOLD_INCOMPLETE or writer.unfinished:
            if writer.begin_part(route, whole, stated):
                writer.add_to_part(route)
            continues = writer.fragments.continues(route)
            if continues:
                places[0] = route.stream.shift(BID, 0, 0)
                places[1] = route.stream.shift(OFFER, 0, 0)
        if has(whole, RPT_SEQ):
            check_snapshot_seq(self.fields, route, continues)
        route.halted = (continues and route.halted) or (tells_of_halt and self.details.is_halted())
        cdef bint addressed_later = is_addressed_again(self.fields)
        if addressed_later:
            check_same_stream(writer, choice, route, &self.head)
        if not has(whole, ORIGINATOR):
            # One LP's snapshot is for one date, though some state it on one entry alone.
            inherit(&self.head, whole, bit(DATE))
        while self.fields.next < self.fields.end:
            side = self.read_entry()
            found += 1
            if side == BID or side == OFFER:
                if addressed_later:
                    check_same_stream(writer, choice, route, &self.entry)
                last = self.add_to_snapshot(route, side, places)
                if last != NULL and not (addressed_later or self.entry.present & unrepeatable()):
                    found += self.add_alike(route, last, places)
            elif side == EMPTY_BOOK:
                self.empty(route)
            elif side == OTHER_TYPE:
                route.halted |= tells_of_halt and self.details.says_halted(&self.entry)
                self.keys.skip(route)
            else:
                raise missing_field(tags.MD_ENTRY_TYPE, "in an entry")
        self.check_count(stated, found)
        if route.halted:
            route.stream.discard_firm()
        if writer.scoped_to_originator and has(&self.head, ORIGINATOR):
            writer.router.source_of(route, text_of(&self.head, ORIGINATOR)).batch = writer.batch
        return writer.finish(
            True, writer.scoped_to_originator and (has(whole, ORIGINATOR) or places[0] + places[1])
        )

    cdef int apply_incremental(self) except -1:
        cdef Writer writer = self.writer
        cdef Text request = text_of(&self.fields.whole, REQUEST)
        cdef object choice = writer.router.for_request(request)
        if choice is None:
            writer.dropped += 1
            return 0
        cdef int64_t found = 0, stated = self.read_head(bit(SYMBOL) | bit(SECURITY_ID))
        cdef bint head_decides = type(choice) is Route or names_instrument(&self.head)
        cdef bint placed = False  # some entry's instrument is known, wanted or not
        cdef Route route = None
        cdef int side
        writer.renumbering = self.keys.positions_before
        # An engine that sorts its fields puts these after the entries.
        inherit(&self.head, &self.fields.whole, bit(BOOK_TYPE) | bit(SEGMENT))
        if type(choice) is Route and (<Route>choice).stream.table.count > CACHED_ENTRIES:
            self.keys.fetch_ahead(<Route>choice)
        while self.fields.next < self.fields.end:
            side = self.read_entry()
            found += 1
            if names_instrument(&self.entry) or (
                head_decides and (not placed or has_settlement(&self.entry, &self.head))
            ):
                route, placed = writer.route_of(choice, request, &self.entry, &self.head), True
            elif not head_decides:
                route = self.infer_route(choice, request, route, placed, side)
                placed |= route is not None
            self.apply_entry(choice, route, placed, side)
        self.check_count(stated, found)
        if not found:
            self.entry = self.head
            route = writer.route_of(choice, request, &self.head, &self.head)
            self.apply_entry(choice, route, head_decides, EMPTY_BOOK)
        return writer.finish(False, False)

    cdef inline int apply_entry(self, object choice, Route route, bint placed, int side) except -1:
        if route is None:
            if side == EMPTY_BOOK and not placed:
                return self.empty_all(choice)
            if placed and side != EMPTY_BOOK:
                check_dropped(self.keys, &self.head, side)
            self.writer.dropped += 1
            return 0
        if has(&self.fields.whole, TERM) and (
            self.details.is_halted() or (side > OFFER and self.details.says_halted(&self.entry))
        ):
            refuse_halted(self.writer, route)
        if side != EMPTY_BOOK and (
            side == OTHER_TYPE or is_swap(&self.entry) or is_swap(&self.head)
        ):
            self.keys.check_passed_over(route, side)
            return self.keys.skip(route)  # and the stream is no fresher for it
        if self.keys.skips_unnamed and side != EMPTY_BOOK and self.keys.lacks_id():
            self.writer.without_id += 1
            if not route.stream.anonymous:
                return 0
            # It may be meant for one of these, which nothing can name.
            self.writer.visit(route, False)
            self.writer.unreachable += route.stream.discard_anonymous()
            return 0
        self.writer.visit(route, False)
        if side == EMPTY_BOOK:
            restart_seq(route, &self.entry)
            return self.empty(route)
        if route.halted or route.stream.holds & HOLD_INCOMPLETE or has(&self.entry, RPT_SEQ):
            check_updatable(route, &self.entry)
        return self.update(route, side)

    cdef int64_t read_head(self, uint64_t also_first) except -1:
        """Read up to the first entry, and return how many entries the message says it has."""
        cdef Fields fields = self.fields
        cdef Record* whole = &fields.whole
        cdef uint64_t firsts = once_an_entry() | also_first | (
            bit(QUOTE_ENTRY_ID) | bit(POSITION) | bit(PRICE_LEVEL) | bit(ORIGINATOR)
        )
        if not has(whole, ENTRY_COUNT):
            raise missing_field(tags.NO_MD_ENTRIES, "in the message")
        cdef int first_tag = fields.first_tag(whole.at[<int>ENTRY_COUNT], firsts)
        if first_tag and fields.count(whole.at[<int>ENTRY_COUNT]) > 1:
            fields.delimit(ENTRY_COUNT, first_tag, 0)
        clear(fields, &self.head)
        read_until(fields, &self.head, bit(ENTRY_COUNT))
        cdef int64_t stated = fields.count(fields.next)
        read_until(fields, &self.head, firsts | bit(ENTRY_START) if stated else once_an_entry())
        if self.head.present & once_an_entry():
            raise PriceFault("wrong_count", "an entry stands before NoMDEntries(268)")
        if has(&self.head, TERM):
            self.details.share(&self.head, len(self.details.common))
        if self.first_condition_shared and fields.next < fields.end:
            read_group_member(fields, &self.entry, 0)
            inherit(&self.head, &self.entry, bit(CONDITION))
            fields.next = self.entry.first
        return stated

    cdef inline int read_entry(self) except -2:
        """Read the next entry, and return its side or type."""
        read_group_member(self.fields, &self.entry, 0)
        if self.entry.repeated & once_an_entry():
            raise PriceFault("wrong_count", "two entries run together, for want of a first tag")
        inherit(&self.entry, &self.head, inherited_roles())
        cdef char letter = letter_of(&self.entry, ENTRY_TYPE)
        if <unsigned char>(letter - c'0') <= OFFER:
            return letter - c'0'
        if not text_of(&self.entry, ENTRY_TYPE).length:
            return NO_SIDE
        return EMPTY_BOOK if letter == c'J' else OTHER_TYPE

    cdef int check_count(self, int64_t stated, int64_t found) except -1:
        if stated != found:
            raise PriceFault("wrong_count", f"NoMDEntries(268) is {stated}, but {found} follow")
        return 0

    cdef inline Entry* add_to_snapshot(self, Route route, int side, int* places) except? NULL:
        cdef Quote quote
        cdef Key key
        cdef bint keyed = False
        cdef bint has_id = self.entry.present & id_roles() != 0
        if not self.read_quote(route, side, True, &quote):
            quote.source.batch = self.writer.batch  # the snapshot still speaks for this LP
            return NULL
        places[side] += 1
        if self.keys.kind == BY_POSITION:
            key = make_key((places[side] * 2 + side) << KEY_FLAG_BITS | KEY_DERIVED, b"", 0)
            keyed = True
        elif has_id or self.keys.kind >= BY_PRICE:
            keyed = self.keys.key_of(self.keys.role, side, &key)
        cdef Entry* entry = self.writer.snapshot_entry(
            route, &key if keyed else NULL, &quote, text_of(&self.entry, ORIGINATOR)
        )
        cdef Text ref = Text(b"", 0)
        if has_id:
            ref = self.keys.ref(keyed and entry.node.key.number == 0)
        self.writer.store(route, entry, &quote, ref)
        if self.keys.kind == BY_POSITION:
            entry.position = self.keys.position() or places[side]
        return entry

    cdef int add_alike(self, Route route, Entry* last, int* places) except -1:
        """Add the entries that differ from the last only in side, price, size and id.

        Most do, and all that was worked out from its other fields goes for them too. Return how
        many there were.
        """
        cdef Fields fields = self.fields
        cdef Field* model = self.entry.first
        cdef Field* field = fields.next
        cdef Field** at = self.entry.at
        cdef Py_ssize_t width = field - model
        cdef Quote quote = last.quote
        cdef Text lp = text_of(&self.entry, ORIGINATOR)
        cdef bint has_id = has(&self.entry, ENTRY_ID)
        cdef Key key
        cdef int added = 0
        if (
            self.keys.kind != BY_ID or last.basis != NULL or quote.indicative or route.multiplier
            or self.details.has_common or self.entry.repeated or ~self.entry.present & quoted()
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
            if type_field[id].length > self.writer.max_id_bytes or not (
                fields.plain_number(type_field + price, PRICE_PLACES, &quote.price)
                and fields.plain_number(type_field + size, SIZE_PLACES, &quote.size) and quote.size
            ):
                break
            places[quote.side] += 1
            if has_id:
                key = make_key(0, type_field[id].start, type_field[id].length)
            last = self.writer.snapshot_entry(route, &key if has_id else NULL, &quote, lp)
            if has_id and last.node.key.number:  # an id that came twice
                self.writer.store(route, last, &quote, Text(key.text, key.length))
            else:
                self.writer.store(route, last, &quote, Text(b"", 0))
            field, type_field, added = field + width, type_field + width, added + 1
        fields.next = field
        return added

    cdef Route infer_route(self, object choice, Text request, Route last, bint placed, int side):
        """Route an entry with no instrument as the entry that it names, or else as the last."""
        cdef Route route = self.keys.holder(choice, last, side)
        if route is not None:
            return route
        if not placed:
            route = self.writer.route_of(choice, request, &self.entry, &self.head)
        elif last is None or len(choice) == 1:
            return last
        elif self.keys.cites_another() and letter_of(&self.entry, ACTION) == NEW:
            route = None
        elif has_tenor(&self.entry) and last.symbol:
            self.last_symbol = Field(last.symbol, len(last.symbol), SYMBOL)
            note(&self.entry, &self.last_symbol)
            return self.writer.route_of(choice, request, &self.entry, &self.head)
        else:
            return last
        # While a stream is down, an entry that fits nowhere may well be that stream's.
        if route is None and side <= OFFER and not self.writer.router.some_streams_down:
            self.keys.forgive_unknown(None, side)
        return route

    cdef inline int update(self, Route route, int side) except -1:
        cdef Stream stream = route.stream
        cdef char action = self.read_action(side)
        cdef Key key
        route.incremental = True
        if stream.anonymous:
            # No incremental could ever change or delete these, so they would go stale.
            self.writer.unreachable += stream.discard_anonymous()
        if self.keys.kind == BY_POSITION:
            return self.update_by_position(route, side, action)

        cdef bint keyed = self.keys.key_of(self.keys.role, side, &key)
        cdef Entry* entry = <Entry*>table_find(&stream.table, &key) if keyed else NULL
        if self.keys.cites_another() and (action == CHANGE or (action == DELETE and not entry)):
            entry = self.keys.cited(route, entry, side)
        elif not keyed:
            entry = self.keys.find_without_side(route, side)

        # Where the key is the entry's own price or side, a Change is all that a New would be.
        cdef bint may_insert = action == NEW or (
            action == CHANGE and self.keys.kind >= BY_PRICE and has(&self.entry, PRICE)
        )
        if not entry and not may_insert and not (self.keys.forgive_unknown(route, side) and keyed):
            return 0
        if action == DELETE:
            stream.discard(entry)
            return 0
        return self.rewrite(route, entry, &key if keyed else NULL, side, action == NEW or not entry)

    cdef inline char read_action(self, int side) except 0:
        cdef char action = letter_of(&self.entry, ACTION)
        if not action:
            raise missing_field(tags.MD_UPDATE_ACTION, "in an entry")
        if not NEW <= action <= DELETE:
            raise complaint(self.entry.at[<int>ACTION], "not New, Change or Delete")
        if action == NEW and side == NO_SIDE:
            raise missing_field(tags.MD_ENTRY_TYPE, "in a New entry")
        return action

    cdef int update_by_position(self, Route route, int side, char action) except -1:
        cdef Stream stream = route.stream
        cdef Entry* entry = NULL
        cdef Key key
        if not self.keys.find_row(route, side, action, &entry):
            return 0
        if action == DELETE:
            self.keys.check_deleted_price(entry)
            stream.discard(entry)
            return self.keys.close_gap(route, side)
        if entry:
            return self.rewrite(route, entry, NULL, side, False)
        while True:  # any unused key will do; one restored from a journal may be in the way
            key = make_key(next_batch() << KEY_FLAG_BITS | KEY_DERIVED, b"+", 1)
            if not table_find(&stream.table, &key):
                return self.rewrite(route, NULL, &key, side, True)

    cdef inline int rewrite(
        self, Route route, Entry* entry, Key* key, int side, bint fresh
    ) except -1:
        """Lay the record over an entry, or a new one, which ends up under `key` if there is one."""
        cdef Stream stream = route.stream
        cdef Quote quote
        if not fresh:
            self.details.recall(entry, &quote)
        cdef bint kept = self.read_quote(route, side, fresh, &quote)
        if not kept or (self.keys.kind == BY_PRICE and not quote.size):
            if entry:
                stream.discard(entry)
            if self.keys.kind == BY_POSITION:
                self.keys.close_gap(route, side)
            return 0
        if entry and key and self.keys.cites_another() and not table_find(&stream.table, key):
            stream.discard(entry)
            entry = NULL
        if not entry:
            entry = stream.add(key)
        if self.keys.kind == BY_POSITION and fresh:
            entry.position = self.keys.position() * (-1 if self.keys.positions_before else 1)
        cdef Text ref = self.keys.ref(self.keys.kind == BY_ID)
        if not fresh and not ref.length:
            ref.start = NULL
        if not fresh and not has(&self.entry, PRICE) and entry.quote.source:
            return self.writer.amend(route, entry, &quote, ref)
        return self.writer.store(route, entry, &quote, ref)

    cdef inline bint read_quote(self, Route route, int side, bint fresh, Quote* quote) except -1:
        """Lay the entry's fields over a quote, and return False if its size deletes it."""
        cdef Writer writer = self.writer
        cdef Record* entry = &self.entry
        if fresh:
            memset(quote, 0, sizeof(Quote))
            self.details.basis.flags = 0
        if side != NO_SIDE:
            quote.side = side
        if has(entry, PRICE):
            read_price(writer, entry.at[<int>PRICE], &quote.price)
            quote.price = max(quote.price, 0)
        if entry.present & (bit(SPOT) | bit(POINTS)) or self.details.basis.flags:
            self.details.read_outright(route, entry, PRICE, SPOT, POINTS, quote)
        cdef bint sized = has(entry, SIZE)
        if sized:
            quote.size = read_size(writer, route, entry.at[<int>SIZE])
            sized = writer.is_stated(route, quote.size)
        elif fresh:
            quote.size = writer.missing_size(route)
        if has(entry, MIN_SIZE):
            quote.min_size = writer.minimum(route, entry.at[<int>MIN_SIZE])
        read_details(writer, route, entry, sized, quote)
        return quote.size != DELETED

    cdef int empty(self, Route route) except -1:
        if self.writer.scoped_to_originator and has(&self.entry, ORIGINATOR):
            route.stream.discard_all(
                self.writer.router.source_of(route, text_of(&self.entry, ORIGINATOR))
            )
        else:
            route.stream.discard_all(NULL)
        return 0

    cdef int empty_all(self, object choice) except -1:
        """An empty book that names no instrument goes for every one that it could mean."""
        for route in choice:
            self.writer.visit(route, False)
            (<Route>route).stream.discard_all(NULL)
        return 0
