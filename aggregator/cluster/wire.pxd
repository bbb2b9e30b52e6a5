"""How changes to streams are spelt in version 2. `changes.py` has the layout."""

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from book.ladder cimport HOLD_HALTED, HOLD_LAGGING, HOLD_SILENT, HOLD_STALE
from book.table cimport Text

# A record's flags.
cdef enum:
    OPENS = 1
    CLOSES = 2
    WITHDREW = 4
    IMAGE = 8

# The first byte of a change.
cdef enum:
    REMOVE = 0
    LP = 1
    UPDATED_LP = 2
    TIMES = 3
    PUT = 128  # with the side in its lowest bit, and these for what follows
    WITH_MIN_SIZE = 2
    WITH_DATE = 4
    WITH_EXPIRY = 8
    WITH_INDICATIVE = 16
    WITH_REF = 32

cdef enum:
    ORIGIN_HOLDS = HOLD_STALE | HOLD_SILENT | HOLD_LAGGING | HOLD_HALTED
    RECORD_HEAD_BYTES = 10  # its size, flags, holds and number of entries
    NUMBER_BYTES = 10
    MAX_ENTRIES = 100_000
    MAX_BATCH_BYTES = 64 * 1024 * 1024

cdef struct Buffer:
    char* start
    Py_ssize_t length
    Py_ssize_t capacity

cdef struct Cursor:
    const uint8_t* at
    const uint8_t* end
    bint overrun  # something was cut short, and was read as zero or as empty


cdef inline bint reserve(Buffer* buffer, Py_ssize_t size) noexcept:
    """Make room for so many more bytes, and say whether there is. Every `put` needs this first."""
    cdef char* start
    if buffer.capacity - buffer.length < size:
        start = <char*>PyMem_Realloc(buffer.start, 2 * (buffer.length + size))
        if not start:
            return False
        buffer.start, buffer.capacity = start, 2 * (buffer.length + size)
    return True


cdef inline void free_buffer(Buffer* buffer) noexcept:
    PyMem_Free(buffer.start)
    buffer.start, buffer.length, buffer.capacity = NULL, 0, 0


cdef inline void put_byte(Buffer* buffer, uint8_t byte) noexcept:
    buffer.start[buffer.length] = <char>byte
    buffer.length += 1


cdef inline void put_number(Buffer* buffer, uint64_t number) noexcept:
    cdef uint8_t* at = <uint8_t*>buffer.start + buffer.length
    while number >= 128:
        at[0] = <uint8_t>(number | 128)
        at += 1
        number >>= 7
    at[0] = <uint8_t>number
    buffer.length = at + 1 - <uint8_t*>buffer.start


cdef inline void put_bytes(Buffer* buffer, const char* start, Py_ssize_t length) noexcept:
    if length:
        memcpy(buffer.start + buffer.length, start, length)
        buffer.length += length


cdef inline void put_text(Buffer* buffer, const char* start, Py_ssize_t length) noexcept:
    put_number(buffer, length)
    put_bytes(buffer, start, length)


cdef inline void set_word(char* at, uint32_t word) noexcept:
    cdef int place
    for place in range(4):
        at[place] = <char>(word >> 8 * place)


cdef inline uint8_t take_byte(Cursor* cursor) noexcept:
    if cursor.at == cursor.end:
        cursor.overrun = True
        return 0
    cursor.at += 1
    return (cursor.at - 1)[0]


cdef inline uint32_t take_word(Cursor* cursor) noexcept:
    cdef uint32_t word = 0
    cdef int place
    for place in range(4):
        word |= <uint32_t>take_byte(cursor) << 8 * place
    return word


cdef inline uint64_t take_number(Cursor* cursor) noexcept:
    cdef uint64_t number = 0
    cdef uint8_t byte
    cdef int shift
    for shift in range(0, 64, 7):
        byte = take_byte(cursor)
        number |= <uint64_t>(byte & 127) << shift
        if byte < 128:
            return number
    cursor.overrun = True
    return 0


cdef inline Text take_text(Cursor* cursor) noexcept:
    cdef uint64_t length = take_number(cursor)
    if length > <uint64_t>(cursor.end - cursor.at):
        cursor.overrun, length = True, 0
    cursor.at += length
    return Text(<const char*>cursor.at - length, length)
