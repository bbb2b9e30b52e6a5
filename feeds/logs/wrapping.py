"""The ways in which a mail, a terminal or an editor wraps a message, and how to undo each."""

import re
from collections.abc import Iterator

# One or more line ends, with the padding, continuation mark, indentation and quoting around them.
BREAK = rb"(?:[ \t]{0,200}+\\?(?:[\r\n][ \t>]{0,200}+){1,8}+)"
LINE_END = re.compile(rb"[\r\n]+")

_BREAK = re.compile(BREAK)
_INDENTED = re.compile(rb"[\r\n]+[ \t>]*")
_CONTINUED = re.compile(rb"\\[\r\n]+")
_FIRST_SEPARATOR = re.compile(rb"8=FIXT?\.\d\.\d(?:\.?SP\d)?([^=]{0,8}?)(?:9|35)=")


def separator_of(text: bytes) -> bytes:
    """Return the separator of the wrapped message that starts a text."""
    first = _FIRST_SEPARATOR.match(_BREAK.sub(b"", text[:1000]))
    if not (mark := first[1].strip(b" \t") if first else b""):
        return b"\t" if re.search(rb"\S\t\d+=", text) else b" "
    padded = re.search(rb"\d( ?%b ?)\d+=" % re.escape(mark), text)
    return padded[1] if padded else mark


def joined_between_fields(text: bytes, separator: bytes) -> bytes:
    """Take out the breaks that stand between a separator and a tag. No value is touched."""
    mark = re.escape(separator.strip(b" ") or separator)
    padding = b" ?" if separator.strip(b" ") not in (b"", separator) else b""
    return re.sub(rb"%b%b%b(?=\d+=)" % (padding, mark, BREAK), lambda _: separator, text)


def joined_before_fields(text: bytes, separator: bytes) -> bytes:
    """Take out the breaks that stand before a separator, or in its place."""
    mark = re.escape(separator.strip(b" ") or separator)
    return re.sub(rb"%b(?:%b ?)?(?=\d+=)" % (BREAK, mark), lambda _: separator, text)


def joinings(text: bytes, separator: bytes) -> Iterator[bytes]:
    """Yield what a text may have been before it was wrapped. Only a checksum can tell which."""
    yield LINE_END.sub(b"", text)
    yield _INDENTED.sub(b"", text)
    yield _CONTINUED.sub(b"", text)
    text = joined_between_fields(text, separator)
    # Wrapping at a word takes the space or the tab away.
    for filler in (b"", b" ", b"\t"):
        yield _BREAK.sub(filler, text)
