"""Walks the fields of one whole FIX message, and never reads outside it."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

from book.fixed cimport lowest_bit
from book.table cimport Text

cdef extern from "feeds/fix/scan.h":
    uint64_t soh_mask(const char* bytes) noexcept
    uint8_t byte_sum(const char* bytes, size_t length) noexcept

cdef enum:
    SOH = 1
    # Neither can be a tag, which has at most nine digits.
    NO_MORE_FIELDS = -2_000_000_000
    MALFORMED_FIELD = -2_000_000_001

cdef struct Cursor:
    const char* start
    const char* end
    const char* field
    const char* block
    uint64_t separators  # those of the 64 bytes at `block` that are not yet passed


cdef inline void load_block(Cursor* cursor, const char* block) noexcept:
    cdef Py_ssize_t index, left = cursor.end - block
    cursor.block = block
    if left >= 64:
        cursor.separators = soh_mask(block)
    elif left > 0 and cursor.end - cursor.start >= 64:
        cursor.separators = soh_mask(cursor.end - 64) >> (64 - left)
    else:
        cursor.separators = 0
        for index in range(left):
            cursor.separators |= <uint64_t>(block[index] == SOH) << index


cdef inline void open_cursor(Cursor* cursor, const char* start, Py_ssize_t length) noexcept:
    cursor.start = cursor.field = start
    cursor.end = start + length
    load_block(cursor, start)


cdef inline int read_tag(const char* field, const char* end, Text* value) noexcept:
    """Read a tag. A negative one is well formed, so that it can be rejected."""
    cdef bint negative = field[0] == c'-'
    cdef const char* digit = field + negative
    cdef int tag = 0
    while digit < end and c'0' <= digit[0] <= c'9' and digit - field < 9:
        tag = tag * 10 + (digit[0] - c'0')
        digit += 1
    if digit == field + negative or digit[0] != c'=':
        return MALFORMED_FIELD
    value[0] = Text(digit + 1, end - digit - 1)
    return -tag if negative else tag


cdef inline int next_field(Cursor* cursor, Text* value) noexcept:
    """Return the next tag and point `value` at its value."""
    cdef const char* field = cursor.field
    cdef const char* end
    while not cursor.separators:
        if cursor.end - cursor.block <= 64:
            return NO_MORE_FIELDS if field == cursor.end else MALFORMED_FIELD
        load_block(cursor, cursor.block + 64)
    end = cursor.block + lowest_bit(cursor.separators)
    cursor.separators &= cursor.separators - 1
    cursor.field = end + 1
    return read_tag(field, end, value)


cdef inline bint extend_to(Cursor* cursor, Text* value, int64_t length) noexcept:
    """Make the field just read `length` long, as a data field's length says; False if it is not."""
    if not 0 <= length < cursor.end - value.start or value.start[length] != SOH:
        return False
    value.length = length
    cursor.field = value.start + length + 1
    load_block(cursor, cursor.field)
    return True


cdef inline int64_t read_count(const char* text, Py_ssize_t length) noexcept:
    """Read a whole number that is not negative, or return -1."""
    cdef int64_t value = 0
    cdef Py_ssize_t index
    if not 0 < length <= 18:
        return -1
    for index in range(length):
        if not c'0' <= text[index] <= c'9':
            return -1
        value = value * 10 + (text[index] - c'0')
    return value
