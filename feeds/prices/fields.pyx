"""Splits a price message into the fields that matter, each marked with its role."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcmp

from book.fixed cimport NOT_A_NUMBER, ROUNDED, Reading, lowest_bit, read_decimal
from book.table cimport Text, same_text, word_at
from feeds.fix.cursor cimport (
    NO_MORE_FIELDS,
    SOH,
    Cursor,
    extend_to,
    load_block,
    next_field,
    open_cursor,
    read_count,
)
from feeds.fix.times cimport read_date, read_timestamp

from feeds.fix.tags import DATA_FIELDS, describe
from feeds.prices.faults import PriceFault, bad_value


cdef object complaint(Field* field, str why, str kind="bad_value"):
    return bad_value(tag_of(field), field.start[:field.length], why, kind)


cdef inline bint is_zero(Text value) noexcept:
    cdef int64_t number = 1
    return read_decimal(value.start, value.length, 9, &number) >= 0 and number == 0


cdef inline bint is_trailer(const char* field, const char* end) noexcept:
    """Every message ends so, too near its end for `split_known`."""
    return end - field == 7 and memcmp(field, b"10=", 3) == 0 and field[6] == SOH and (
        field[3] != SOH and field[4] != SOH and field[5] != SOH
    )


cdef inline uint64_t tag_text(const char* field) noexcept:
    """Return a field's first eight bytes, cut after the first equals sign."""
    cdef uint64_t word = word_at(field), signs = word ^ 0x3D3D3D3D3D3D3D3DULL
    signs = (signs - 0x0101010101010101ULL) & ~signs & 0x8080808080808080ULL
    return word & (signs ^ (signs - 1))


cdef inline size_t slot_of(uint64_t text) noexcept:
    # Any odd factor is right. With this one, the usual tags of price messages share no slot.
    return text * 0x21167D8FCF23CAE9ULL >> 64 - KNOWN_TAG_BITS


