"""FIX dates and UTC timestamps."""

from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy

from book.fixed cimport TENS
from feeds.fix.cursor cimport read_count


cdef struct LastSecond:
    # Messages come many to the second, so the last one read is remembered.
    char text[17]
    int64_t ns


cdef inline int read_date(const char* text, Py_ssize_t length) noexcept:
    """Return YYYYMMDD or YYYY-MM-DD as a number, or -1 if it is no date."""
    cdef int date = read_count(text, 8) if length == 8 else -1
    cdef char[8] digits
    if length == 10 and text[4] == c'-' and text[7] == c'-':
        memcpy(&digits[0], text, 4)
        memcpy(&digits[4], text + 5, 2)
        memcpy(&digits[6], text + 8, 2)
        date = read_count(digits, 8)
    cdef int year = date // 10000, month = date // 100 % 100, day = date % 100
    cdef int days = 30 + ((month + month // 8) & 1)
    if month == 2:
        days = 28 + (year % 4 == 0 and (year % 100 != 0 or year % 400 == 0))
    return date if year >= 1970 and 1 <= month <= 12 and 1 <= day <= days else -1


cdef inline int64_t read_whole_second(const char* text) noexcept:
    cdef int64_t date = read_date(text, 8), hour = read_count(text + 9, 2)
    cdef int64_t minute = read_count(text + 12, 2), second = read_count(text + 15, 2)
    if date < 0 or text[8] != c'-' or text[11] != c':' or text[14] != c':':
        return -1
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60):
        return -1
    # Count years from March, so that a leap day is a year's last. Nanoseconds run out in 2262.
    cdef int64_t month = (date // 100 % 100 + 9) % 12
    cdef int64_t year = min(date // 10000, 2250) - month // 10
    cdef int64_t days = year * 365 + year // 4 - year // 100 + year // 400
    days += (month * 306 + 5) // 10 + date % 100 - 719469
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000_000


cdef inline int64_t read_timestamp(const char* text, Py_ssize_t length, LastSecond* last) noexcept:
    """Return nanoseconds since 1970, or -1. Any fraction is taken, to the nanosecond."""
    cdef Py_ssize_t places = min(length - 18, 9)
    cdef int64_t fraction
    if length < 17:
        return -1
    if last.ns <= 0 or memcmp(text, last.text, 17):
        memcpy(last.text, text, 17)
        last.ns = read_whole_second(text)
    if length == 17 or last.ns < 0:
        return last.ns
    fraction = read_count(text + 18, places)
    if text[17] != c'.' or fraction < 0 or (length > 27 and read_count(text + 27, length - 27) < 0):
        return -1
    return last.ns + fraction * TENS[9 - places]
