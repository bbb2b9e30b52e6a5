"""A journal file: a header, then checksummed blocks that share one compressed stream.

A file is named `fxagg-YYYYMMDDTHHMMSS.nnnnnnnnnZ.fxj`, for its start in UTC. If the clock has
stepped back, it is named for a nanosecond after the start of the one before. Integers are
little-endian, and times are nanoseconds since 1970.

    Part        Bytes   Content
    Header      8       89 46 58 41 47 47 0D 0A
                2       The version, which is 2
                8       A random number that one run of the daemon has in all its files
                8       The start time
    Each block  4       The length of the data
                4       The CRC-32 of the data
                length  The next part of the file's one raw deflate stream, ending in a sync flush

A block inflates to a `records.Block`. Arrays may grow at their end within a version, and any other
change needs a new one. fxagg must keep reading the earlier versions, of which
`tests/release/stored` and `examples/incident` have samples. One folder can hold several versions.
"""

import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec

from book.records import SECOND
from feeds.journal.records import Block
from feeds.runtime.playback import Input, PlaybackError

MAGIC = b"\x89FXAGG\r\n"
VERSION = 2
SUFFIX = ".fxj"
MAX_BLOCK_BYTES = 1 << 28

_HEADER = struct.Struct("<8sHQq")
_FRAME = struct.Struct("<II")
_RAW_DEFLATE = -15
_decode_block = msgspec.msgpack.Decoder(Block).decode


class Header(NamedTuple):
    """`run` is a random number that one run of the daemon puts in all of its files."""

    run: int
    started_ns: int

    def file_name(self) -> str:
        seconds, fraction = divmod(self.started_ns, SECOND)
        second = time.strftime("%Y%m%dT%H%M%S", time.gmtime(seconds))
        return f"fxagg-{second}.{fraction:09}Z{SUFFIX}"

    def encode(self) -> bytes:
        return _HEADER.pack(MAGIC, VERSION, *self)


class DamagedJournal(Exception):
    """The rest of a file cannot be read, though all before it could."""


def journals_in(directory: Path) -> list[Path]:
    """Return a folder's journal files, oldest first."""
    return sorted(directory.glob(f"fxagg-*Z{SUFFIX}"))


def is_journal(source: Input) -> bool:
    cut_at_once = source.name.endswith(SUFFIX) and MAGIC.startswith(source.head)
    return source.head.startswith(MAGIC) or cut_at_once


def read_header(source: Input) -> Header | None:
    """Return a journal's header, or None if the file was cut before the end of that."""
    if len(source.head) < _HEADER.size:
        return None
    _, version, run, started_ns = _HEADER.unpack_from(source.head)
    if not 1 <= version <= VERSION:
        raise PlaybackError(
            f"{source.name}: a journal of format {version}, and this fxagg reads up to {VERSION}; "
            "use a later fxagg"
        )
    return Header(run, started_ns)


def read_version(source: Input) -> int:
    """Return the format of a journal that has a whole header."""
    return int(_HEADER.unpack_from(source.head)[1])


class Packer:
    """Frames one file's blocks. Each is flushed, so that a crash loses only the last."""

    def __init__(self) -> None:
        self._deflate = zlib.compressobj(1, wbits=_RAW_DEFLATE)

    def pack(self, block: bytes) -> bytes:
        packed = self._deflate.compress(block) + self._deflate.flush(zlib.Z_SYNC_FLUSH)
        return _FRAME.pack(len(packed), zlib.crc32(packed)) + packed


def read_blocks(source: Input) -> Iterator[Block]:
    """Yield every sound block, then raise DamagedJournal if the file does not end there."""
    inflate = zlib.decompressobj(_RAW_DEFLATE)
    buffer, start, offset = bytearray(), _HEADER.size, 0
    for chunk in source.chunks():
        buffer += chunk
        while len(buffer) >= start + _FRAME.size:
            length, crc = _FRAME.unpack_from(buffer, start)
            end = start + _FRAME.size + length
            if length <= MAX_BLOCK_BYTES and len(buffer) < end:
                break
            packed = buffer[start + _FRAME.size : end]
            try:
                if zlib.crc32(packed) != crc:
                    raise ValueError
                block = _decode_block(inflate.decompress(packed, MAX_BLOCK_BYTES))
            except (ValueError, RecursionError, zlib.error, msgspec.DecodeError):
                raise DamagedJournal(f"damaged at byte {offset + start}") from None
            del buffer[:end]
            start, offset = 0, offset + end
            yield block
    if len(buffer) != start or source.damaged:
        raise DamagedJournal(f"cut short after byte {offset + start}")
