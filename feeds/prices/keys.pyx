"""Which live entry a refresh entry means, by whatever the feed's `entry_key` says."""

cimport cython
from libc.stdint cimport int64_t

from book.entries cimport prefetch_entry, prefetch_neighbours
from book.ladder cimport BID, KEY_DERIVED, OFFER, Entry
from book.table cimport Key, TableNode, Table, Text, bucket_of, make_key, prefetch, table_find
from feeds.prices.fields cimport (
    ACTION,
    ENTRY_ID,
    ENTRY_TYPE,
    ORIGINATOR,
    POSITION,
    PRICE,
    PRICE_LEVEL,
    QUOTE_ENTRY_ID,
    REF_ID,
    Field,
    SIZE,
    Record,
    complaint,
    has,
    letter_of,
    text_of,
)
from feeds.prices.routing cimport Route
from feeds.prices.writer cimport Writer, read_price, side_number

from feeds.fix import tags
from feeds.prices.faults import PriceFault, missing_field

cdef enum:
    MAX_SKIPPED_IDS = 1000
    MAX_PREFETCHED = 16

ENTRY_KEYS = ("id", "ref_id", "quote_entry_id", "position", "price", "side", "originator")
KEY_TAGS = (
    tags.MD_ENTRY_ID, tags.MD_ENTRY_REF_ID, tags.QUOTE_ENTRY_ID, tags.MD_ENTRY_POSITION_NO,
    tags.MD_ENTRY_PX, tags.MD_ENTRY_TYPE, tags.MD_ENTRY_TYPE,
)


