"""Walks the fields of a run of whole messages, and says which of a few kinds each is."""

cimport cython
from libc.stdint cimport int64_t, uint8_t

from book.table cimport Text
from feeds.fix.cursor cimport (
    MALFORMED_FIELD,
    NO_MORE_FIELDS,
    Cursor,
    extend_to,
    next_field,
    read_count,
)

cdef enum:
    TABLED_TAGS = 65536

# A walk's own kinds are numbered from FIRST_KIND.
cdef enum:
    END = 0
    MALFORMED = 1
    PLAIN = 2
    CHECK_SUM = 3
    DATA_LENGTH = 4
    FIRST_KIND = 5

cdef struct Walk:
    Cursor cursor
    Text value
    Text length  # the value of the field before, if this is the data field that it measures
    int data_tag


@cython.final
cdef class TagKinds:
    cdef uint8_t[TABLED_TAGS] table
    cdef dict others
    cdef dict data_tags

    cdef inline int next(self, Walk* walk) except -1:
        """Read the next field, and return its kind."""
        cdef Text before = walk.value
        cdef int64_t length
        cdef int kind, tag = next_field(&walk.cursor, &walk.value)
        if tag == NO_MORE_FIELDS or tag == MALFORMED_FIELD:
            return END if tag == NO_MORE_FIELDS else MALFORMED
        walk.length.length = 0
        if walk.data_tag and tag == walk.data_tag:
            length, walk.length = read_count(before.start, before.length), before
            if not extend_to(&walk.cursor, &walk.value, length):
                return MALFORMED
        kind = self.table[tag] if 0 <= tag < TABLED_TAGS else self.others.get(tag, PLAIN)
        walk.data_tag = self.data_tags[tag] if kind == DATA_LENGTH else 0
        return kind
