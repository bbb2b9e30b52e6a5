"""The sending half of a session: the standard header, and our sequence numbers."""

from collections.abc import Callable, Iterable

from book.records import Instant
from feeds.fix import msg_types, tags
from feeds.fix.message import TagValue, encode_fields, format_timestamp, frame
from feeds.fix.settings import SessionSettings


class Outbox:
    def __init__(
        self, settings: SessionSettings, write: Callable[[bytes], None], next_seq: int = 1
    ) -> None:
        self.next_seq = next_seq
        self.last_sent_ns = 0
        self._write = write
        self._begin_string = settings.begin_string
        self._digits = settings.timestamp_digits
        ids = {
            tags.SENDER_COMP_ID: settings.sender_comp_id,
            tags.TARGET_COMP_ID: settings.target_comp_id,
            tags.SENDER_SUB_ID: settings.sender_sub_id,
            tags.TARGET_SUB_ID: settings.target_sub_id,
            **settings.header_fields,
        }
        self._ids = encode_fields((tag, value) for tag, value in ids.items() if value is not None)

    def send(self, msg_type: bytes, fields: Iterable[TagValue] | bytes, now: Instant) -> int:
        """Send a message and return its number. Header fields of its own go first in `fields`."""
        body = fields if isinstance(fields, bytes) else encode_fields(fields)
        seq = self.next_seq
        self.next_seq += 1
        self._put(msg_type, seq, body, now)
        return seq

    def length_with(self, body: bytes) -> int:
        """Return how long the next message would be, for a MsgType of one letter."""
        timestamp = 17 + (self._digits and self._digits + 1)
        inner = len(b"35=X|34=%d|52=|" % self.next_seq) + timestamp + len(self._ids) + len(body)
        return len(b"8=%b|9=%d|10=000|" % (self._begin_string, inner)) + inner

    def fill_gap(self, first: int, new_seq: int, now: Instant) -> None:
        fields: list[TagValue] = [
            (tags.POSS_DUP_FLAG, "Y"),
            (tags.ORIG_SENDING_TIME, format_timestamp(now.wall, self._digits)),
            (tags.GAP_FILL_FLAG, "Y"),
            (tags.NEW_SEQ_NO, new_seq),
        ]
        self._put(msg_types.SEQUENCE_RESET, first, encode_fields(fields), now)

    def _put(self, msg_type: bytes, seq: int, body: bytes, now: Instant) -> None:
        sent = format_timestamp(now.wall, self._digits)
        self.last_sent_ns = now.mono
        message = b"35=%b\x0134=%d\x0152=%b\x01%b%b" % (msg_type, seq, sent, self._ids, body)
        self._write(frame(self._begin_string, message))
