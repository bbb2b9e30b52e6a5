"""Undoes the wide encodings in which Windows saves a log."""

import codecs
from collections.abc import Iterator

from feeds.playback import Input

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def narrow_chunks(source: Input) -> Iterator[bytes]:
    """Yield a log's content with one byte for each ASCII character."""
    encoding = _wide_encoding(source.head)
    if encoding is None:
        return source.chunks()
    return (text.encode() for text in codecs.iterdecode(source.chunks(), encoding, "replace"))


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > min(even, odd) * 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
