"""Writes JSON or MessagePack by the same calls, into one scratch buffer.

Each value takes at most VALUE_BYTES, besides any text. In JSON a comma follows each, which closing
a list or a map takes back. Nothing that runs Python may be called between `begin` and `finish`.
"""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, strlen

from book.fixed cimport MAX_DECIMAL_BYTES, int128

cdef extern from *:
    uint64_t reversed_bytes "__builtin_bswap64" (uint64_t word) noexcept

cpdef enum Form:  # an encoding, and its framing
    JSON_LINE, JSON_FRAME, MSGPACK_SIZED, MSGPACK_FRAME, JSON_BARE, MSGPACK_BARE

cdef enum:
    FORMS = 6
    VALUE_BYTES = MAX_DECIMAL_BYTES + 22  # with its key

cdef struct Out:
    char* at
    char* end
    bint packed

cdef Out begin(int form) except *
cdef int grow(Out* out, Py_ssize_t size) except -1
cdef bytes finish(Out* out, int form)
# These are not inlined, since a lone tick pays for each line of code that the CPU has to fetch.
cdef void put_count(Out* out, uint64_t value) noexcept
cdef void put_price(Out* out, int64_t price) noexcept
cdef void put_size(Out* out, int128 size) noexcept
cdef int put_text(Out* out, const char* text, Py_ssize_t length, bint latin1) except -1


cdef inline int room(Out* out, Py_ssize_t size) except -1:
    return grow(out, size) if out.end - out.at < size else 0


cdef inline void put_raw(Out* out, const char* text, Py_ssize_t length) noexcept:
    memcpy(out.at, text, length)
    out.at += length


cdef inline void put_literal(Out* out, const char* text) noexcept:
    put_raw(out, text, strlen(text))


cdef inline void put_byte(Out* out, uint8_t byte) noexcept:
    out.at[0] = <char>byte
    out.at += 1


cdef inline void put_big_endian(Out* out, uint8_t marker, uint64_t value, int size) noexcept:
    value = reversed_bytes(value << (64 - 8 * size))
    put_byte(out, marker)
    memcpy(out.at, &value, 8)
    out.at += size


cdef inline void open_map(Out* out, int keys) noexcept:
    if out.packed and keys >= 16:
        put_big_endian(out, 0xDE, keys, 2)
    else:
        put_byte(out, 0x80 | keys if out.packed else c'{')


cdef inline void open_list(Out* out, Py_ssize_t items) noexcept:
    if not out.packed or items < 16:
        put_byte(out, 0x90 | items if out.packed else c'[')
    else:
        put_big_endian(out, 0xDC + (items >= 1 << 16), items, 2 << (items >= 1 << 16))


cdef inline void close(Out* out, char bracket) noexcept:
    if not out.packed:
        out.at -= (out.at - 1)[0] == c','
        put_byte(out, bracket)
        put_byte(out, c',')


cdef inline void put_word(Out* out, const char* word, char after=c',') noexcept:
    """Write a text of ours that is short, and needs no escapes."""
    put_byte(out, 0xA0 | strlen(word) if out.packed else c'"')
    put_literal(out, word)
    if not out.packed:
        put_byte(out, c'"')
        put_byte(out, after)


cdef inline void put_key(Out* out, const char* key) noexcept:
    put_word(out, key, c':')


cdef inline void put_null(Out* out) noexcept:
    if out.packed:
        put_byte(out, 0xC0)
    else:
        put_literal(out, b"null,")


cdef inline int put_utf8(Out* out, bytes text) except -1:
    """None is null."""
    if text is None:
        put_null(out)
        return 0
    return put_text(out, text, len(text), False)
