cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t

from book.fixed cimport lowest_bit, read_short_decimal
from book.table cimport Text, same_text, word_at
from feeds.fix.cursor cimport SOH, Cursor, read_count
from feeds.fix.times cimport LastSecond


# What a field means to the decoder. Bid and offer roles are adjacent, so `role + side` works.
cpdef enum Role:
    IGNORED, DATA_LENGTH, FAR_LEG
    BEGIN_STRING, MSG_TYPE, MSG_SEQ_NUM, SENDER, TARGET, SENDING_TIME, POSS_DUP, POSS_RESEND
    REQUEST, REFRESH, RESPONSE_LEVEL, QUOTE_ID, ORDER_QTY
    SYMBOL, SECURITY_ID, TENOR, SETTL_TYPE, BOOK_TYPE, SEGMENT, SECURITY_TYPE
    ENTRY_COUNT, SET_COUNT, QUOTE_COUNT, SET_ID, SET_TOTAL, LAST_FRAGMENT, UNDERLYING
    ACTION, ENTRY_TYPE, ENTRY_ID, REF_ID, QUOTE_ENTRY_ID, POSITION, PRICE_LEVEL
    PRICE, SIZE, MIN_SIZE, ORIGINATOR, DATE, VALID_UNTIL, EXPIRE_TIME
    CONDITION, QUOTE_TYPE, MD_QUOTE_TYPE
    BID_PRICE, OFFER_PRICE, BID_SIZE, OFFER_SIZE, BID_MIN_SIZE, OFFER_MIN_SIZE
    BID_SPOT, OFFER_SPOT, BID_POINTS, OFFER_POINTS, BID_DEFAULT_SIZE, OFFER_DEFAULT_SIZE
    SPOT, POINTS, CURRENCY, RPT_SEQ, TERM  # the 64th, and last that a Record has room for

# No field is kept with these roles, so they can mark where the members of a group start.
cdef enum:
    ENTRY_START = 0  # IGNORED
    SET_START = 1  # DATA_LENGTH

cdef enum:
    TABLED_TAGS = 16384
    KNOWN_TAG_BITS = 9
    KNOWN_TAGS = 1 << KNOWN_TAG_BITS

cdef struct Field:
    const char* start
    int32_t length
    int32_t role

cdef struct KnownTag:
    # A tag that has been seen, and needs no more than its role noted.
    uint64_t text  # its digits and the equals sign
    uint64_t bit
    size_t step  # to the next Field, in bytes
    uint32_t length
    uint32_t role

cdef struct Record:
    # The fields of one part of a message, by role. `at` is valid where `present` has the bit.
    uint64_t present
    uint64_t repeated
    Field* first
    Field* at[64]

cdef struct Group:
    # A group whose members start with an unusual tag, and how often that was found and due.
    int first_tag
    int count_role
    bint inside
    int64_t groups
    int64_t found
    int64_t stated
    Text first_value
    bint varies


@cython.final
cdef class Fields:
    cdef readonly uint64_t rounded
    cdef uint8_t[TABLED_TAGS] roles
    cdef dict high_roles
    cdef KnownTag[KNOWN_TAGS] known
    cdef Field* fields
    cdef Field* next
    cdef Field* end
    cdef Py_ssize_t capacity
    cdef const char* frame
    cdef const char* frame_end
    cdef bint marking
    cdef Group[2] groups  # by ENTRY_START and SET_START
    cdef Record whole
    cdef uint64_t last_date_text
    cdef int32_t last_date
    cdef LastSecond last_expiry

    cdef bint split(self, const char* frame, Py_ssize_t length) except -1
    cdef void split_known(self, Cursor* cursor) noexcept
    cdef int role_of(self, int tag) except -1
    cdef void mark(self, int tag, int role, Text value) noexcept
    cdef int first_tag(self, Field* count, uint64_t usual) noexcept
    cdef bint delimit(self, int count_role, int entry_tag, int set_tag) except -1
    cdef int long_number(self, Field* field, int places, int64_t* out) except -1
    cdef int64_t count(self, Field* field) except -1
    cdef int32_t new_date(self, Field* field) except -1
    cdef int64_t timestamp(self, Field* field) except -1

    cdef inline bint plain_number(self, Field* field, int places, int64_t* out) noexcept:
        """Read a short number with no sign, or return False."""
        return field.start + 8 <= self.frame_end and read_short_decimal(
            word_at(field.start), field.length, places, out
        )

    cdef inline int number(self, Field* field, int places, int64_t* out) except -1:
        return 0 if self.plain_number(field, places, out) else self.long_number(field, places, out)

    cdef inline int32_t date(self, Field* field) except -1:
        """Nearly every date is the same as the last."""
        if field.length == 8 and self.last_date and word_at(field.start) == self.last_date_text:
            return self.last_date
        return self.new_date(field)


cdef object complaint(Field* field, str why, str kind=*)


cdef inline const char* tag_start(Field* field) noexcept:
    """A field's tag stands just before it, after an SOH."""
    cdef const char* tag = field.start - 1
    while (tag - 1)[0] != SOH:
        tag -= 1
    return tag


cdef inline int tag_of(Field* field) noexcept:
    cdef const char* tag = tag_start(field)
    return read_count(tag, field.start - 1 - tag)


cdef inline uint64_t bit(int role) noexcept:
    return 1ULL << role


cdef inline bint has(Record* record, int role) noexcept:
    return record.present >> role & 1


cdef inline Text text_of(Record* record, int role) noexcept:
    """Return a field's value; `start` is NULL if the record has no such field."""
    if has(record, role):
        return Text(record.at[role].start, record.at[role].length)
    return Text(NULL, 0)


cdef inline char letter_of(Record* record, int role) noexcept:
    """Return a one-letter value: 0 if the field is absent, and `?` if it is longer."""
    if not has(record, role):
        return 0
    return record.at[role].start[0] if record.at[role].length == 1 else c'?'


cdef inline bint equals(Field* field, bytes text) noexcept:
    return field.length == PyBytes_GET_SIZE(text) and same_text(
        field.start, PyBytes_AS_STRING(text), field.length
    )


cdef inline void clear(Fields fields, Record* record) noexcept:
    """Start a record at the next field."""
    record.first = fields.next
    record.present = record.repeated = 0


cdef inline void note(Record* record, Field* field) noexcept:
    record.repeated |= record.present & bit(field.role)
    record.present |= bit(field.role)
    record.at[field.role] = field


cdef inline void read_until(Fields fields, Record* record, uint64_t roles) noexcept:
    """Add fields to a record, up to the next that has one of these roles."""
    cdef Field* field = fields.next
    cdef uint64_t present = record.present, repeated = record.repeated
    while field < fields.end and not roles >> field.role & 1:
        repeated |= present & bit(field.role)
        present |= bit(field.role)
        record.at[field.role] = field
        field += 1
    record.present, record.repeated = present, repeated
    fields.next = field


cdef inline void read_group_member(Fields fields, Record* record, uint64_t enders) noexcept:
    """Read the group member that starts here. It runs until its first tag comes again."""
    clear(fields, record)
    note(record, fields.next)
    fields.next += 1
    read_until(fields, record, enders | record.present)


cdef inline void inherit(Record* record, Record* parent, uint64_t roles) noexcept:
    roles &= parent.present & ~record.present
    record.present |= roles
    while roles:
        record.at[lowest_bit(roles)] = parent.at[lowest_bit(roles)]
        roles &= roles - 1