@cython.final
cdef class Fields:
    """The last message split. It points into that message, which the caller keeps alive."""

    def __cinit__(self, dict roles not None):
        self.high_roles = {}
        for tag, role in roles.items():
            if 0 <= tag < TABLED_TAGS:
                self.roles[tag] = Role(role)
            else:
                self.high_roles[tag] = Role(role)
        # No SOH stands before the first field, so `complaint` must never be about it.
        self.roles[8] = BEGIN_STRING
        for slot in range(KNOWN_TAGS):
            self.known[slot].text = 0x3D3D  # no tag's text has two equals signs

    def __dealloc__(self):
        PyMem_Free(self.fields)

    cdef bint split(self, const char* frame, Py_ssize_t length) except -1:
        """Return False if the message is not made of fields."""
        cdef Cursor cursor
        cdef Text value = Text(NULL, 0)
        cdef Field* field
        cdef const char* start
        cdef uint64_t text
        cdef int64_t data_length = 0
        cdef int tag, role, data_tag = -1
        if length < 2 or length >= 1 << 30 or frame[0] != c'8' or frame[1] != c'=':
            return False
        # The shortest field is three bytes, and one that starts a member may have a mark too.
        cdef Py_ssize_t most = length // 3 * (1 + self.marking)
        if self.capacity <= most:
            field = <Field*>PyMem_Realloc(self.fields, (most + most // 2 + 1) * sizeof(Field))
            if not field:
                raise MemoryError
            self.fields, self.capacity = field, most + most // 2 + 1
        self.whole.first = self.next = self.end = self.fields
        self.frame, self.frame_end = frame, frame + length
        self.whole.present = 0
        open_cursor(&cursor, frame, length)
        while True:
            if data_tag < 0 and not self.marking:
                self.split_known(&cursor)
            start = cursor.field
            if is_trailer(start, cursor.end) and data_tag < 0 and not self.marking:
                tag = NO_MORE_FIELDS
                break
            tag = next_field(&cursor, &value)
            if tag <= NO_MORE_FIELDS:
                break
            role = self.role_of(tag)
            if self.marking:
                self.mark(tag, role, value)
            if data_tag >= 0:
                if tag == data_tag and not extend_to(&cursor, &value, data_length):
                    return False
                data_tag = -1
            if role == DATA_LENGTH:
                data_tag = DATA_FIELDS.get(tag, -1)
                data_length = read_count(value.start, value.length)
                continue
            if role == FAR_LEG:
                if not value.length or is_zero(value):
                    continue  # some LPs fill the far leg of an outright quote with zeros
            elif value.start <= start + 8 <= cursor.end:
                text = tag_text(start)
                self.known[slot_of(text)] = KnownTag(
                    text, bit(role), sizeof(Field) * (role != IGNORED), value.start - start, role
                )
            if role != IGNORED:
                self.end[0] = Field(value.start, value.length, role)
                self.whole.at[role] = self.end
                self.whole.present |= bit(role)
                self.end += 1
        self.whole.present &= ~bit(IGNORED)
        return tag == NO_MORE_FIELDS

    cdef int role_of(self, int tag) except -1:
        if <unsigned>tag < TABLED_TAGS:
            return self.roles[tag]
        return self.high_roles.get(tag, 0) if self.high_roles else IGNORED

    cdef int first_tag(self, Field* count, uint64_t usual) noexcept:
        """Return the tag that follows a group's count, or 0 if it has one of the usual roles."""
        cdef const char* start = count.start + count.length + 1
        cdef const char* end = start
        cdef Field* following = count + 1
        # So close, no ignored field can stand between the two.
        if following < self.end and following.start - start <= 5 and usual >> following.role & 1:
            return 0
        while end < self.frame_end and end[0] != c'=':
            end += 1
        return max(read_count(start, end - start), 0)

    cdef bint delimit(self, int count_role, int entry_tag, int set_tag) except -1:
        """Split again, marking where these tags start members, and return whether sets are marked.

        A tag that some members lack is no delimiter. With just one value, it goes for them all.
        """
        cdef Group* group
        cdef int index
        cdef Text none = Text(NULL, 0)
        self.groups[<int>ENTRY_START] = Group(entry_tag, count_role, False, 0, 0, 0, none, False)
        self.groups[<int>SET_START] = Group(set_tag, SET_COUNT, False, 0, 0, 0, none, False)
        self.marking = entry_tag or set_tag
        try:
            self.split(self.frame, self.frame_end - self.frame)
        finally:
            self.marking = False
        for index in range(2):
            group = &self.groups[index]
            if not group.first_tag or group.found == group.stated > group.groups:
                continue
            if group.found > group.groups and group.varies and self.role_of(group.first_tag):
                raise PriceFault(
                    "wrong_count",
                    f"{describe(group.first_tag)} starts {group.found} of {group.stated} entries",
                )
            return self.delimit(count_role, entry_tag * index, set_tag * (1 - index))
        return set_tag != 0

    cdef void mark(self, int tag, int role, Text value) noexcept:
        cdef Group* entries = &self.groups[<int>ENTRY_START]
        cdef Group* group
        cdef int index
        for index in range(SET_START, -1, -1):
            group = &self.groups[index]
            if role == group.count_role:
                group.inside = read_count(value.start, value.length) > 0
                group.groups += group.inside
                group.stated += min(max(read_count(value.start, value.length), 0), 1 << 30)
            elif group.inside and tag == group.first_tag != 0:
                if not group.found:
                    group.first_value = value
                group.varies |= value.length != group.first_value.length or not same_text(
                    value.start, group.first_value.start, value.length
                )
                group.found += 1
                self.end[0] = Field(value.start, 0, index)
                self.end += 1
                entries.inside &= index == ENTRY_START
                return
        entries.inside &= not (role == SET_ID and entries.count_role == QUOTE_COUNT)

    cdef void split_known(self, Cursor* cursor) noexcept:
        """Take fields for as long as their tags are known, which saves parsing those."""
        cdef Cursor at = cursor[0]
        cdef Field* field = self.end
        cdef uint64_t text, present = self.whole.present
        cdef KnownTag* known
        cdef const char* end
        cdef const char* last_word = at.end - 8
        while at.field <= last_word:
            if not at.separators:
                if at.end - at.block <= 64:
                    break
                load_block(&at, at.block + 64)
                continue
            text = tag_text(at.field)
            known = &self.known[slot_of(text)]
            if known.text != text:
                break
            end = at.block + <unsigned>lowest_bit(at.separators)
            at.separators &= at.separators - 1
            # An ignored field is written too, and then overwritten, which saves a branch.
            field.start = at.field + known.length
            field.length = end - field.start
            field.role = known.role
            self.whole.at[known.role] = field
            present |= known.bit
            field = <Field*>(<char*>field + known.step)
            at.field = end + 1
        cursor[0], self.end, self.whole.present = at, field, present

    cdef int long_number(self, Field* field, int places, int64_t* out) except -1:
        cdef Reading reading = read_decimal(field.start, field.length, places, out)
        if reading < 0:
            raise complaint(field, "not a number" if reading == NOT_A_NUMBER else "too large")
        self.rounded += reading == ROUNDED
        return 0

    cdef int64_t count(self, Field* field) except -1:
        cdef int64_t count = read_count(field.start, field.length)
        if not 0 <= count < 1 << 30:
            raise complaint(field, "not a count")
        return count

    cdef int32_t new_date(self, Field* field) except -1:
        cdef int32_t date = read_date(field.start, field.length) if field.length else 0
        if date < 0:
            raise complaint(field, "not a date")
        if field.length == 8:
            self.last_date, self.last_date_text = date, word_at(field.start)
        return date

    cdef int64_t timestamp(self, Field* field) except -1:
        cdef int64_t ns = read_timestamp(field.start, field.length, &self.last_expiry)
        if ns < 0:
            raise complaint(field, "not a time")
        return ns
