"""Finds messages in a text, some of which may be in JSON strings, with their escapes undone.

Strings are picked out one by one, and no document is parsed. So JSON lines, one vast array, an
object after a logger's prefix and a file that is cut short are all read alike, as a stream.
"""

import json
import re
from collections.abc import Iterable, Iterator

from feeds.logs.finder import Finder, Found, find_messages

MAX_STRING_BYTES = 8 << 20
MAX_NESTING = 4

# A string ends at its quote, or where its line or the text so far does.
_STRING = re.compile(
    rb'(?<![^\s:\[,={("\xbf])"((?:[^"\\\r\n]++|\\[^\r\n])*+)(?:"(?![^\s,\]})"])|\\?(?![^\r\n]))'
)
_BARE_QUOTE = re.compile(rb'(?<!\\)"')
# Half of a surrogate pair. The range between stands for bytes that were not UTF-8.
_HALF_CHARACTER = re.compile(r"[\ud800-\udc7f\udd00-\udfff]")
_HALF_ESCAPE = re.compile(rb"\\u[0-9a-fA-F]{0,3}\Z")


def find_in_text(chunks: Iterable[bytes], longest: int, nesting: int = 0) -> Iterator[Found]:
    finder = Finder(longest)
    for text, is_string in _pieces(chunks):
        if is_string and (messages := _in_string(text, longest, nesting)):
            yield from finder.feed(b"", final=True)
            yield from (found._replace(line=finder.line) for found in messages)
        else:
            yield from finder.feed(text)
    yield from finder.feed(b"", final=True)


def _pieces(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Yield the whole text, with the content of each string that has an escape as a piece."""
    source = iter(chunks)
    # The first byte has been given already. It says whether a quote after it can open a string.
    text, more = b"\n", True
    while more:
        chunk = next(source, None)
        more = chunk is not None
        text += chunk or b""
        given, held = 1, len(text)
        for string in _STRING.finditer(text, 1) if b'"' in text else ():
            if more and string.end() == len(text) and len(string[0]) <= MAX_STRING_BYTES:
                held = string.start()
            elif b"\\" in string[1]:
                yield text[given : string.start(1)], False
                yield string[1], True
                given = string.end(1)
        yield text[given:held], False
        text = text[held - 1 :]


def _in_string(content: bytes, longest: int, nesting: int) -> list[Found]:
    if nesting >= MAX_NESTING or not (b"FIX" in content or b"\\u" in content):
        return []
    if b"\\u" not in content:
        # A quoted cell of a CSV has no escapes, whatever backslashes its Text has.
        literal = list(find_messages([content], longest))
        if literal and not any(found.flaw for found in literal):
            return literal
    try:
        escaped = _HALF_ESCAPE.sub(b"", content).decode(errors="surrogateescape")
        decoded = json.loads(f'"{escaped}"', strict=False)
    except ValueError:
        return []
    text = _HALF_CHARACTER.sub("?", decoded).encode(errors="surrogateescape")
    if b"\\" not in text:
        return list(find_messages([text], longest))
    # It was escaped twice: as a document within a document, or by itself.
    document = text if _BARE_QUOTE.search(text) else b'"%b"' % text
    return list(find_in_text([document], longest, nesting + 1))
