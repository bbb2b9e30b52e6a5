"""Applies MarketDataSnapshotFullRefresh (W) and MarketDataIncrementalRefresh (X)."""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from book.ladder cimport BID, KEY_DERIVED, KEY_FLAG_BITS, OFFER, Entry, Quote
from book.stream cimport Stream, next_batch
from book.table cimport Key, Text, make_key, table_find
from feeds.prices.fields cimport (
    ACTION,
    DATE,
    ENTRY_COUNT,
    ENTRY_ID,
    ENTRY_TYPE,
    MIN_SIZE,
    ORIGINATOR,
    POSITION,
    PRICE,
    PRICE_LEVEL,
    QUOTE_ENTRY_ID,
    REF_ID,
    REFRESH,
    REQUEST,
    SECURITY_ID,
    SECURITY_TYPE,
    SETTL_TYPE,
    SIZE,
    SYMBOL,
    TENOR,
    Field,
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
from feeds.prices.routing cimport Route, source_of
from feeds.prices.writer cimport (
    DELETED,
    Writer,
    inherited_roles,
    is_swap,
    names_instrument,
    read_details,
    read_price,
    read_size,
    side_number,
)

from feeds.fix import tags
from feeds.prices.faults import PriceFault, missing_field

cdef enum:  # what an entry's type says, besides BID and OFFER
    NO_SIDE = -1
    EMPTY_BOOK = 2
    OTHER_TYPE = 3

cdef enum:  # MDUpdateAction, as its characters
    NEW = 48
    CHANGE = 49
    DELETE = 50

cdef enum:  # in the order of ENTRY_KEYS; the first three are ids that the venue gives
    BY_ID, BY_REF_ID, BY_QUOTE_ENTRY_ID, BY_POSITION, BY_PRICE, BY_SIDE, BY_ORIGINATOR

cdef enum:
    MOST_SKIPPED_IDS = 1000

ENTRY_KEYS = ("id", "ref_id", "quote_entry_id", "position", "price", "side", "originator")
KEY_TAGS = (
    tags.MD_ENTRY_ID, tags.MD_ENTRY_REF_ID, tags.QUOTE_ENTRY_ID, tags.MD_ENTRY_POSITION_NO,
    tags.MD_ENTRY_PX, tags.MD_ENTRY_TYPE, tags.MD_ENTRY_TYPE,
)


cdef inline uint64_t once_an_entry() noexcept:
    return (
        bit(ACTION) | bit(ENTRY_TYPE) | bit(ENTRY_ID) | bit(REF_ID) | bit(PRICE) | bit(SIZE)
    )


cdef inline bint states_tenor(Record* record) noexcept:
    return record.present & (bit(TENOR) | bit(SETTL_TYPE)) != 0


@cython.final
cdef class Refreshes:
    def __cinit__(self, dialect, Writer writer not None):
        self.writer = writer
        self.fields = writer.fields
        self.keyed_by = ENTRY_KEYS.index(dialect.entry_key)
        self.key_role = {BY_REF_ID: REF_ID, BY_QUOTE_ENTRY_ID: QUOTE_ENTRY_ID}.get(
            self.keyed_by, ENTRY_ID
        )
        self.first_position = dialect.first_position
        self.forgiving = dialect.unknown_id == "ignore"

    cdef int apply_snapshot(self) except -1:
        cdef Writer writer = self.writer
        cdef Record* whole = &self.fields.whole
        cdef Text request = text_of(whole, REQUEST)
        cdef object choice = writer.router.for_request(request)
        cdef Route route = writer.route_of(choice, request, whole, whole)
        cdef int[2] places = [0, 0]
        cdef int64_t stated, found = 0
        cdef int side
        if route is None:
            if choice is None or names_instrument(whole) or has(whole, PRICE):
                writer.dropped += 1
                return 0
            self.empty_all(choice)
            return writer.finish(False, False)
        if is_swap(whole):
            writer.swaps += 1
            return 0
        if route.incremental and letter_of(whole, REFRESH) == c'N':
            return 0  # a redundant snapshot, which may lack the ids that later messages use
        writer.visit(route, True)
        stated = self.read_head(0)
        if not has(whole, ORIGINATOR):
            # One LP's snapshot is for one date, though some state it on one entry alone.
            inherit(&self.head, whole, bit(DATE))
        while self.fields.next < self.fields.end:
            side = self.read_entry()
            found += 1
            if side == BID or side == OFFER:
                self.add_to_snapshot(route, side, places)
            elif side == EMPTY_BOOK:
                self.empty(route)
            elif side == OTHER_TYPE:
                self.skip(route)
            else:
                raise missing_field(tags.MD_ENTRY_TYPE, "in an entry")
        self.check_count(stated, found)
        if writer.scoped_to_originator and has(&self.head, ORIGINATOR):
            source_of(writer.router, route, text_of(&self.head, ORIGINATOR)).batch = writer.batch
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
        while self.fields.next < self.fields.end:
            side = self.read_entry()
            found += 1
            if names_instrument(&self.entry) or (head_decides and (
                not placed or states_tenor(&self.entry) or has(&self.entry, SECURITY_TYPE)
            )):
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

    cdef int apply_entry(self, object choice, Route route, bint placed, int side) except -1:
        if route is None:
            if side == EMPTY_BOOK and not placed:
                return self.empty_all(choice)
            self.writer.dropped += 1
            return 0
        self.writer.visit(route, False)
        if side == EMPTY_BOOK:
            return self.empty(route)
        if side == OTHER_TYPE or is_swap(&self.entry) or is_swap(&self.head):
            return self.skip(route)
        return self.update(route, side)

    cdef int64_t read_head(self, uint64_t also_first) except -1:
        """Read up to the first entry, and return how many entries the message says it has."""
        clear(&self.head)
        read_until(self.fields, &self.head, bit(ENTRY_COUNT))
        if self.fields.next == self.fields.end:
            raise missing_field(tags.NO_MD_ENTRIES, "in the message")
        cdef int64_t stated = self.fields.count(self.fields.next)
        read_until(self.fields, &self.head, once_an_entry() | (
            also_first | bit(QUOTE_ENTRY_ID) | bit(POSITION) | bit(PRICE_LEVEL) | bit(ORIGINATOR)
            if stated else 0
        ))
        if self.head.present & once_an_entry():
            raise PriceFault("wrong_count", "an entry stands before NoMDEntries(268)")
        return stated

    cdef int read_entry(self) except -2:
        """Read the next entry, and return its side or type."""
        read_group_member(self.fields, &self.entry, 0)
        if self.entry.repeated & once_an_entry():
            raise PriceFault("wrong_count", "two entries run together, for want of a first tag")
        inherit(&self.entry, &self.head, inherited_roles())
        cdef char letter = letter_of(&self.entry, ENTRY_TYPE)
        if <unsigned char>(letter - c'0') <= OFFER:
            return letter - c'0'
        return NO_SIDE if not letter else EMPTY_BOOK if letter == c'J' else OTHER_TYPE

    cdef int check_count(self, int64_t stated, int64_t found) except -1:
        if stated != found:
            raise PriceFault("wrong_count", f"NoMDEntries(268) is {stated}, but {found} follow")
        return 0

    cdef int add_to_snapshot(self, Route route, int side, int* places) except -1:
        cdef Quote quote
        cdef Key key
        cdef bint keyed = True
        if not self.read_quote(route, side, True, &quote):
            quote.source.batch = self.writer.batch  # the snapshot still speaks for this LP
            return 0
        places[side] += 1
        if self.keyed_by == BY_POSITION:
            key = make_key((places[side] * 2 + side) << KEY_FLAG_BITS | KEY_DERIVED, b"", 0)
        else:
            keyed = self.key_of(self.key_role, side, &key)
        cdef Entry* entry = self.writer.snapshot_entry(
            route, &key if keyed else NULL, &quote, text_of(&self.entry, ORIGINATOR)
        )
        route.stream.assign(
            entry, &quote, self.ref(keyed and entry.node.key.number == 0), self.writer.wall_ns
        )
        if self.keyed_by == BY_POSITION:
            entry.position = self.position() or places[side]
        return 0

    cdef Route infer_route(self, object choice, Text request, Route last, bint placed, int side):
        """Route an entry with no instrument as the entry that it names, or else as the last."""
        cdef Route route = self.holder(choice, last, side)
        if route is not None:
            return route
        if not placed:
            route = self.writer.route_of(choice, request, &self.entry, &self.head)
        elif last is None or len(choice) == 1:
            return last
        elif self.cites_another() and letter_of(&self.entry, ACTION) == NEW:
            route = None
        elif states_tenor(&self.entry) and last.symbol:
            self.last_symbol = Field(last.symbol, len(last.symbol), SYMBOL)
            note(&self.entry, &self.last_symbol)
            return self.writer.route_of(choice, request, &self.entry, &self.head)
        else:
            return last
        # While a stream is down, an entry that fits nowhere may well be that stream's.
        if route is None and side <= OFFER and not self.writer.router.some_streams_down:
            self.forgive_unknown(None, side)
        return route

    cdef Route holder(self, object choice, Route last, int side):
        """Return the route whose stream has the entry that this one names, if any has."""
        cdef Route found = None
        cdef int role = REF_ID if self.cites_another() else self.key_role
        if self.keyed_by > BY_QUOTE_ENTRY_ID:
            return None
        if letter_of(&self.entry, ACTION) == NEW and not self.cites_another():
            return None
        if last is not None and self.find(last, role, side):
            return last
        for route in choice:
            if self.find(route, role, side):
                if found is not None:
                    raise complaint(self.entry.at[role], "live in two streams", "unknown_id")
                found = route
        if found is None and side == NO_SIDE:
            for route in choice:
                if self.was_skipped(route, role):
                    return route
        return found

    cdef bint cites_another(self) noexcept:
        """Say whether MDEntryRefID points at an entry, rather than being the key itself."""
        return self.keyed_by == BY_ID and has(&self.entry, REF_ID)

    cdef int update(self, Route route, int side) except -1:
        cdef Stream stream = route.stream
        cdef char action = self.read_action(side)
        cdef Key key
        route.incremental = True
        if stream.anonymous:
            # No incremental could ever change or delete these, so they would go stale.
            self.writer.unreachable += stream.discard_anonymous()
        if self.keyed_by == BY_POSITION:
            return self.update_by_position(route, side, action)

        cdef bint keyed = self.key_of(self.key_role, side, &key)
        cdef Entry* entry = <Entry*>table_find(&stream.table, &key) if keyed else NULL
        if self.cites_another() and (action == CHANGE or (action == DELETE and not entry)):
            entry = self.cited(route, entry, side)
        elif not keyed:
            entry = self.find_without_side(route, side)

        # Where the key is the entry's own price or side, a Change is all that a New would be.
        cdef bint may_insert = action == NEW or (
            action == CHANGE and self.keyed_by >= BY_PRICE and has(&self.entry, PRICE)
        )
        if not entry and not may_insert and not (self.forgive_unknown(route, side) and keyed):
            return 0
        if action == DELETE:
            stream.discard(entry)
            return 0
        return self.rewrite(route, entry, &key if keyed else NULL, side, action == NEW or not entry)

    cdef char read_action(self, int side) except 0:
        cdef char action = letter_of(&self.entry, ACTION)
        if not action:
            raise missing_field(tags.MD_UPDATE_ACTION, "in an entry")
        if not NEW <= action <= DELETE:
            raise complaint(self.entry.at[<int>ACTION], "not New, Change or Delete")
        if action == NEW and side == NO_SIDE:
            raise missing_field(tags.MD_ENTRY_TYPE, "in a New entry")
        return action

    cdef Entry* cited(self, Route route, Entry* namesake, int side) except? NULL:
        """Return the entry that MDEntryRefID names. It displaces any that has its new id."""
        cdef Entry* entry = self.find(route, REF_ID, side)
        if not entry:
            return namesake if self.forgiving else NULL
        if namesake and namesake != entry:
            route.stream.discard(namesake)
        return entry

    cdef Entry* find_without_side(self, Route route, int side) except? NULL:
        """Look up an entry whose key is not whole. A side is all that it may lack."""
        if self.keyed_by > BY_QUOTE_ENTRY_ID or not text_of(&self.entry, self.key_role).length:
            tag = tags.MD_ENTRY_TYPE if self.keyed_by > BY_QUOTE_ENTRY_ID and side == NO_SIDE else 0
            raise missing_field(
                tag or KEY_TAGS[self.keyed_by],
                "in an entry; set entry_key to what identifies entries",
            )
        return self.find(route, self.key_role, side)

    cdef int update_by_position(self, Route route, int side, char action) except -1:
        cdef Stream stream = route.stream
        cdef int position = self.position()
        cdef Entry* entry = NULL
        cdef Key key
        if not position or side == NO_SIDE:
            raise missing_field(
                tags.MD_ENTRY_TYPE if position else tags.MD_ENTRY_POSITION_NO, "in an entry"
            )
        if action == CHANGE:
            stream.move(side, self.former_id(), position)
        if action != NEW:
            entry = stream.at_position(side, position)
            if not entry and not self.forgive_unknown(route, side):
                return 0
        elif stream.shift(side, position, 1) < position - 1:
            self.forgive_unknown(route, side)
        if action == DELETE:
            stream.discard(entry)
            stream.shift(side, position, -1)
            return 0
        if entry:
            return self.rewrite(route, entry, NULL, side, False)
        while True:  # any unused key will do; one restored from a journal may be in the way
            key = make_key(next_batch() << KEY_FLAG_BITS | KEY_DERIVED, b"+", 1)
            if not table_find(&stream.table, &key):
                return self.rewrite(route, NULL, &key, side, True)

    cdef Text former_id(self) noexcept:
        return text_of(&self.entry, REF_ID if has(&self.entry, REF_ID) else ENTRY_ID)

    cdef int rewrite(self, Route route, Entry* entry, Key* key, int side, bint fresh) except -1:
        """Lay the record over an entry, or a new one, which ends up under `key` if there is one."""
        cdef Stream stream = route.stream
        cdef Quote quote
        if not fresh:
            quote = entry.quote
        cdef bint kept = self.read_quote(route, side, fresh, &quote)
        if not kept or (self.keyed_by == BY_PRICE and not quote.size):
            if entry:
                stream.discard(entry)
            if self.keyed_by == BY_POSITION:
                stream.shift(side, self.position(), -1)
            return 0
        if entry and key and self.cites_another() and not table_find(&stream.table, key):
            stream.discard(entry)
            entry = NULL
        if not entry:
            entry = stream.add(key)
        if self.keyed_by == BY_POSITION:
            entry.position = self.position()
        cdef Text ref = self.ref(self.keyed_by == BY_ID)
        if not fresh and not ref.length:
            ref.start = NULL
        return stream.assign(entry, &quote, ref, self.writer.wall_ns)

    cdef bint key_of(self, int role, int side, Key* key) except -1:
        """Make the entry's key, or return False if it lacks a part of that."""
        cdef Text text = text_of(&self.entry, role)
        if self.keyed_by <= BY_QUOTE_ENTRY_ID:
            if not text.length or (side == NO_SIDE and self.keyed_by != BY_ID):
                return False
            self.writer.check_id(self.entry.at[role])
            key[0] = make_key(
                0 if self.keyed_by == BY_ID else side_number(side), text.start, text.length
            )
            return True
        if side == NO_SIDE or (self.keyed_by == BY_PRICE and not has(&self.entry, PRICE)):
            return False
        text = Text(b"", 0)
        if self.keyed_by == BY_PRICE:
            read_price(self.writer, self.entry.at[<int>PRICE], &self.price_key)
            text = Text(<char*>&self.price_key, sizeof(int64_t))
        if self.keyed_by != BY_SIDE:
            text = self.writer.join(text, text_of(&self.entry, ORIGINATOR), 0)
        key[0] = make_key(side_number(side) | KEY_DERIVED, text.start, text.length)
        return True

    cdef Entry* find(self, Route route, int role, int side) except? NULL:
        """Find an entry by one of its ids. If the key needs a side and none came, try both."""
        cdef Key key
        cdef Entry* bid
        cdef Entry* offer
        if side == NO_SIDE and self.keyed_by != BY_ID:
            bid, offer = self.find(route, role, BID), self.find(route, role, OFFER)
            if bid and offer:
                raise complaint(self.entry.at[role], "live on both sides", "unknown_id")
            return bid if bid else offer
        if not self.key_of(role, side, &key):
            return NULL
        return <Entry*>table_find(&route.stream.table, &key)

    cdef bint read_quote(self, Route route, int side, bint fresh, Quote* quote) except -1:
        """Lay the entry's fields over a quote, and return False if its size deletes it."""
        cdef Record* entry = &self.entry
        if fresh:
            memset(quote, 0, sizeof(Quote))
        if side != NO_SIDE:
            quote.side = side
        if has(entry, PRICE):
            read_price(self.writer, entry.at[<int>PRICE], &quote.price)
            quote.price = max(quote.price, 0)
        if has(entry, SIZE):
            quote.size = read_size(self.writer, route, entry.at[<int>SIZE])
        elif fresh:
            quote.size = self.writer.missing_size(route)
        if has(entry, MIN_SIZE):
            quote.min_size = self.writer.minimum(route, entry.at[<int>MIN_SIZE])
        read_details(self.writer, route, entry, quote)
        return quote.size != DELETED

    cdef Text ref(self, bint keyed) except *:
        """Return the id that an order would cite, unless the entry is `keyed` by it."""
        cdef int role = ENTRY_ID if has(&self.entry, ENTRY_ID) else QUOTE_ENTRY_ID
        if keyed or not has(&self.entry, role):
            return Text(b"", 0)
        self.writer.check_id(self.entry.at[role])
        return text_of(&self.entry, role)

    cdef int position(self) except -1:
        """Return the entry's position counted from 1, or 0 if it has none."""
        cdef int role = PRICE_LEVEL if has(&self.entry, PRICE_LEVEL) else POSITION
        if not has(&self.entry, role):
            return 0
        cdef int position = self.fields.count(self.entry.at[role]) - self.first_position + 1
        if position < 1:
            raise complaint(self.entry.at[role], "below first_position")
        return position

    cdef int empty(self, Route route) except -1:
        if self.writer.scoped_to_originator and has(&self.entry, ORIGINATOR):
            route.stream.discard_all(
                source_of(self.writer.router, route, text_of(&self.entry, ORIGINATOR))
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

    cdef int skip(self, Route route) except -1:
        """Pass over a trade, statistic or swap. Its id may come again with no type."""
        cdef Text text = text_of(&self.entry, self.key_role)
        self.writer.skipped += 1
        if text.length and text.length <= self.writer.max_id_bytes:
            if route.skipped_ids is None:
                route.skipped_ids = {}
            if len(route.skipped_ids) >= MOST_SKIPPED_IDS:
                del route.skipped_ids[next(iter(route.skipped_ids))]
            route.skipped_ids[text.start[:text.length]] = None
        return 0

    cdef bint was_skipped(self, Route route, int role) except -1:
        cdef Text text = text_of(&self.entry, role)
        if route is None or not route.skipped_ids or not text.length:
            return False
        return text.start[:text.length] in route.skipped_ids

    cdef bint forgive_unknown(self, Route route, int side) except -1:
        """Raise for an entry that we do not have, or return whether to insert it instead."""
        cdef Record* entry = &self.entry
        cdef int role = REF_ID if self.cites_another() else self.key_role
        if side == NO_SIDE and self.was_skipped(route, role):
            self.skip(route)
            return False
        if not self.forgiving:
            if route is None and letter_of(entry, ACTION) == NEW and not self.cites_another():
                raise missing_field(tags.SYMBOL, "in a New entry, nor in any before it")
            if has(entry, role) and self.keyed_by <= BY_QUOTE_ENTRY_ID:
                raise complaint(entry.at[role], "which no live entry has", "unknown_id")
            raise PriceFault("unknown_id", f"no live entry has that {ENTRY_KEYS[self.keyed_by]}")
        self.writer.unknown_ids += 1
        return (
            letter_of(entry, ACTION) == CHANGE and side != NO_SIDE and has(entry, PRICE)
            and (has(entry, SIZE) or self.writer.default_size != 0)
        )
