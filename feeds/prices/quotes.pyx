"""Applies Quote (S) and MassQuote (i). Each side of a quote is one entry."""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from book.fixed cimport MAX_SCALED, int128
from book.ladder cimport BID, KEY_DERIVED, OFFER, Entry, Quote
from book.table cimport Key, Text, make_key, table_find
from feeds.prices.fields cimport (
    BID_DEFAULT_SIZE,
    BID_MIN_SIZE,
    BID_POINTS,
    BID_PRICE,
    BID_SIZE,
    BID_SPOT,
    FAR_LEG,
    LAST_FRAGMENT,
    MIN_SIZE,
    OFFER_DEFAULT_SIZE,
    ORDER_QTY,
    ORIGINATOR,
    QUOTE_COUNT,
    QUOTE_ENTRY_ID,
    QUOTE_ID,
    QUOTE_TYPE,
    REQUEST,
    SECURITY_TYPE,
    SET_COUNT,
    SET_ID,
    SET_TOTAL,
    SYMBOL,
    UNDERLYING,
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
from feeds.prices.routing cimport Route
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

cdef enum:
    BY_LP, BY_SIZE, BY_QUOTE_ID

cdef enum:
    UNSTATED = -2
    MAX_UNFINISHED_SETS = 1000

QUOTE_KEYS = ("lp", "size", "id")


cdef inline uint64_t side_roles(int side) noexcept:
    return bit(BID_PRICE + side) | bit(BID_SPOT + side) | bit(BID_SIZE + side)


cdef inline uint64_t message_roles() noexcept:
    return (
        inherited_roles() | bit(QUOTE_ID) | bit(ORDER_QTY) | bit(FAR_LEG) | bit(SECURITY_TYPE)
        | bit(BID_DEFAULT_SIZE) | bit(OFFER_DEFAULT_SIZE)
    )


@cython.final
cdef class Quotes:
    def __cinit__(self, dialect, Writer writer not None):
        self.writer = writer
        self.fields = writer.fields
        self.keyed_by = QUOTE_KEYS.index(dialect.quote_key)
        self.merging = dialect.mass_quote == "merge"
        self.set_is_request = dialect.quote_set_id == "request"
        self.indicative_by_default = dialect.default_quote_type == "indicative"
        self.unfinished_sets = {}

    cdef int apply_quote(self) except -1:
        cdef Writer writer = self.writer
        cdef Record* quote = &self.fields.whole
        cdef Text request = text_of(quote, REQUEST), key
        cdef Quote sized
        cdef int side, live = 0
        if is_swap(quote):
            writer.swaps += 1
            return 0
        choice = writer.router.for_request(request)
        cdef Route route = writer.route_of(choice, request, quote, quote)
        if route is None:
            writer.dropped += 1
            return 0
        writer.visit(route, self.keyed_by == BY_LP)
        cdef Text lp = text_of(quote, ORIGINATOR), ref = self.ref(quote)
        if self.keyed_by == BY_LP:
            writer.router.source_of(route, lp).batch = writer.batch
            self.replace_side(route, quote, BID, ref)
            self.replace_side(route, quote, OFFER, ref)
            return writer.finish(True, True)

        key = ref
        if self.keyed_by == BY_SIZE:
            # One size names the whole quote, so that a side that it leaves out is withdrawn.
            for side in range(2):
                memset(&sized, 0, sizeof(Quote))
                sized.size = UNSTATED
                live = self.read_side(route, quote, side, &sized) and sized.size > 0
                if live:
                    break
            if has(quote, ORDER_QTY):
                sized.size = read_size(writer, route, quote.at[<int>ORDER_QTY])
            elif not live:
                route.stream.discard_all(writer.router.source_of(route, lp))
                return writer.finish(False, False)
            key = writer.join(Text(<char*>&sized.size, sizeof(int64_t)), lp, 0)
        elif not key.length:
            raise missing_field(tags.QUOTE_ID, 'in a quote, though quote_key is "id"')
        for side in range(2):
            self.merge_side(route, quote, side, key, KEY_DERIVED)
        return writer.finish(False, False)

    cdef int apply_mass_quote(self) except -1:
        cdef Fields fields = self.fields
        cdef int64_t stated, found = 0
        clear(&self.head)
        read_until(fields, &self.head, bit(SET_COUNT))
        if fields.next == fields.end:
            raise missing_field(tags.NO_QUOTE_SETS, "in the message")
        stated = fields.count(fields.next)
        read_until(fields, &self.head, bit(SET_ID) | bit(QUOTE_COUNT))
        inherit(&self.head, &fields.whole, bit(REQUEST) | bit(QUOTE_ID))
        while fields.next < fields.end:
            self.apply_set()
            found += 1
        if found != stated:
            raise PriceFault("wrong_count", f"NoQuoteSets(296) is {stated}, but {found} follow")
        if not found:
            clear(&self.entry)
            route = self.writer.route_of(
                self.writer.router.for_request(text_of(&self.head, REQUEST)),
                text_of(&self.head, REQUEST), &self.entry, &self.head,
            )
            if route is not None:
                self.writer.visit(route, not self.merging)
        return self.writer.finish(
            not self.merging, self.writer.scoped_to_originator and has(&fields.whole, ORIGINATOR)
        )

    cdef int apply_set(self) except -1:
        cdef Writer writer = self.writer
        cdef Fields fields = self.fields
        cdef Record* quote_set = &self.quote_set
        cdef Record* entry = &self.entry
        cdef Route route = None
        cdef Text request, key
        cdef int64_t stated, found = 0
        cdef uint64_t sides
        cdef bint routed = False
        cdef int side
        clear(quote_set)
        if fields.next.role == SET_ID:
            note(quote_set, fields.next)
            fields.next += 1
        read_until(fields, quote_set, bit(SET_ID) | bit(QUOTE_COUNT))
        if fields.next == fields.end or fields.next.role != QUOTE_COUNT:
            raise missing_field(tags.NO_QUOTE_ENTRIES, "in a quote set")
        stated = fields.count(fields.next)
        fields.next += 1
        read_until(fields, quote_set, (
            bit(SET_ID) | bit(QUOTE_ENTRY_ID) | side_roles(BID) | side_roles(OFFER)
            | (bit(SYMBOL) | bit(ORIGINATOR) if stated else 0)
        ))
        if has(quote_set, UNDERLYING) and not has(quote_set, SYMBOL):
            quote_set.at[<int>SYMBOL] = quote_set.at[<int>UNDERLYING]
            quote_set.present |= bit(SYMBOL)
        inherit(quote_set, &self.head, ~0ULL)
        request = text_of(quote_set, SET_ID if self.set_is_request else REQUEST)
        choice = writer.router.for_request(request)
        if not self.merging:
            self.follow_fragments(request, stated)

        while fields.next < fields.end and fields.next.role != SET_ID:
            read_group_member(fields, entry, bit(SET_ID))
            found += 1
            if entry.repeated & (side_roles(BID) | side_roles(OFFER)):
                raise PriceFault("wrong_count", "two quotes run together, for want of a first tag")
            inherit(entry, quote_set, message_roles())
            if is_swap(entry):
                writer.swaps += 1
                continue
            if names_instrument(entry) or not routed:
                route, routed = writer.route_of(choice, request, entry, quote_set), True
            if route is None:
                writer.dropped += 1
                continue
            writer.visit(route, not self.merging)
            if not self.merging:
                key = self.ref(entry)
                self.replace_side(route, entry, BID, key)
                self.replace_side(route, entry, OFFER, key)
                continue
            key = text_of(entry, QUOTE_ENTRY_ID)
            if not key.length:
                raise missing_field(tags.QUOTE_ENTRY_ID, 'in a quote, though mass_quote is "merge"')
            if not self.set_is_request:
                key = writer.join(key, text_of(quote_set, SET_ID), 0)
            sides = entry.present & (side_roles(BID) | side_roles(OFFER))
            for side in range(2):
                if not sides or sides & side_roles(side):
                    self.merge_side(route, entry, side, key, 0)
        if found != stated:
            raise PriceFault("wrong_count", f"NoQuoteEntries(295) is {stated}, but {found} follow")
        if not found:
            route = writer.route_of(choice, request, quote_set, quote_set)
            if route is not None:
                writer.visit(route, not self.merging)
        return 0

    cdef int follow_fragments(self, Text request, int64_t entries) except -1:
        """A set's first fragment replaces the stream, and the later ones add to that."""
        cdef Record* quote_set = &self.quote_set
        cdef char last = letter_of(quote_set, LAST_FRAGMENT)
        cdef int64_t total = entries
        if has(quote_set, SET_TOTAL):
            total = self.fields.count(quote_set.at[<int>SET_TOTAL])
        if not self.unfinished_sets and total <= entries and last != c'N':
            return 0
        cdef Text name = self.writer.join(request, text_of(quote_set, SET_ID), 0)
        cdef bytes set_name = name.start[:name.length] if name.length else b""
        if set_name in self.unfinished_sets:
            batch, earlier = self.unfinished_sets.pop(set_name)
            # More than would complete the set is a new one: the old was cut short.
            if entries + earlier <= total or not has(quote_set, SET_TOTAL):
                self.writer.batch = batch
                entries += earlier
        if last == c'N' or (last != c'Y' and entries < total):
            if len(self.unfinished_sets) >= MAX_UNFINISHED_SETS:
                self.unfinished_sets.clear()
            self.unfinished_sets[set_name] = self.writer.batch, entries
        return 0

    cdef int replace_side(self, Route route, Record* record, int side, Text ref) except -1:
        cdef Quote quote
        memset(&quote, 0, sizeof(Quote))
        quote.size = UNSTATED
        if self.read_side(route, record, side, &quote) and quote.price:
            route.stream.assign(
                self.writer.snapshot_entry(route, NULL, &quote, text_of(record, ORIGINATOR)),
                &quote, ref, self.writer.wall_ns,
            )
        return 0

    cdef int merge_side(self, Route route, Record* record, int side, Text key, int kind) except -1:
        """Write one side under a key. A whole Quote, which is KEY_DERIVED, keeps nothing old."""
        cdef Key full_key = make_key(side_number(side) | kind, key.start, key.length)
        cdef Entry* entry = <Entry*>table_find(&route.stream.table, &full_key)
        cdef Quote quote
        if entry and kind != KEY_DERIVED:
            quote = entry.quote
        else:
            memset(&quote, 0, sizeof(Quote))
            quote.size = UNSTATED
        cdef bint kept = self.read_side(route, record, side, &quote)
        if kind == KEY_DERIVED:
            kept = kept and quote.price != 0
        elif not entry:
            kept = kept and record.present & side_roles(side) != 0
        if kept:
            if not entry:
                entry = route.stream.add(&full_key)
            route.stream.assign(entry, &quote, self.ref(record), self.writer.wall_ns)
        elif entry:
            route.stream.discard(entry)
        return 0

    cdef bint read_side(self, Route route, Record* record, int side, Quote* quote) except -1:
        """Lay one side of a record over a quote, and return False if that cancels the side."""
        cdef Writer writer = self.writer
        cdef int64_t points = 0
        cdef bint priced = True
        cdef int role = BID_SIZE + side
        quote.side = side
        if has(record, BID_PRICE + side):
            read_price(writer, record.at[BID_PRICE + side], &quote.price)
        elif has(record, BID_SPOT + side):
            read_price(writer, record.at[BID_SPOT + side], &quote.price)
            if has(record, BID_POINTS + side) and quote.price > 0:
                read_price(writer, record.at[BID_POINTS + side], &points)
                if <int128>quote.price + points > MAX_SCALED:
                    raise complaint(record.at[BID_POINTS + side], "too large")
                quote.price += points
            elif not route.spot:
                quote.price = 0  # a spot rate alone is not a forward's price
        else:
            priced = False
        if priced and quote.price <= 0:
            return False

        if not has(record, role) and quote.size == UNSTATED:
            role = BID_DEFAULT_SIZE + side if has(record, BID_DEFAULT_SIZE + side) else ORDER_QTY
        if has(record, role):
            quote.size = read_size(writer, route, record.at[role])
        elif quote.size == UNSTATED:
            quote.size = writer.missing_size(route) if priced else 0
        role = BID_MIN_SIZE + side if has(record, BID_MIN_SIZE + side) else MIN_SIZE
        if has(record, role):
            quote.min_size = writer.minimum(route, record.at[role])
        if self.indicative_by_default and not has(record, QUOTE_TYPE):
            quote.indicative |= 2
        read_details(writer, route, record, quote)
        return quote.size != DELETED

    cdef Text ref(self, Record* record) except *:
        """Return what an order or a cancel would cite: QuoteEntryID, QuoteID, or both."""
        cdef Text entry_id = text_of(record, QUOTE_ENTRY_ID), quote_id = text_of(record, QUOTE_ID)
        if quote_id.length:
            self.writer.check_id(record.at[<int>QUOTE_ID])
        if not entry_id.length:
            return quote_id if quote_id.length else Text(b"", 0)
        self.writer.check_id(record.at[<int>QUOTE_ENTRY_ID])
        return self.writer.join(entry_id, quote_id, 1)
