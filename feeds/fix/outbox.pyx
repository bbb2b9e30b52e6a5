"""The sending half of a session: the standard header, and our sequence numbers."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from book.fixed cimport TENS, write_digits, write_integer
from feeds.fix.cursor cimport SOH, byte_sum

from feeds.fix import msg_types, tags
from feeds.fix.message import encode_fields, format_timestamp

cdef int64_t SECOND = 1_000_000_000


cdef inline char* put(char* out, const char* text, Py_ssize_t length) noexcept:
    memcpy(out, text, length)
    return out + length


cdef class Outbox:
    """A `tap` is shown each message that `send` or `fill_gap` writes."""

    def __init__(self, settings, write, next_seq=1):
        self.next_seq = next_seq
        self.write = write
        self.begin_string = settings.begin_string
        self.digits = min(max(settings.timestamp_digits, 0), 9)
        ids = {
            tags.SENDER_COMP_ID: settings.sender_comp_id,
            tags.TARGET_COMP_ID: settings.target_comp_id,
            tags.SENDER_SUB_ID: settings.sender_sub_id,
            tags.TARGET_SUB_ID: settings.target_sub_id,
            **settings.header_fields,
        }
        self.ids = encode_fields([(tag, value) for tag, value in ids.items() if value is not None])

    def send(self, bytes msg_type not None, fields, now):
        """Send a message and return its number. Header fields of its own go first in `fields`."""
        body = fields if isinstance(fields, bytes) else encode_fields(fields)
        seq = self.next_seq
        self._write(self.seal(msg_type, b"", body, now.wall, now.mono), now)
        return seq

    def length_with(self, body):
        """Return how long the next message would be, for a MsgType of one letter."""
        timestamp = 17 + (self.digits and self.digits + 1)
        inner = len(b"35=X|34=%d|52=|" % self.next_seq) + timestamp + len(self.ids) + len(body)
        return len(b"8=%b|9=%d|10=000|" % (self.begin_string, inner)) + inner

    def fill_gap(self, first, new_seq, now):
        body = encode_fields([
            (tags.POSS_DUP_FLAG, "Y"),
            (tags.ORIG_SENDING_TIME, format_timestamp(now.wall, self.digits)),
            (tags.GAP_FILL_FLAG, "Y"),
            (tags.NEW_SEQ_NO, new_seq),
        ])
        self.last_sent_ns = now.mono
        self._write(self.framed(msg_types.SEQUENCE_RESET, first, b"", body, now.wall), now)

    def _write(self, message, now):
        if self.tap is not None:
            self.tap(message, now)
        self.write(message)

    cdef bytes seal(self, bytes msg_type, bytes head, bytes body, int64_t wall, int64_t mono):
        """Return the next message, which the caller must write."""
        self.next_seq += 1
        self.last_sent_ns = mono
        return self.framed(msg_type, self.next_seq - 1, head, body, wall)

    cdef bytes framed(self, bytes msg_type, int64_t seq, bytes head, bytes body, int64_t wall):
        cdef char[96] numbers  # MsgSeqNum and SendingTime
        cdef char[32] length_text
        if self.second_text is None or wall // SECOND != self.second:
            self.second_text, self.second = format_timestamp(wall, 0)[:17], wall // SECOND
        cdef char* out = write_integer(put(numbers, b"\x0134=", 4), seq)
        out = put(put(out, b"\x0152=", 4), self.second_text, len(self.second_text))
        if self.digits:
            out[0] = c'.'
            out = write_digits(out + 1, wall % SECOND // TENS[9 - self.digits], self.digits)
        out[0] = SOH
        cdef Py_ssize_t numbers_size = out + 1 - numbers
        cdef Py_ssize_t inner = (
            3 + len(msg_type) + numbers_size + len(self.ids) + len(head) + len(body)
        )
        out = write_integer(put(length_text, b"\x019=", 3), inner)
        cdef Py_ssize_t length_size = out - length_text
        cdef bytes message = PyBytes_FromStringAndSize(
            NULL, 2 + len(self.begin_string) + length_size + 1 + inner + 7
        )
        cdef char* start = PyBytes_AS_STRING(message)
        out = put(put(start, b"8=", 2), self.begin_string, len(self.begin_string))
        out = put(put(put(out, length_text, length_size), b"\x0135=", 4), msg_type, len(msg_type))
        out = put(put(out, numbers, numbers_size), self.ids, len(self.ids))
        out = put(put(out, head, len(head)), body, len(body))
        write_digits(put(out, b"10=", 3), byte_sum(start, out - start), 3)[0] = SOH
        return message
