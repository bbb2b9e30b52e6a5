"""The scratch buffer that every encoder writes to, and the framing of what they wrote."""

from cpython.mem cimport PyMem_Realloc
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from book.fixed cimport (
    PRICE_PLACES,
    SIZE_PLACES,
    int128,
    write_decimal,
    write_digits,
    write_integer,
)

cdef enum:
    HEAD_BYTES = 16  # left free for a frame's head
    LAST_TEXT_FRAME = 0x81
    LAST_BINARY_FRAME = 0x82

cdef char* scratch = NULL
cdef Py_ssize_t scratch_size = 0


cdef int resize(Py_ssize_t size) except -1:
    global scratch, scratch_size
    cdef char* grown = <char*>PyMem_Realloc(scratch, size)
    if not grown:
        raise MemoryError
    scratch, scratch_size = grown, size
    return 0


cdef Out begin(int form) except *:
    if not 0 <= form < FORMS:
        raise ValueError("no such form")
    if not scratch:
        resize(4096)
    packed = form == MSGPACK_SIZED or form == MSGPACK_FRAME or form == MSGPACK_BARE
    return Out(scratch + HEAD_BYTES, scratch + scratch_size, packed)


cdef int grow(Out* out, Py_ssize_t size) except -1:
    cdef Py_ssize_t used = out.at - scratch
    resize((used + size) * 2)
    out.at, out.end = scratch + used, scratch + scratch_size
    return 0


cdef bytes finish(Out* out, int form):
    cdef char* start = scratch + HEAD_BYTES
    cdef char* end = out.at - (not out.packed)  # less the last comma
    cdef uint64_t size = end - start, big_endian = reversed_bytes(size)
    cdef int width = 0
    if form == JSON_LINE:
        end[0] = c'\n'
        return start[:size + 1]
    if form == MSGPACK_SIZED:
        width = 4
    elif form == JSON_FRAME or form == MSGPACK_FRAME:
        width = 0 if size < 126 else 2 if size < 1 << 16 else 8
    start -= width
    memcpy(start, <char*>&big_endian + 8 - width, width)
    if form == JSON_FRAME or form == MSGPACK_FRAME:
        start -= 2
        start[0] = <char>(LAST_BINARY_FRAME if out.packed else LAST_TEXT_FRAME)
        start[1] = size if not width else 126 if width == 2 else 127
    return start[:end - start]


cdef void put_count(Out* out, uint64_t value) noexcept:
    cdef int width = (value >= 1 << 8) + (value >= 1 << 16) + (value >= 1ULL << 32)
    if not out.packed:
        out.at = write_integer(out.at, value)
        put_byte(out, c',')
    elif value < 1 << 7:
        put_byte(out, value)
    else:
        put_big_endian(out, 0xCC + width, value, 1 << width)


cdef inline void put_decimal(Out* out, int128 value, int places) noexcept:
    put_byte(out, c'"')
    out.at = write_decimal(out.at, value, places)
    put_literal(out, b'",')


cdef void put_price(Out* out, int64_t price) noexcept:
    if out.packed:
        put_count(out, price)
    else:
        put_decimal(out, price, PRICE_PLACES)


cdef void put_size(Out* out, int128 size) noexcept:
    cdef char* marker = out.at
    if not out.packed:
        put_decimal(out, size, SIZE_PLACES)
    elif not size >> 63:
        put_count(out, <uint64_t>size)
    else:
        # Sums never wrap, so a level's total can pass what a reader's int64 holds. It goes as text.
        out.at = write_integer(marker + 1, <uint64_t>(size // 1_000_000_000))
        out.at = write_digits(out.at, <uint64_t>(size % 1_000_000_000), 9)
        marker[0] = <char>(0xA0 | out.at - marker - 1)


cdef int put_text(Out* out, const char* text, Py_ssize_t length, bint latin1) except -1:
    """Write UTF-8 as it is, or turn Latin-1 into it. There is room for four more values after."""
    cdef Py_ssize_t index, size = length
    cdef uint8_t byte
    room(out, length * 6 + 5 * VALUE_BYTES)
    if out.packed:
        for index in range(length if latin1 else 0):
            size += <uint8_t>text[index] >> 7
        if size < 32:
            put_byte(out, 0xA0 | size)
        else:
            index = (size >= 1 << 8) + (size >= 1 << 16)
            put_big_endian(out, 0xD9 + index, size, 1 << index)
    else:
        put_byte(out, c'"')
    for index in range(length):
        byte = text[index]
        if byte >> 7 and latin1:
            put_byte(out, 0xC0 | byte >> 6)
            put_byte(out, byte & 0xBF)
        elif out.packed or (byte >= 0x20 and byte != c'"' and byte != c'\\'):
            put_byte(out, byte)
        else:
            put_escaped(out, byte)
    if not out.packed:
        put_literal(out, b'",')
    return 0


cdef void put_escaped(Out* out, uint8_t byte) noexcept:
    cdef const char* letters = b"uuuuuuuubtnufruuuuuuuuuuuuuuuuuu"
    cdef const char* hex_digits = b"0123456789abcdef"
    put_byte(out, c'\\')
    put_byte(out, byte if byte >= 0x20 else letters[byte])
    if byte < 0x20 and letters[byte] == c'u':
        put_literal(out, b"00")
        put_byte(out, hex_digits[byte >> 4])
        put_byte(out, hex_digits[byte & 15])
