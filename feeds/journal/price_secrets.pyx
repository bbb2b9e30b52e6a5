"""Takes secrets out of price messages, at a cost that does not depend on whether they have text."""

cimport cython

from book.table cimport Text
from feeds.fix.cursor cimport SOH, byte_sum, open_cursor
from feeds.journal.field_walk cimport (
    CHECK_SUM,
    END,
    FIRST_KIND,
    MALFORMED,
    TABLED_TAGS,
    TagKinds,
    Walk,
)

cdef extern from "<string.h>":
    void* memmem(const void* text, size_t length, const void* part, size_t part_length) noexcept

cdef enum:
    SECRET = FIRST_KIND
    TEXT = FIRST_KIND + 1
    TRAILER = 7


@cython.final
cdef class PriceCleaner:
    """`clean_text` is asked only about a text that has a password or a secret field in it."""

    cdef TagKinds kinds
    cdef bytes mask
    cdef object clean_text

    def __cinit__(self, secret_tags, text_tags, bytes mask not None, clean_text):
        self.kinds = TagKinds(dict.fromkeys(text_tags, TEXT) | dict.fromkeys(secret_tags, SECRET))
        self.mask, self.clean_text = mask, clean_text

    def clean(self, bytes messages not None, passwords):
        """Return the same object if there is no secret. What cannot be read is left out."""
        cdef const char* start = messages
        cdef const char* message = start
        cdef const char* copied = start
        cdef list kept = None, changes = None
        cdef bytes value, cleaned
        cdef Walk walk
        cdef int kind
        walk.data_tag, walk.value = 0, Text(NULL, 0)
        open_cursor(&walk.cursor, start, len(messages))
        while (kind := self.kinds.next(&walk)) != END and kind != MALFORMED:
            if kind == SECRET or kind == TEXT:
                value = walk.value.start[:walk.value.length]
                cleaned = self.mask if kind == SECRET else self.without_secrets(value, passwords)
                if cleaned != value:
                    changes = changes or []
                    if walk.length.length:
                        changes.append(change(message, walk.length, b"%d" % len(cleaned)))
                    changes.append(change(message, walk.value, cleaned))
            elif kind == CHECK_SUM:
                if changes:
                    kept = kept or []
                    kept.append(copied[:message - copied])
                    kept.append(rewritten(message[:walk.cursor.field - message], changes))
                    copied, changes = walk.cursor.field, None
                message = walk.cursor.field
        if kept is None and message == walk.cursor.end:
            return messages
        return b"".join(kept or ()) + copied[:message - copied]

    cdef bytes without_secrets(self, bytes text, object passwords):
        cdef bytes password
        cdef list found = []
        for password in passwords:
            if memmem(<const char*>text, len(text), <const char*>password, len(password)):
                found.append(password)
        if found or self.quotes_a_secret(text, len(text)):
            return self.clean_text(text, found)
        return text

    cdef bint quotes_a_secret(self, const char* text, Py_ssize_t length) noexcept:
        cdef int tag = 0
        cdef char letter
        for letter in text[:length]:
            if letter == c'=' and tag < TABLED_TAGS and self.kinds.table[tag] == SECRET:
                return True
            tag = min(tag * 10 + (letter - c'0'), TABLED_TAGS) if c'0' <= letter <= c'9' else 0
        return False


cdef tuple change(const char* message, Text old, bytes new):
    return old.start - message, old.start - message + old.length, new


cdef bytes rewritten(bytes message, list changes):
    """Return a message with some values replaced, and its length and checksum made good."""
    cdef Py_ssize_t version_end = message.find(SOH) + 1
    cdef Py_ssize_t copied = message.find(SOH, version_end) + 1
    cdef list parts = []
    for start, end, new in changes:
        parts += (message[copied:start], new)
        copied = end
    parts.append(message[copied:len(message) - TRAILER])
    cdef bytes body = b"".join(parts)
    message = b"%b9=%d\x01%b" % (message[:version_end], len(body), body)
    return b"%b10=%03d\x01" % (message, byte_sum(message, len(message)))
