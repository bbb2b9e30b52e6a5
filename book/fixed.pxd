"""Exact decimals as scaled integers: the C side, inlined into whatever reads or writes them."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

cdef extern from *:
    # Sums of sizes are 128 bits wide, so that they cannot wrap.
    ctypedef long long int128 "__int128"
    int lowest_bit "__builtin_ctzll" (uint64_t word) noexcept
    int leading_zeros "__builtin_clzll" (uint64_t word) noexcept

cdef enum:
    PRICE_PLACES = 9
    SIZE_PLACES = 8
    MAX_DECIMAL_BYTES = 42

cdef enum Reading:
    EXACT = 0
    ROUNDED = 1
    NOT_A_NUMBER = -1
    TOO_LARGE = -2

cdef extern from *:
    """
    #define FXAGG_MAX_SCALED 9000000000000000000LL
    static const int64_t FXAGG_TENS[10] = {
        1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000, 1000000000};
    """
    const int64_t MAX_SCALED "FXAGG_MAX_SCALED"
    const int64_t TENS "FXAGG_TENS" [10]

cdef Reading read_unusual(const char* text, Py_ssize_t length, int places, int64_t* out) noexcept


cdef inline Reading read_decimal(
    const char* text, Py_ssize_t length, int places, int64_t* out
) noexcept:
    """Read plain digits here, and leave signs, exponents and rounding to `read_unusual`."""
    cdef uint64_t value = 0
    cdef unsigned char digit
    cdef Py_ssize_t index, whole = length, fraction = 0
    for index in range(length):
        digit = <unsigned char>(text[index] - c'0')
        if digit <= 9:
            value = value * 10 + digit
        elif text[index] == c'.' and whole == length:
            whole = index
            fraction = length - index - 1
        else:
            return read_unusual(text, length, places, out)
    if whole == 0 or whole > 18 - places or fraction > places:
        return read_unusual(text, length, places, out)
    out[0] = value * TENS[places - fraction]
    return EXACT


cdef inline bint read_short_decimal(
    uint64_t word, Py_ssize_t length, int places, int64_t* out
) noexcept:
    """Read the first `length` bytes of a word all at once, if they are digits and at most a point.

    Most prices and sizes fit. `places` is 7 or more, so nothing is rounded, and at most 9.
    """
    cdef uint64_t others, before
    cdef int point
    if not 0 < length <= 8:
        return False
    word = (word ^ 0x3030303030303030ULL) << (64 - 8 * length)
    others = ((word & 0x7F7F7F7F7F7F7F7FULL) + 0x7676767676767676ULL | word) & 0x8080808080808080ULL
    if others:
        point = lowest_bit(others) - 7
        if others & (others - 1) or word >> point & 0xFF != c'.' ^ c'0' or length == 1:
            return False
        before = (1ULL << point) - 1
        word = (word & before) << 8 | word & ~before << 8
        places -= 7 - (point >> 3)
    word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FFULL
    word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFFULL
    out[0] = ((word * 10000 + (word >> 32)) & 0xFFFFFFFFULL) * TENS[places]
    return True


cdef inline char* write_digits(char* out, uint64_t value, int count) noexcept:
    """Write a value's last digits, with zeros in front, and return their end."""
    cdef int index
    for index in range(count - 1, -1, -1):
        out[index] = c'0' + value % 10
        value //= 10
    return out + count


cdef inline uint64_t eight_digits(uint64_t value) noexcept:
    """Spread a value under 10**8 over the bytes of a word, first digit first, with no loop."""
    cdef uint64_t high = value // 10000
    value = high | (value - high * 10000) << 32
    high = value * 10486 >> 20 & 0x0000007F0000007FULL
    value = high | (value - high * 100) << 16
    high = value * 103 >> 10 & 0x000F000F000F000FULL
    return high | (value - high * 10) << 8


cdef inline char* write_word(char* out, uint64_t digits, int count) noexcept:
    digits |= 0x3030303030303030ULL
    memcpy(out, &digits, 8)
    return out + count


cdef inline char* write_integer(char* out, uint64_t value) noexcept:
    """Return the end of the number. Up to 7 bytes after that may be overwritten."""
    cdef uint64_t unit = 100_000_000, digits
    cdef uint64_t[2] rest
    cdef int zeros, parts = 0
    if value < 10:
        out[0] = c'0' + value
        return out + 1
    while value >= unit:
        rest[parts], value = value % unit, value // unit
        parts += 1
    digits = eight_digits(value)
    zeros = lowest_bit(digits) >> 3
    out = write_word(out, digits >> zeros * 8, 8 - zeros)
    while parts:
        parts -= 1
        out = write_word(out, eight_digits(rest[parts]), 8)
    return out


cdef inline char* write_decimal(char* out, int128 value, int places) noexcept:
    """Write a value that is not negative, with no exponent or trailing zeros; return its end.

    `places` is 8 or 9.
    """
    cdef uint64_t fraction, digits, unit = 1_000_000_000 if places == 9 else 100_000_000
    if value <= MAX_SCALED:
        out = write_integer(out, <uint64_t>value // unit)
        fraction = <uint64_t>value % unit
    else:
        # The whole part fits 64 bits for any sum of fewer than 200 million entries.
        out = write_integer(out, <uint64_t>(value // unit))
        fraction = <uint64_t>(value % unit)
    if fraction == 0:
        return out
    out[0] = c'.'
    if places == 9 and fraction % 10:
        return write_digits(write_word(out + 1, eight_digits(fraction // 10), 8), fraction, 1)
    digits = eight_digits(fraction // 10 if places == 9 else fraction)
    return write_word(out + 1, digits, 8 - (leading_zeros(digits) >> 3))
