"""Passes over the price messages of requests that nobody wants, without decoding them."""

cimport cython
from libc.stdint cimport int64_t

from book.table cimport Text
from feeds.fix.cursor cimport open_cursor
from feeds.journal.field_walk cimport CHECK_SUM, END, FIRST_KIND, MALFORMED, TagKinds, Walk

from feeds.journal.records import Prices

cdef enum:
    REQUEST = FIRST_KIND


@cython.final
cdef class RequestFilter:
    """It keeps the messages that cite one of the `wanted` request ids.

    `has_skipped` says that some stream may lack a message because of it.
    """

    cdef readonly set wanted
    cdef public bint has_skipped
    cdef TagKinds kinds

    def __cinit__(self, request_tags):
        self.wanted = set()
        self.kinds = TagKinds(dict.fromkeys(request_tags, REQUEST))

    cpdef list keep(self, bytes messages):
        """Return the wanted messages, or None if one may be for streams of either sort."""
        if messages is None:
            return None
        cdef const char* message = messages
        cdef list kept = []
        cdef bint is_wanted = False, is_unwanted = False, skipped = False
        cdef Walk walk
        cdef int kind
        walk.data_tag, walk.value = 0, Text(NULL, 0)
        open_cursor(&walk.cursor, message, len(messages))
        while (kind := self.kinds.next(&walk)) != END:
            if kind == REQUEST and walk.value.length:
                if walk.value.start[:walk.value.length] in self.wanted:
                    is_wanted = True
                else:
                    is_unwanted = True
            elif kind == MALFORMED or (kind == CHECK_SUM and is_wanted == is_unwanted):
                return None
            elif kind == CHECK_SUM:
                if is_wanted:
                    kept.append(message[:walk.cursor.field - message])
                skipped |= is_unwanted
                message, is_wanted, is_unwanted = walk.cursor.field, False, False
        if message != walk.cursor.end:
            return None
        self.has_skipped |= skipped
        return kept


def first_wanted(list steps not None, Py_ssize_t index, dict filters not None, int64_t until_ns):
    """Return the first step from `index` on that must be played. The last one always must.

    `filters` has those of the feeds that have one. A step at `until_ns` or later is never passed,
    nor is one that a timer made.
    """
    cdef RequestFilter request_filter
    cdef list kept
    cdef object prices = Prices
    while 0 <= index < len(steps) - 1:
        step = steps[index]
        if <int64_t>step.wall_ns >= until_ns or not step.events:
            return index
        for event in <list?>step.events:
            request_filter = filters.get(event.feed) if type(event) is prices else None
            kept = None if request_filter is None else request_filter.keep(event.messages)
            if kept is None or kept:
                return index
        index += 1
    return index
