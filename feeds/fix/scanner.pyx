"""Cuts a byte stream into FIX messages, by BodyLength, and verifies each CheckSum."""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int64_t
from libc.string cimport memchr, memcmp, memcpy, memmove

from book.table cimport Text
from feeds.fix.cursor cimport (
    MALFORMED_FIELD,
    NO_MORE_FIELDS,
    SOH,
    Cursor,
    byte_sum,
    extend_to,
    next_field,
    open_cursor,
    read_count,
)
from feeds.fix.times cimport LastSecond, read_timestamp

from feeds.fix.errors import GarbledMessage
from feeds.fix.tags import DATA_FIELDS

cdef enum:
    MAX_HEAD = 36  # BeginString and a zero-padded BodyLength
    TRAILER = 7


cdef class FastPath:
    """Takes the messages that need no Python."""

    cdef bint take(
        self, Scanner scanner, const char* frame, Py_ssize_t length, int64_t wall, int64_t mono
    ) except -1:
        return False


@cython.final
cdef class Scanner:
    """One connection's inbound bytes.

    While the session says that it is `in_step`, `fast_path` is offered each message, and moves
    `next_seq` on for those that it takes.
    """

    def __cinit__(self, Py_ssize_t max_message_bytes=1 << 20, FastPath fast_path=None):
        self.fast_path = fast_path
        self.max_message_bytes = max_message_bytes
        self.next_seq = 1

    def __dealloc__(self):
        PyMem_Free(self.buffer)

    def feed(self, data):
        """Add bytes. Call `next` until it returns None before adding more."""
        cdef Py_buffer incoming
        PyObject_GetBuffer(data, &incoming, PyBUF_SIMPLE)
        try:
            self.append(<const char*>incoming.buf, incoming.len)
        finally:
            PyBuffer_Release(&incoming)

    cdef int append(self, const char* data, Py_ssize_t length) except -1:
        cdef Py_ssize_t left = self.filled - self.position
        cdef char* grown
        if self.busy:
            raise RuntimeError("fed while a message is being applied")
        if self.position and left:
            memmove(self.buffer, self.buffer + self.position, left)
        self.filled = left
        self.position = self.taken_from = self.taken_to = 0
        if left + length >= self.capacity:
            grown = <char*>PyMem_Realloc(self.buffer, (left + length) * 3 // 2 + 1)
            if not grown:
                raise MemoryError
            self.buffer, self.capacity = grown, (left + length) * 3 // 2 + 1
        memcpy(self.buffer + left, data, length)
        self.filled += length
        return 0

    cpdef object next(self, int64_t wall_ns=0, int64_t mono_ns=0):
        """Return the next message that the fast path leaves, or None when the bytes run out.

        What this raises, it has already stepped past, so the caller can go on.
        """
        cdef Py_ssize_t length
        cdef const char* frame
        self.taken_from = self.taken_to = self.position
        if self.held_back is not None:
            held, self.held_back = self.held_back, None
            if isinstance(held, Exception):
                raise held
            return held
        while self.position < self.filled:
            if self.lost:
                if not self.find_start():
                    break
                self.taken_from = self.taken_to = self.position
            length = self.measure()
            if not length:
                break
            frame = self.buffer + self.position
            self.position += length
            self.frames += 1
            self.last_frame_ns = mono_ns
            if not self.in_step or self.fast_path is None:
                return frame[:length]
            self.busy = True
            self.taken_to = self.position
            try:
                if not self.fast_path.take(self, frame, length, wall_ns, mono_ns):
                    self.taken_to -= length
                    return frame[:length]
            finally:
                self.busy = False
        return None

    def taken(self):
        """Return the messages that the fast path took in the last call to `next`."""
        return self.buffer[self.taken_from:self.taken_to] if self.buffer else b""

    cdef Py_ssize_t measure(self) except -1:
        """Return the length of the sound message at `position`, or 0 if it is not all here."""
        cdef const char* frame = self.buffer + self.position
        cdef Py_ssize_t available = self.filled - self.position
        cdef Py_ssize_t index = 5, limit = min(available, <Py_ssize_t>MAX_HEAD), field, end
        cdef int64_t body
        if available < 5:
            return 0
        if memcmp(frame, b"8=FIX", 5):
            return self.garbled(1, "bytes that do not start with BeginString(8)")
        while index < limit and frame[index] != SOH:
            index += 1
        index += 1
        field = index
        while index < limit and frame[index] != SOH:
            index += 1
        if index >= limit and available < MAX_HEAD:
            return 0
        body = read_count(frame + field + 2, index - field - 2) if index < limit else -1
        if body < 0 or memcmp(frame + field, b"9=", 2):
            return self.garbled(1, "BodyLength(9) is not the second field, or not a number")
        end = index + 1 + body
        if end + TRAILER > self.max_message_bytes:
            return self.garbled(1, (
                f"a message of {end + TRAILER} bytes is over max_message_bytes "
                f"({self.max_message_bytes})"
            ))
        if available < end + TRAILER:
            return 0
        if memcmp(frame + end - 1, b"\x0110=", 4) or frame[end + 6] != SOH:
            return self.garbled(end, f"BodyLength(9) is {body}, but CheckSum(10) is not there")
        if read_count(frame + end + 3, 3) != byte_sum(frame, end):
            return self.garbled(end, f"CheckSum(10) should be {byte_sum(frame, end):03}")
        if memcmp(frame + index + 1, b"35=", 3):
            return self.garbled(end, "MsgType(35) is not the third field")
        return end + TRAILER

    cdef Py_ssize_t garbled(self, Py_ssize_t skip, str why) except -1:
        self.position += skip
        self.lost = True
        raise GarbledMessage(why)

    cdef bint find_start(self) noexcept:
        """Skip to the next BeginString, and return whether one has come."""
        cdef const char* found
        while self.filled - self.position >= 5:
            if memcmp(self.buffer + self.position, b"8=FIX", 5) == 0:
                self.lost = False
                return True
            self.position += 1
            found = <char*>memchr(self.buffer + self.position, c'8', self.filled - self.position)
            self.position = found - self.buffer if found else self.filled
        return False


def split_fields(bytes message not None):
    """Return a message's (tag, value) pairs in order, with data fields read by their length."""
    cdef Cursor cursor
    cdef Text value = Text(NULL, 0)
    cdef int tag, data_tag = 0
    cdef int64_t data_length = 0
    cdef list fields = []
    open_cursor(&cursor, message, len(message))
    while True:
        tag = next_field(&cursor, &value)
        if tag == NO_MORE_FIELDS:
            return fields
        if tag == MALFORMED_FIELD:
            raise GarbledMessage(f"field {len(fields) + 1} is not of the form tag=value")
        if data_tag and tag == data_tag and not extend_to(&cursor, &value, data_length):
            raise GarbledMessage(f"data field {tag} is not as long as the field before it says")
        fields.append((tag, value.start[:value.length]))
        data_tag = DATA_FIELDS.get(tag, 0)
        if data_tag:
            data_length = read_count(value.start, value.length)


def checksum(bytes data not None):
    return byte_sum(data, len(data))


def parse_timestamp(bytes text not None):
    """Return a UTCTimestamp in nanoseconds since 1970, or None if it is not one."""
    cdef LastSecond last
    last.ns = 0
    cdef int64_t ns = read_timestamp(text, len(text), &last)
    return ns if ns >= 0 else None
