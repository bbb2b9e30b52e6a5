"""FIX messages outside the price kernel: reading their fields, and writing whole ones."""

import time
from collections.abc import Iterable
from functools import lru_cache

from book.records import SECOND
from feeds.fix import tags
from feeds.fix.errors import printable
from feeds.fix.scanner import checksum, split_fields

Value = bytes | str | int
TagValue = tuple[int, Value]

_DATA_TAGS = frozenset(tags.DATA_FIELDS.values())


class FixMessage:
    """A parsed message. Where a tag is repeated, look-ups give its first value."""

    __slots__ = ("_first", "fields", "raw", "type")

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self.fields = split_fields(raw)
        self._first = dict(reversed(self.fields))
        self.type = self._first.get(tags.MSG_TYPE, b"")

    def __contains__(self, tag: int) -> bool:
        return tag in self._first

    def get(self, tag: int) -> bytes:
        """Return a value, empty if the tag is absent."""
        return self._first.get(tag, b"")

    def all(self, *wanted: int) -> list[bytes]:
        return [value for tag, value in self.fields if tag in wanted]

    def number(self, tag: int) -> int | None:
        """Return a whole number that is not negative, or None if the field is not one."""
        value = self.get(tag)
        return int(value) if value.isdigit() and len(value) <= 18 else None

    def flag(self, tag: int) -> bool:
        return self.get(tag) == b"Y"

    def text(self, tag: int = tags.TEXT) -> str:
        """Return a value made safe to show."""
        return printable(self.get(tag))


def encode_fields(fields: Iterable[TagValue]) -> bytes:
    parts = []
    for tag, value in fields:
        raw = value if isinstance(value, bytes) else str(value).encode()
        if b"\x01" in raw and tag not in _DATA_TAGS:
            raise ValueError(f"{tags.describe(tag)} cannot hold an SOH byte")
        parts.append(b"%d=%b\x01" % (tag, raw))
    return b"".join(parts)


def frame(begin_string: bytes, body: bytes) -> bytes:
    """Put BeginString and BodyLength before encoded fields, and CheckSum after."""
    message = b"8=%b\x019=%d\x01%b" % (begin_string, len(body), body)
    return b"%b10=%03d\x01" % (message, checksum(message))


@lru_cache(maxsize=2)
def _format_second(seconds: int) -> bytes:
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds)).encode()


def format_timestamp(wall_ns: int, digits: int = 3) -> bytes:
    seconds, fraction = divmod(wall_ns, SECOND)
    whole = _format_second(seconds)
    return (b"%b.%09d" % (whole, fraction))[: 18 + digits] if digits else whole
