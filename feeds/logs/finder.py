"""Finds the FIX messages in a log, whatever stands for SOH and whatever is around them."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from feeds.fix.scanner import checksum

Flaw = Literal["", "length", "checksum", "cut"]

SOH = b"\x01"
# The separator is whatever stands between BeginString and the next field.
_HEAD = re.compile(rb"8=FIXT?\.\d\.\d(?:\.?SP\d)?([^=]{1,8}?)(?:9=(\d{1,9}(?!\d))?|35=)")
_MAX_HEAD_BYTES = 48
_MAX_TRAILER_BYTES = 16
_FRAMING = re.compile(rb"8=[^\x01]+\x019=(\d{1,18})\x01")
_LINE_END = re.compile(rb"[\r\n]+")


class Found(NamedTuple):
    """A message with SOH for its separator. One that is `cut` has no bytes."""

    raw: bytes
    flaw: Flaw
    line: int


def find_messages(chunks: Iterable[bytes], longest: int = 1 << 20) -> Iterator[Found]:
    """Yield each message. At most `longest` bytes and a chunk are held at a time."""
    source = iter(chunks)
    text, line, more = b"", 1, True
    while more:
        chunk = next(source, None)
        more = chunk is not None
        text += chunk or b""
        position = counted = 0
        while head := _HEAD.search(text, position):
            start = head.start()
            outcome = _read(text, head, longest, final=not more or len(text) - start > longest)
            if outcome is None:
                position = start
                break
            raw, flaw, position = outcome
            line += text.count(b"\n", counted, start)
            counted = start
            yield Found(raw, flaw, line)
        else:
            position = max(position, len(text) - _MAX_HEAD_BYTES)
        line += text.count(b"\n", counted, position)
        text = text[position:]


def _read(
    text: bytes, head: re.Match[bytes], longest: int, *, final: bool
) -> tuple[bytes, Flaw, int] | None:
    """Return a message, its flaw and its end, or None if more text could change the answer."""
    start, separator = head.start(), head[1]
    if head[2] and len(separator) == 1 and int(head[2]) < longest:
        # Only BodyLength can step over a data field or a Text that holds a trailer of its own.
        end = head.end() + 1 + int(head[2])
        if end + _MAX_TRAILER_BYTES > len(text) and not final:
            return None
        if text[end - 1 : end + 3] == separator + b"10=":
            body = _with_soh(text[start:end], separator)
            if text[end + 3 : end + 6] == (digits := b"%03d" % checksum(body)):
                return b"%b10=%b\x01" % (body, digits), "", end + 6

    following = _HEAD.search(text, start + 1, start + longest)
    limit = following.start() if following else min(len(text), start + longest)
    trailer = _trailer(separator).search(text, head.end(1), limit)
    if not (final or following or (trailer and trailer.end() + _MAX_TRAILER_BYTES < len(text))):
        return None
    if trailer is None:
        return b"", "cut", start + 1
    body = _with_soh(text[start : trailer.start()] + separator, separator)
    flaw = _flaw(body, trailer[1])
    if flaw and _LINE_END.search(body):
        # Either a wrapped line, or a cut message and the end of another: the checksum tells.
        body = _with_soh(_LINE_END.sub(b"", text[start : trailer.start()]) + separator, separator)
        if flaw := _flaw(body, trailer[1]):
            return b"", "cut", start + 1
    return b"%b10=%03d\x01" % (body, checksum(body)), flaw, trailer.end()


def _flaw(body: bytes, stated_sum: bytes) -> Flaw:
    framing = _FRAMING.match(body)
    if not framing or int(framing[1]) != len(body) - framing.end():
        return "length"
    return "" if stated_sum == b"%03d" % checksum(body) else "checksum"


def _with_soh(body: bytes, separator: bytes) -> bytes:
    if separator == SOH:
        return body
    if separator == rb"\u0001":
        body = body.replace(rb"\/", b"/")
    if separator != b" " and body.count(separator) == body.count(b"="):
        return body.replace(separator, SOH)
    return _between_fields(separator).sub(SOH, body)


@lru_cache(maxsize=32)
def _between_fields(separator: bytes) -> re.Pattern[bytes]:
    """A separator that no tag follows is part of a value."""
    return re.compile(_spelled(separator) + rb"(?=\d+=|\Z)")


@lru_cache(maxsize=32)
def _trailer(separator: bytes) -> re.Pattern[bytes]:
    return re.compile(_spelled(separator) + rb"[\r\n]{0,2}10=([\w*#?]{0,3})")


def _spelled(separator: bytes) -> bytes:
    return re.escape(separator) if separator.strip(b" ") else rb"(?<! ) ++"
