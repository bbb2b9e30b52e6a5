"""Undoes the wide encodings in which Windows saves a log."""

import codecs
from collections.abc import Iterator

from feeds.runtime.playback import HEAD_BYTES, Input


def narrow_chunks(source: Input) -> Iterator[bytes]:
    """Yield a log's content with one byte for each ASCII character.

    An 8-bit log's bytes must pass as they are, since BodyLength and CheckSum count them.
    """
    import chardet  # slow to import, and only a log needs it

    encoding = chardet.detect(source.head[:HEAD_BYTES])["encoding"] or ""
    if not encoding.lower().startswith(("utf-16", "utf-32")):
        return source.chunks()
    return (text.encode() for text in codecs.iterdecode(source.chunks(), encoding, "replace"))
