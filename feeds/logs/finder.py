"""Finds the FIX messages in a log, whatever stands for SOH and whatever is around them."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from feeds.fix import tags
from feeds.fix.scanner import checksum
from feeds.logs.wrapping import (
    BREAK,
    LINE_END,
    joined_before_fields,
    joined_between_fields,
    joinings,
    separator_of,
)

Flaw = Literal["", "length", "checksum", "cut"]

SOH = b"\x01"
# The separator is whatever stands between BeginString and the next field.
_HEAD = re.compile(rb"8=FIXT?\.\d\.\d(?:\.?SP\d)?([^=]{1,8}?)(?:9=(\d{1,9}(?!\d))?|35=)")
# The same, with room for a line break at each ~.
_START = re.compile(
    rb"8~=~F~I~X~(?:T~)?\.~\d~\.~\d[^=\r\n]{0,12}?~[^=\r\n]{0,12}?(?:9|3~5)~=".replace(
        b"~", BREAK + b"?"
    )
)
_MAX_HEAD_BYTES = 512
_MAX_TRAILER_BYTES = 16
_FRAMING = re.compile(rb"8=[^\x01]+\x019=(\d{1,18})\x01")
_BREAK_AT_SOH = re.compile(rb"%b?\x01%b?(?=\d+=)" % (BREAK, BREAK))
_DATA_LENGTH = re.compile(b"\x01(?:%b)=" % b"|".join(b"%d" % tag for tag in tags.DATA_FIELDS))


class Found(NamedTuple):
    """A message with SOH for its separator. One that is `cut` has no bytes."""

    raw: bytes
    flaw: Flaw
    line: int


class _Reading(NamedTuple):
    raw: bytes
    flaw: Flaw
    end: int


class Finder:
    """Is given a text piece by piece, and holds at most `longest` bytes and a piece of it."""

    def __init__(self, longest: int, line: int = 1) -> None:
        self.line = line
        self._longest = longest
        self._text = b""

    def feed(self, chunk: bytes, *, final: bool = False) -> Iterator[Found]:
        """Yield what is now whole. After a `final` piece, no message runs on into the next."""
        text = self._text + chunk
        position = counted = 0
        while head := _START.search(text, position):
            start = head.start()
            overlong = len(text) - start > self._longest
            reading = _read(text, start, self._longest, final=final or overlong)
            if reading is None:
                position = start
                break
            position = reading.end
            self.line += text.count(b"\n", counted, start)
            counted = start
            yield Found(reading.raw, reading.flaw, self.line)
        else:
            position = len(text) if final else max(position, len(text) - _MAX_HEAD_BYTES)
        self.line += text.count(b"\n", counted, position)
        self._text = text[position:]


def find_messages(chunks: Iterable[bytes], longest: int = 1 << 20) -> Iterator[Found]:
    """Yield each message. At most `longest` bytes and a chunk are held at a time."""
    finder = Finder(longest)
    for chunk in chunks:
        yield from finder.feed(chunk)
    yield from finder.feed(b"", final=True)


def _read(text: bytes, start: int, longest: int, *, final: bool) -> _Reading | None:
    """Read the message at `start`, or return None if more text could change the answer."""
    head = _HEAD.match(text, start)
    if head and head[2] and len(head[1]) == 1 and int(head[2]) < longest:
        # Only BodyLength can step over a data field or a Text that holds a trailer of its own.
        end = head.end() + 1 + int(head[2])
        if end + 6 > len(text) and not final:
            return None
        if text[end - 1 : end + 3] == head[1] + b"10=":
            body = _with_soh(text[start:end], head[1])
            if text[end + 3 : end + 6] == (digits := b"%03d" % checksum(body)):
                return _Reading(_without_breaks(b"%b10=%b\x01" % (body, digits)), "", end + 6)

    following = _START.search(text, start + 1, start + longest)
    limit = following.start() if following else min(len(text), start + longest)
    plain = _to_trailer(text, start, limit)
    settled = final or following is not None
    if plain and (settled or plain.end + _MAX_TRAILER_BYTES < len(text)):
        if not plain.flaw:
            return plain._replace(raw=_without_breaks(plain.raw))
        if text[plain.end - 3 : plain.end].isdigit() and not LINE_END.search(
            text, start, plain.end
        ):
            return plain
    if not settled:
        return None
    if LINE_END.search(text, start, limit) and (joined := _unwrapped(text[start:limit])):
        return joined._replace(end=start + 1)
    if plain and not LINE_END.search(plain.raw):
        return plain
    return _Reading(b"", "cut", start + 1)


def _to_trailer(text: bytes, start: int, limit: int) -> _Reading | None:
    head = _HEAD.match(text, start)
    if not (head and (trailer := _trailer(head[1]).search(text, head.end(1), limit))):
        return None
    body = _with_soh(text[start : trailer.start()] + head[1], head[1])
    raw = b"%b10=%03d\x01" % (body, checksum(body))
    return _Reading(raw, _flaw(body, trailer[1]), trailer.end())


def _unwrapped(text: bytes) -> _Reading | None:
    """Read a wrapped message. It could also be a cut message and the end of another.

    So a break inside a field needs the checksum to hold, and one at a field's end needs BodyLength
    to. One after a separator can shorten no price, and a masked message may have it.
    """
    separator = separator_of(text)
    for joined in joinings(text, separator):
        if (reading := _to_trailer(joined, 0, len(joined))) and not reading.flaw:
            return reading
    joined = joined_between_fields(text, separator)
    if reading := _on_one_line(joined):
        return reading
    joined = joined_before_fields(joined, separator)
    if (reading := _on_one_line(joined)) and (framing := _FRAMING.match(reading.raw)):
        # BodyLength may count the breaks too.
        missing = int(framing[1]) - (len(reading.raw) - framing.end() - len(b"10=000|"))
        if missing in (0, len(text) - len(joined), len(LINE_END.findall(text.rstrip()))):
            return reading
    return None


def _on_one_line(text: bytes) -> _Reading | None:
    reading = _to_trailer(text, 0, len(text))
    return reading if reading and not LINE_END.search(text, 0, reading.end) else None


def _without_breaks(raw: bytes) -> bytes:
    """A message can have been framed after it was wrapped. A data field's breaks are its own."""
    if (b"\n" in raw or b"\r" in raw) and not _DATA_LENGTH.search(raw):
        return _BREAK_AT_SOH.sub(SOH, raw)
    return raw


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
