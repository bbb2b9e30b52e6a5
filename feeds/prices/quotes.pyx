"""Applies Quote (S) and MassQuote (i). Each side of a quote is one entry."""

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from book.ladder cimport BID, KEY_DERIVED, OFFER, Entry, Quote
from book.table cimport Key, Text, make_key, table_find
from feeds.fix.cursor cimport read_count
from feeds.prices.details cimport BY_QUOTE_TYPE, term_roles
from feeds.prices.fields cimport (
    BID_DEFAULT_SIZE,
    BID_MIN_SIZE,
    BID_POINTS,
    BID_PRICE,
    BID_SIZE,
    BID_SPOT,
    ENTRY_START,
    EXPIRE_TIME,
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
    SECURITY_ID,
    SECURITY_TYPE,
    SET_COUNT,
    SET_ID,
    SET_START,
    SET_TOTAL,
    SYMBOL,
    TERM,
    UNDERLYING,
    Field,
    Record,
    bit,
    clear,
    has,
    inherit,
    note,
    read_group_member,
    read_until,
    tag_of,
    text_of,
)
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport (
    DELETED,
    Writer,
    has_settlement,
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

cdef int SET_VALID_UNTIL_TAG = tags.QUOTE_SET_VALID_UNTIL_TIME

QUOTE_KEYS = ("lp", "size", "id")


cdef inline uint64_t price_roles(int side) noexcept:
    return bit(BID_PRICE + side) | bit(BID_SPOT + side) | bit(BID_POINTS + side)


cdef inline uint64_t side_roles(int side) noexcept:
    return price_roles(side) | bit(BID_SIZE + side)


cdef inline uint64_t entry_firsts() noexcept:
    """The roles with which a quote entry usually starts."""
    return bit(QUOTE_ENTRY_ID) | side_roles(BID) | side_roles(OFFER) | bit(SYMBOL) | bit(ORIGINATOR)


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
        self.details = writer.details

    cdef int apply_quote(self) except -1:
        cdef Writer writer = self.writer
        cdef Record* quote = &self.fields.whole
        cdef Text request = text_of(quote, REQUEST), key
        cdef Quote sized
        cdef int side, live = 0
        if is_swap(quote):
            return writer.refuse_swap(request, quote)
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

        if has(quote, TERM) and self.details.says_halted(quote):
            route.stream.discard_all(writer.router.source_of(route, lp))
        key = ref
        if self.keyed_by == BY_SIZE:
            # One size names the whole quote, so that a side that it leaves out is withdrawn.
            for side in range(2):
                self.start_afresh(&sized)
                live = self.read_side(route, quote, side, &sized) and sized.size > 0
                if live:
                    if self.details.basis.flags:
                        sized.size = self.details.basis.size  # which does not move with the price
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
        self.delimit()
        clear(fields, &self.head)
        read_until(fields, &self.head, bit(SET_COUNT))
        stated = fields.count(fields.next)
        read_until(fields, &self.head, bit(self.set_start) | bit(QUOTE_COUNT))
        inherit(&self.head, &fields.whole, bit(REQUEST) | bit(QUOTE_ID))
        # FIX has these once, for the whole message. A few venues have them in each entry.
        self.share_if_alone(QUOTE_TYPE)
        self.share_if_alone(BID_DEFAULT_SIZE)
        self.share_if_alone(OFFER_DEFAULT_SIZE)
        if has(&self.head, QUOTE_TYPE):
            self.details.share_hold(self.head.at[<int>QUOTE_TYPE])
        if has(&self.head, TERM):
            self.details.share(&self.head, len(self.details.common))
        self.message_terms = len(self.details.common)
        while fields.next < fields.end:
            self.apply_set()
            found += 1
        if found != stated:
            raise PriceFault("wrong_count", f"NoQuoteSets(296) is {stated}, but {found} follow")
        if not found:
            clear(fields, &self.entry)
            route = self.writer.route_of(
                self.writer.router.for_request(text_of(&self.head, REQUEST)),
                text_of(&self.head, REQUEST), &self.entry, &self.head,
            )
            if route is not None:
                self.visit(route, &self.head)
        return self.writer.finish(
            not self.merging, self.writer.scoped_to_originator and has(&fields.whole, ORIGINATOR)
        )

    cdef int delimit(self) except -1:
        """Find the tags that start sets and entries, and have them marked if they are unusual."""
        cdef Fields fields = self.fields
        if not has(&fields.whole, SET_COUNT):
            raise missing_field(tags.NO_QUOTE_SETS, "in the message")
        cdef Field* field = fields.whole.at[<int>SET_COUNT]
        cdef int entry_tag = 0, set_tag = 0
        if read_count(field.start, field.length) > 1:
            set_tag = fields.first_tag(field, bit(SET_ID))
        while field < fields.end and not (
            field.role == QUOTE_COUNT and read_count(field.start, field.length) > 1
        ):
            field += 1
        if field < fields.end:
            entry_tag = fields.first_tag(field, entry_firsts())
        self.set_start = SET_ID
        if (entry_tag or set_tag) and fields.delimit(QUOTE_COUNT, entry_tag, set_tag):
            self.set_start = SET_START
        return 0

    cdef inline void share_if_alone(self, int role) noexcept:
        cdef Record* whole = &self.fields.whole
        cdef Field* field = self.fields.fields
        if has(whole, role) and not has(&self.head, role):
            while field.role != role:
                field += 1
            inherit(&self.head, whole, bit(role) if field == whole.at[role] else 0)

    cdef void read_set_trailer(self) noexcept:
        """Take what an engine that sorts its fields puts after a set's entries."""
        cdef Field* field = self.fields.next
        while field < self.fields.end and field.role != self.set_start:
            if field.role in (SET_TOTAL, LAST_FRAGMENT) or (
                field.role == EXPIRE_TIME and tag_of(field) == SET_VALID_UNTIL_TAG
            ):
                note(&self.quote_set, field)
            field += 1

    cdef int apply_set(self) except -1:
        cdef Writer writer = self.writer
        cdef Fields fields = self.fields
        cdef Record* quote_set = &self.quote_set
        cdef Record* entry = &self.entry
        cdef Route route = None
        cdef Record named  # what the last entry to name an instrument said
        named.present = 0
        cdef Text request, key
        cdef int64_t stated, found = 0
        cdef uint64_t sides
        cdef bint routed = False, unfinished = False
        cdef int side
        cdef uint64_t set_start = bit(self.set_start)
        clear(fields, quote_set)
        if fields.next.role == self.set_start:
            note(quote_set, fields.next)
            fields.next += 1
        read_until(fields, quote_set, set_start | bit(QUOTE_COUNT))
        if fields.next == fields.end or fields.next.role != QUOTE_COUNT:
            raise missing_field(tags.NO_QUOTE_ENTRIES, "in a quote set")
        stated = fields.count(fields.next)
        fields.next += 1
        read_until(fields, quote_set, set_start | bit(ENTRY_START) | entry_firsts() & (
            ~0ULL if stated else ~(bit(SYMBOL) | bit(ORIGINATOR))
        ))
        if fields.whole.present & (bit(SET_TOTAL) | bit(LAST_FRAGMENT) | bit(EXPIRE_TIME)):
            self.read_set_trailer()
        if has(quote_set, TERM) or self.details.has_common:
            self.details.share(quote_set, self.message_terms)
        if has(quote_set, UNDERLYING) and not has(quote_set, SYMBOL):
            quote_set.at[<int>SYMBOL] = quote_set.at[<int>UNDERLYING]
            quote_set.present |= bit(SYMBOL)
        inherit(quote_set, &self.head, ~bit(TERM))
        request = text_of(quote_set, SET_ID if self.set_is_request else REQUEST)
        choice = writer.router.for_request(request)
        if not self.merging:
            unfinished = self.begin_part(request, stated)

        while fields.next < fields.end and fields.next.role != self.set_start:
            read_group_member(fields, entry, set_start)
            found += 1
            if entry.repeated & (side_roles(BID) | side_roles(OFFER)):
                raise PriceFault("wrong_count", "two quotes run together, for want of a first tag")
            if has(entry, EXPIRE_TIME) and has(quote_set, EXPIRE_TIME):
                self.keep_sooner_expiry()
            inherit(entry, quote_set, message_roles())
            if is_swap(entry):
                self.pass_over_swap(request)
                continue
            if names_instrument(entry):
                named.present = 0
                inherit(&named, entry, bit(SYMBOL) | bit(SECURITY_ID))
            if names_instrument(entry) or not routed or has_settlement(entry, quote_set):
                inherit(entry, &named, named.present)
                route, routed = writer.route_of(choice, request, entry, quote_set), True
            if route is None:
                writer.dropped += 1
                continue
            self.visit(route, entry)
            if unfinished:
                writer.add_to_part(route)
            if not self.merging:
                key = self.ref(entry)
                self.replace_side(route, entry, BID, key)
                self.replace_side(route, entry, OFFER, key)
                continue
            if self.details.has_common and self.details.is_halted():
                route.stream.discard_firm()
            key = self.slot()
            sides = entry.present & (side_roles(BID) | side_roles(OFFER))
            for side in range(2):
                if not sides or sides & side_roles(side):
                    self.merge_side(route, entry, side, key, 0)
                elif entry.present & term_roles() or self.details.has_common:
                    self.merge_terms(route, side, key)
        if found != stated:
            raise PriceFault("wrong_count", f"NoQuoteEntries(295) is {stated}, but {found} follow")
        if not found:
            route = writer.route_of(choice, request, quote_set, quote_set)
            if route is not None:
                self.visit(route, quote_set)
                if unfinished:
                    writer.add_to_part(route)
        return 0

    cdef int keep_sooner_expiry(self) except -1:
        cdef Field* own = self.entry.at[<int>EXPIRE_TIME]
        cdef Field* sets = self.quote_set.at[<int>EXPIRE_TIME]
        if not own.length or (
            sets.length and self.fields.timestamp(sets) < self.fields.timestamp(own)
        ):
            self.entry.at[<int>EXPIRE_TIME] = sets
        return 0

    cdef int visit(self, Route route, Record* record) except -1:
        """An LP that a mass quote names is replaced, even if it is given no price."""
        cdef Writer writer = self.writer
        writer.visit(route, not self.merging)
        if writer.scoped_to_originator and not self.merging:
            writer.router.source_of(route, text_of(record, ORIGINATOR)).batch = writer.batch
        return 0

    cdef bint begin_part(self, Text request, int64_t entries) except -1:
        """Follow a set that comes in parts, and return whether more of it is to come."""
        cdef Record* quote_set = &self.quote_set
        cdef Text total = text_of(quote_set, SET_TOTAL)
        if not (
            self.writer.unfinished or has(quote_set, LAST_FRAGMENT)
            or (total.start and read_count(total.start, total.length) != entries)
        ):
            return False
        cdef Text name = self.writer.join(request, text_of(quote_set, SET_ID), 0)
        return self.writer.begin_part(
            name.start[:name.length] if name.length else b"", quote_set, entries
        )

    cdef Text slot(self) except *:
        """Return the key of the slot that the entry updates."""
        cdef Text key = text_of(&self.entry, QUOTE_ENTRY_ID)
        if not key.length:
            raise missing_field(tags.QUOTE_ENTRY_ID, 'in a quote, though mass_quote is "merge"')
        if self.set_is_request:
            return key
        return self.writer.join(key, text_of(&self.quote_set, SET_ID), 0)

    cdef int pass_over_swap(self, Text request) except -1:
        """A swap is not shown, and neither is what it would have replaced."""
        cdef Route route
        cdef Entry* entry
        cdef Text key
        cdef Key full_key
        self.writer.swaps += 1
        for route in self.writer.router.naming(request, &self.entry, &self.quote_set):
            if not self.merging:
                self.visit(route, &self.entry)
                continue
            key = self.slot()
            for side in range(2):
                full_key = make_key(side_number(side), key.start, key.length)
                entry = <Entry*>table_find(&route.stream.table, &full_key)
                if entry:
                    self.writer.visit(route, False)
                    route.stream.discard(entry)
        return 0

    cdef inline void start_afresh(self, Quote* quote) noexcept:
        memset(quote, 0, sizeof(Quote))
        quote.size = UNSTATED
        self.details.basis.flags = 0

    cdef int replace_side(self, Route route, Record* record, int side, Text ref) except -1:
        cdef Quote quote
        cdef Entry* entry
        self.start_afresh(&quote)
        if self.read_side(route, record, side, &quote) and quote.price:
            entry = self.writer.snapshot_entry(route, NULL, &quote, text_of(record, ORIGINATOR))
            self.writer.store(route, entry, &quote, ref)
        return 0

    cdef int merge_side(self, Route route, Record* record, int side, Text key, int kind) except -1:
        """Write one side under a key. A whole Quote, which is KEY_DERIVED, keeps nothing old."""
        cdef Key full_key = make_key(side_number(side) | kind, key.start, key.length)
        cdef Entry* entry = <Entry*>table_find(&route.stream.table, &full_key)
        cdef Quote quote
        if entry and kind != KEY_DERIVED:
            self.details.recall(entry, &quote)
        else:
            self.start_afresh(&quote)
        cdef bint kept = self.read_side(route, record, side, &quote)
        if kind == KEY_DERIVED:
            kept = kept and quote.price != 0
        elif not entry:
            kept = kept and record.present & side_roles(side) != 0
        if kept and entry and not record.present & price_roles(side):
            self.writer.amend(route, entry, &quote, self.ref(record))
        elif kept:
            if not entry:
                entry = route.stream.add(&full_key)
            self.writer.store(route, entry, &quote, self.ref(record))
        elif entry:
            route.stream.discard(entry)
        return 0

    cdef int merge_terms(self, Route route, int side, Text key) except -1:
        """Whether and until when a quote is firm goes for the side that it leaves alone too."""
        cdef Key full_key = make_key(side_number(side), key.start, key.length)
        cdef Entry* entry = <Entry*>table_find(&route.stream.table, &full_key)
        cdef Quote quote
        if not entry:
            return 0
        self.details.recall(entry, &quote)
        cdef int64_t flags = self.details.basis.flags
        self.details.read_terms(route, &self.entry, &quote)
        self.details.work_out_size(route, False, &quote)
        if (
            quote.indicative != entry.quote.indicative or flags != self.details.basis.flags
            or quote.expires_ns != entry.quote.expires_ns
        ):
            self.writer.amend(route, entry, &quote, Text(NULL, 0))
        return 0

    cdef bint read_side(self, Route route, Record* record, int side, Quote* quote) except -1:
        """Lay one side of a record over a quote, and return False if that cancels the side."""
        cdef Writer writer = self.writer
        cdef uint64_t parts = record.present & price_roles(side)
        cdef bint priced = parts & ~bit(BID_POINTS + side) != 0, sized
        cdef int role = BID_PRICE + side if has(record, BID_PRICE + side) else BID_SPOT + side
        cdef int64_t price = 0
        quote.side = side
        if priced:
            read_price(writer, record.at[role], &price)
            if price <= 0:
                return False
        if role == BID_PRICE + side:
            quote.price = price
        if self.details.basis.flags or parts & ~bit(role) or (
            priced and role == BID_SPOT + side and not route.spot
        ):
            self.details.read_outright(
                route, record, BID_PRICE + side, BID_SPOT + side, BID_POINTS + side, quote
            )
        elif priced:
            quote.price = price

        role = BID_SIZE + side
        if not has(record, role) and quote.size == UNSTATED:
            role = BID_DEFAULT_SIZE + side if has(record, BID_DEFAULT_SIZE + side) else ORDER_QTY
        sized = has(record, role)
        if sized:
            quote.size = read_size(writer, route, record.at[role])
            sized = writer.is_stated(route, quote.size)
        elif quote.size == UNSTATED:
            quote.size = writer.missing_size(route) if priced else 0
        role = BID_MIN_SIZE + side if has(record, BID_MIN_SIZE + side) else MIN_SIZE
        if has(record, role):
            quote.min_size = writer.minimum(route, record.at[role])
        if self.indicative_by_default and not text_of(record, QUOTE_TYPE).length:
            quote.indicative |= BY_QUOTE_TYPE
        read_details(writer, route, record, sized, quote)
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
