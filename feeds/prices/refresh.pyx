"""Applies MarketDataIncrementalRefresh (X). `snapshots.pyx` reads its entries in the same way."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from book.ladder cimport HOLD_INCOMPLETE, KEY_DERIVED, KEY_FLAG_BITS, OFFER, Entry, Quote
from book.stream cimport Stream, next_batch
from book.table cimport Key, Text, make_key, table_find
from feeds.prices.checks cimport check_dropped, check_updatable, refuse_halted, restart_seq
from feeds.prices.fields cimport (
    ACTION,
    BOOK_TYPE,
    CONDITION,
    ENTRY_COUNT,
    ENTRY_START,
    ORIGINATOR,
    POSITION,
    PRICE,
    PRICE_LEVEL,
    QUOTE_ENTRY_ID,
    REQUEST,
    RPT_SEQ,
    SECURITY_ID,
    SEGMENT,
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
from feeds.prices.writer cimport Writer, has_settlement, has_tenor, is_swap, names_instrument

from feeds.fix import tags
from feeds.prices.faults import PriceFault, missing_field

cdef enum:
    CACHED_ENTRIES = 32  # a stream with no more is likely to be in the CPU's cache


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

    cdef int refuse_run_together(self) except -1:
        raise PriceFault("wrong_count", "two entries run together, for want of a first tag")

    cdef int check_count(self, int64_t stated, int64_t found) except -1:
        if stated != found:
            raise PriceFault("wrong_count", f"NoMDEntries(268) is {stated}, but {found} follow")
        return 0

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
