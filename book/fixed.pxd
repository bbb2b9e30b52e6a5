"""Exact decimals as scaled integers: the C side, inlined into whatever reads or writes them."""

from libc.stdint cimport int64_t, uint64_t

cdef extern from *:
    # Sums of sizes are 128 bits wide, so that they cannot wrap.
    ctypedef long long int128 "__int128"
    int lowest_bit "__builtin_ctzll" (uint64_t word) noexcept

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


cdef inline char* write_integer(char* out, uint64_t value) noexcept:
    cdef uint64_t rest = value
    cdef char* end = out + 1
    while rest >= 10:
        rest //= 10
        end += 1
    out = end
    while True:
        out -= 1
        out[0] = c'0' + value % 10
        value //= 10
        if value == 0:
            return end


cdef inline char* write_decimal(char* out, int128 value, int places) noexcept:
    """Write a value that is not negative, with no exponent or trailing zeros; return its end."""
    cdef uint64_t fraction, unit = TENS[places]
    cdef int index
    if value <= MAX_SCALED:
        out = write_integer(out, <uint64_t>value // unit)
        fraction = <uint64_t>value % unit
    else:
        # The whole part fits 64 bits for any sum of fewer than 200 million entries.
        out = write_integer(out, <uint64_t>(value // unit))
        fraction = <uint64_t>(value % unit)
    if fraction == 0:
        return out
    while fraction % 10 == 0:
        fraction //= 10
        places -= 1
    out[0] = c'.'
    for index in range(places, 0, -1):
        out[index] = c'0' + fraction % 10
        fraction //= 10
    return out + places + 1