@cython.final
cdef class EntryKeys:
    """Every method is about `entry`, the record that its owner is reading."""

    def __cinit__(self, dialect, Writer writer not None):
        self.writer = writer
        self.kind = ENTRY_KEYS.index(dialect.entry_key)
        self.role = {BY_REF_ID: REF_ID, BY_QUOTE_ENTRY_ID: QUOTE_ENTRY_ID}.get(
            self.kind, ENTRY_ID
        )
        self.first_position = dialect.first_position
        self.positions_before = (
            self.kind == BY_POSITION and dialect.position_basis == "before_message"
        )
        self.forgiving = self.skips_unnamed = dialect.unknown_id == "ignore"

    cdef bint derive_key(self, int side, Key* key) except -1:
        cdef Text text = Text(b"", 0)
        if side == NO_SIDE or (self.kind == BY_PRICE and not has(self.entry, PRICE)):
            return False
        if self.kind == BY_PRICE:
            read_price(self.writer, self.entry.at[<int>PRICE], &self.price_key)
            text = Text(<char*>&self.price_key, sizeof(int64_t))
        if self.kind != BY_SIDE:
            text = self.writer.join(text, text_of(self.entry, ORIGINATOR), 0)
        key[0] = make_key(side_number(side) | KEY_DERIVED, text.start, text.length)
        return True

    cdef void fetch_ahead(self, Route route) noexcept:
        """Have the CPU fetch the entries that a message names all at once, and not one by one."""
        cdef Table* table = &route.stream.table
        cdef Field* field = self.writer.fields.next
        cdef TableNode** buckets[MAX_PREFETCHED]
        cdef int index, count = 0
        while field < self.writer.fields.end and count < MAX_PREFETCHED and self.kind == BY_ID:
            if field.role == ENTRY_ID:
                buckets[count] = bucket_of(table, make_key(0, field.start, field.length).hash)
                prefetch(buckets[count], 1)
                count += 1
            field += 1
        for index in range(count):
            prefetch_entry(<Entry*>buckets[index][0])
        for index in range(count):
            if buckets[index][0]:
                prefetch_neighbours(<Entry*>buckets[index][0])

    cdef Entry* find(self, Route route, int role, int side) except? NULL:
        """Find an entry by one of its ids. If the key needs a side and none came, try both."""
        cdef Key key
        cdef Entry* bid
        cdef Entry* offer
        if side == NO_SIDE and self.kind != BY_ID:
            bid, offer = self.find(route, role, BID), self.find(route, role, OFFER)
            if bid and offer:
                raise complaint(self.entry.at[role], "live on both sides", "unknown_id")
            return bid if bid else offer
        if not self.key_of(role, side, &key):
            return NULL
        return <Entry*>table_find(&route.stream.table, &key)

    cdef Entry* find_without_side(self, Route route, int side) except? NULL:
        """Look up an entry whose key is not whole. A side is all that it may lack."""
        if self.kind > BY_QUOTE_ENTRY_ID or not text_of(self.entry, self.role).length:
            tag = tags.MD_ENTRY_TYPE if self.kind > BY_QUOTE_ENTRY_ID and side == NO_SIDE else 0
            raise missing_field(
                tag or KEY_TAGS[self.kind],
                "in an entry; set entry_key to what identifies entries",
            )
        return self.find(route, self.role, side)

    cdef Entry* cited(self, Route route, Entry* namesake, int side) except? NULL:
        """Return the entry that MDEntryRefID names. It displaces any that has its new id."""
        cdef Entry* entry = self.find(route, REF_ID, side)
        if not entry:
            return namesake if self.forgiving else NULL
        if namesake and namesake != entry:
            route.stream.discard(namesake)
        return entry

    cdef Route holder(self, object choice, Route last, int side):
        """Return the route whose stream has the entry that this one names, if any has."""
        cdef Route found = None
        cdef int role = REF_ID if self.cites_another() else self.role
        if self.kind > BY_QUOTE_ENTRY_ID:
            return None
        if letter_of(self.entry, ACTION) == NEW and not self.cites_another():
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

    cdef Text former_id(self) noexcept:
        return text_of(self.entry, REF_ID if has(self.entry, REF_ID) else ENTRY_ID)

    cdef int position(self) except -1:
        """Return the entry's position counted from 1, or 0 if it has none."""
        cdef int role = PRICE_LEVEL if has(self.entry, PRICE_LEVEL) else POSITION
        if not has(self.entry, role):
            return 0
        cdef int position = self.writer.fields.count(self.entry.at[role]) - self.first_position + 1
        if position < 1:
            raise complaint(self.entry.at[role], "below first_position")
        return position

    cdef bint find_row(self, Route route, int side, char action, Entry** found) except -1:
        """Find the row at the entry's position, or make room for one; False is to skip the entry.

        While positions stand still, a row that moves or is new has the negative of its position.
        """
        cdef int position = self.position()
        cdef Entry* entry = NULL
        stream = route.stream
        if not position or side == NO_SIDE:
            raise missing_field(
                tags.MD_ENTRY_TYPE if position else tags.MD_ENTRY_POSITION_NO, "in an entry"
            )
        if action == CHANGE:
            entry = stream.elsewhere(side, self.former_id(), position)
        if entry and self.positions_before:
            entry.position = -position
        elif entry:
            stream.shift(side, entry.position + 1, -1)
            stream.shift(side, position, 1)
            entry.position = position
        elif action != NEW:
            entry = stream.at_position(side, position)
            if not entry and not self.forgive_unknown(route, side):
                return False
        elif not self.positions_before and stream.shift(side, position, 1) < position - 1:
            self.forgive_unknown(route, side)
        found[0] = entry
        return True

    cdef int check_deleted_price(self, Entry* entry) except -1:
        cdef int64_t price = 0
        if text_of(self.entry, PRICE).length:
            read_price(self.writer, self.entry.at[<int>PRICE], &price)
        if price > 0 and price != entry.quote.price:
            raise complaint(self.entry.at[<int>PRICE], (
                "not the price of the row that this Delete names; "
                "see position_basis and first_position"
            ), "mismatch")
        return 0

    cdef int close_gap(self, Route route, int side) except -1:
        if not self.positions_before:
            route.stream.shift(side, self.position(), -1)
        return 0

    cdef bint lacks_id(self) noexcept:
        return self.kind <= BY_QUOTE_ENTRY_ID and not (
            text_of(self.entry, self.role).length or self.cites_another()
        )

    cdef int check_passed_over(self, Route route, int side) except -1:
        """Fail a swap or an entry of another type that would change or replace a live entry."""
        cdef bint live = False
        cdef char letter = letter_of(self.entry, ENTRY_TYPE)
        cdef bint is_statistic = side == OTHER_TYPE and letter not in b"?EFbc"
        if self.kind > BY_QUOTE_ENTRY_ID:
            live = route.stream.table.count and (side != OTHER_TYPE or letter == c'?')
        elif is_statistic and (
            # A trade may cite the entry that it hit, and statistics may have ids of their own.
            letter_of(self.entry, ACTION) == NEW or self.kind != BY_ID
            or self.was_skipped(route, self.role)
        ):
            return 0
        else:
            side = NO_SIDE if side == OTHER_TYPE else side
            live = self.find(route, self.role, side) or (
                self.cites_another() and self.find(route, REF_ID, side)
            )
        if live:
            what = "for another settlement" if letter in b"\x0001" else "neither a bid nor an offer"
            raise PriceFault("mismatch", f"an update to a live entry says that it is {what}")
        return 0

    cdef int skip(self, Route route) except -1:
        """Pass over a trade, statistic or swap. Its id may come again with no type."""
        cdef Text text = text_of(self.entry, self.role)
        self.writer.skipped += 1
        if text.length and text.length <= self.writer.max_id_bytes:
            if route.skipped_ids is None:
                route.skipped_ids = {}
            if len(route.skipped_ids) >= MAX_SKIPPED_IDS:
                del route.skipped_ids[next(iter(route.skipped_ids))]
            route.skipped_ids[text.start[:text.length]] = None
        return 0

    cdef bint was_skipped(self, Route route, int role) except -1:
        cdef Text text = text_of(self.entry, role)
        if route is None or not route.skipped_ids or not text.length:
            return False
        return text.start[:text.length] in route.skipped_ids

    cdef bint forgive_unknown(self, Route route, int side) except -1:
        """Raise for an entry that we do not have, or return whether to insert it instead."""
        cdef Record* entry = self.entry
        cdef int role = REF_ID if self.cites_another() else self.role
        if side == NO_SIDE and self.was_skipped(route, role):
            self.skip(route)
            return False
        if not self.forgiving:
            if route is None and letter_of(entry, ACTION) == NEW and not self.cites_another():
                raise missing_field(tags.SYMBOL, "in a New entry, nor in any before it")
            if has(entry, role) and self.kind <= BY_QUOTE_ENTRY_ID:
                raise complaint(entry.at[role], "which no live entry has", "unknown_id")
            raise PriceFault("unknown_id", f"no live entry has that {ENTRY_KEYS[self.kind]}")
        self.writer.unknown_ids += 1
        cdef bint has_default = self.writer.default_size != 0 or (
            route is not None and route.has_default_size
        )
        return (
            letter_of(entry, ACTION) == CHANGE and side != NO_SIDE and has(entry, PRICE)
            and (has(entry, SIZE) or has_default)
        )
