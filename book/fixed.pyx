"""Exact prices and sizes, held as integers scaled by PRICE_SCALE and SIZE_SCALE."""

from libc.stdint cimport int64_t

PRICE_DECIMALS = PRICE_PLACES
SIZE_DECIMALS = SIZE_PLACES
PRICE_SCALE = TENS[<int>PRICE_PLACES]
SIZE_SCALE = TENS[<int>SIZE_PLACES]
MAX_VALUE = MAX_SCALED


cdef bint read_exponent(const char* text, const char* end, int64_t* out) noexcept:
    cdef bint negative = text < end and text[0] == c'-'
    cdef int64_t value = 0
    if text < end and text[0] in b"+-":
        text += 1
    if text == end:
        return False
    while text < end:
        if not c'0' <= text[0] <= c'9':
            return False
        value = min(value * 10 + (text[0] - c'0'), 1_000_000_000_000)
        text += 1
    out[0] = -value if negative else value
    return True


cdef Reading read_unusual(const char* text, Py_ssize_t length, int places, int64_t* out) noexcept:
    """Read any decimal, rounding half to even past `places`."""
    cdef const char* end = text + length
    cdef const char* digits_end
    cdef bint negative = length > 0 and text[0] == c'-'
    cdef bint beyond_half = False
    cdef int64_t digits = 0, whole = -1, exponent = 0, value = 0, to_keep
    cdef int digit, first_dropped = 0
    if length > 0 and text[0] in b"+-":
        text += 1
    digits_end = text
    while digits_end < end and digits_end[0] not in b"eE":
        if digits_end[0] == c'.' and whole < 0:
            whole = digits
        elif c'0' <= digits_end[0] <= c'9':
            digits += 1
        else:
            return NOT_A_NUMBER
        digits_end += 1
    if digits == 0 or (digits_end < end and not read_exponent(digits_end + 1, end, &exponent)):
        return NOT_A_NUMBER

    to_keep = (digits if whole < 0 else whole) + exponent + places
    while text < digits_end:
        if text[0] != c'.':
            digit = text[0] - c'0'
            if to_keep > 0:
                if value > MAX_SCALED // 10:
                    return TOO_LARGE
                value = value * 10 + digit
            elif to_keep == 0:
                first_dropped = digit
            elif digit:
                beyond_half = True
            to_keep -= 1
        text += 1
    while to_keep > 0 and value:
        if value > MAX_SCALED // 10:
            return TOO_LARGE
        value *= 10
        to_keep -= 1
    if first_dropped > 5 or (first_dropped == 5 and (beyond_half or value & 1)):
        value += 1
    if value > MAX_SCALED:
        return TOO_LARGE
    out[0] = -value if negative else value
    return ROUNDED if first_dropped or beyond_half else EXACT


cdef int64_t parse(text, int places) except? -1:
    cdef bytes raw = text.encode("ascii", "replace") if isinstance(text, str) else text
    cdef int64_t value = 0
    cdef Reading reading = read_decimal(raw, len(raw), places, &value)
    if reading == NOT_A_NUMBER:
        raise ValueError(f"{text[:40]!r} is not a number")
    if reading == TOO_LARGE:
        raise ValueError(f"{text[:40]!r} is over the largest, {MAX_SCALED // TENS[places]}")
    return value


cdef str spell(int128 value, int places):
    cdef char[MAX_DECIMAL_BYTES] text
    if value < 0:
        return "-" + spell(-value, places)
    return text[:write_decimal(text, value, places) - text].decode("ascii")


def parse_price(text not None):
    return parse(text, PRICE_PLACES)


def parse_size(text not None):
    return parse(text, SIZE_PLACES)


def format_price(int128 value):
    return spell(value, PRICE_PLACES)


def format_size(int128 value):
    return spell(value, SIZE_PLACES)
