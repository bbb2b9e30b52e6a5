"""Reads the books that a daemon on this host keeps in a `[[shared_view]]` file.

The file is read, not mapped: a mapped file that is cut short would kill the process with SIGBUS.
`fxagg_shm.h` has the layout.
"""

import os
import re
import struct
import threading
from pathlib import Path
from time import monotonic_ns, time_ns
from typing import Any, BinaryIO, Self

from aggregator.client.records import Book, State
from aggregator.client.replicas import NONSENSE, BookDecoder

MAGIC = b"FXAGGSHM"
VERSION = 1
MAX_FILE_BYTES = 1 << 28
SILENCE_NS = 750_000_000
MAX_TRIES = 1000
MAX_SPELLINGS = 10_000

_HEADER = struct.Struct("=8sIIqq16s16s")
_WORD = struct.Struct("=Q")
_OFFSET = struct.Struct("=I")
_COPY = struct.Struct("=II8x")
_NAME = struct.Struct("=120s")
_FIRST_SLOT_AT, _HEARTBEAT_AT = 12, 16
_JSON_LOCK_AT, _NEXT_SLOT_AT, _NAME_AT = 64, 128, 136
_PAIR = re.compile(r"([A-Za-z]{3})[/_ -]?([A-Za-z]{3})")


class _Unusable(Exception):
    """Its text is the `reason` of the books."""


class _Slot:
    def __init__(self, offset: int, name: str) -> None:
        self.name = name
        self.lock_at = offset + _JSON_LOCK_AT
        self.sequence = 0
        self.book: Book | None = None
        self.decoder = BookDecoder()


class _File:
    """Raises _Unusable, or one of NONSENSE or struct.error if the file is damaged."""

    def __init__(self, file: BinaryIO) -> None:
        self.close, self._fd = file.close, file.fileno()
        magic, version, _, beat_ns, wall_ns, book, view = self._read(_HEADER, 0)
        if magic != MAGIC:
            raise _Unusable("damaged")
        if version != VERSION:
            raise _Unusable("unknown_version")
        # The monotonic clock starts again at each boot, and a file on a disk outlasts that.
        if not (_is_recent(wall_ns, time_ns()) and _is_recent(beat_ns, monotonic_ns())):
            raise _Unusable("no_heartbeat")
        self.kind_and_view: tuple[str, str] = _text(book), _text(view)
        self._slots: dict[tuple[str, str], _Slot] = {}
        self._by_spelling: dict[str, _Slot] = {}
        self._link_at = _FIRST_SLOT_AT

    @property
    def is_live(self) -> bool:
        beat = os.pread(self._fd, _WORD.size, _HEARTBEAT_AT)
        return len(beat) == _WORD.size and _is_recent(_WORD.unpack(beat)[0], monotonic_ns())

    def names(self) -> list[str]:
        self._find_new_slots()
        return [slot.name for slot in self._slots.values()]

    def read(self, symbol: str) -> Book | str:
        """Return a book, or why there is none."""
        if (slot := self._by_spelling.get(symbol) or self._find(symbol)) is None:
            return "not_in_view"
        for _ in range(MAX_TRIES):
            sequence = self._read(_WORD, slot.lock_at)[0] & ~1
            if slot.book and sequence == slot.sequence:
                return slot.book
            copy_at = slot.lock_at + _WORD.size + sequence // 2 % 2 * _COPY.size
            offset, length = self._read(_COPY, copy_at)
            line = os.pread(self._fd, length, offset) if length <= MAX_FILE_BYTES else b""
            # The next write goes to the other copy, and only the one after that spoils this.
            if 0 <= self._read(_WORD, slot.lock_at)[0] - sequence <= 2:
                if sequence and not length:
                    return "too_large"
                # No checksum is needed: a message that a cut has shortened or zeroed is not JSON.
                slot.book, slot.sequence = slot.decoder.decode(line), sequence
                return slot.book
        return "busy"

    def _find(self, symbol: str) -> _Slot | None:
        self._find_new_slots()
        slot = self._slots.get(_instrument(symbol))
        if slot and len(self._by_spelling) < MAX_SPELLINGS:
            self._by_spelling[symbol] = slot
        return slot

    def _find_new_slots(self) -> None:
        while (offset := self._read(_OFFSET, self._link_at)[0]) > self._link_at:
            name = _text(self._read(_NAME, offset + _NAME_AT)[0])
            self._slots.setdefault(_instrument(name), _Slot(offset, name))
            self._link_at = offset + _NEXT_SLOT_AT

    def _read(self, layout: struct.Struct, offset: int) -> tuple[Any, ...]:
        return layout.unpack(os.pread(self._fd, layout.size, offset))


class SharedBooks:
    """It never waits, and the file need not exist yet. Any thread may use it.

    While the daemon is away each book is "disconnected", and it is found again by itself.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).absolute()
        self._lock = threading.Lock()
        self._file: _File | None = None
        self._kind_and_view = "sweepable", "aggregated"
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def latest(self, symbol: str) -> Book:
        """Return the book of `EUR/USD` or `EUR/USD@1M`. A live one is the same object until it
        changes, so `is` tells whether there is news.

        A currency pair can be in any case, with `/`, `-`, `_`, a space or nothing in the middle.
        Spell any other symbol, and a tenor, as `symbols` does.
        """
        with self._lock:
            try:
                found = self._live_file().read(symbol)
            except (_Unusable, OSError, struct.error, *NONSENSE) as error:
                return self._blank(symbol, "disconnected", self._give_up(error))
        return self._blank(symbol, "empty", found) if isinstance(found, str) else found

    def symbols(self) -> list[str]:
        """Return the names of the books in the file, or none while the daemon is away."""
        with self._lock:
            try:
                return self._live_file().names()
            except (_Unusable, OSError, struct.error, *NONSENSE) as error:
                self._give_up(error)
                return []

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._let_go()

    def _live_file(self) -> _File:
        # The heartbeat is read first: it vouches only for books that were written before it.
        if self._file and self._file.is_live:
            return self._file
        self._let_go()
        if self._closed:
            raise _Unusable("closed")
        file = open(self._path, "rb", buffering=0, opener=_without_waiting)  # noqa: SIM115
        try:
            self._file = _File(file)
        except BaseException:
            file.close()
            raise
        self._kind_and_view = self._file.kind_and_view
        return self._file

    def _let_go(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _give_up(self, error: Exception) -> str:
        self._let_go()
        if isinstance(error, OSError):
            return "no_file" if isinstance(error, FileNotFoundError) else "cannot_open"
        return str(error) if isinstance(error, _Unusable) else "damaged"

    def _blank(self, name: str, state: State, reason: str) -> Book:
        (symbol, tenor), (kind, view) = _instrument(name), self._kind_and_view
        return Book(symbol=symbol, tenor=tenor, state=state, reason=reason, book=kind, view=view)


def c_header_folder() -> Path:
    """Return the folder that has `fxagg_shm.h`, for a compiler's -I."""
    return Path(__file__).parent


def _is_recent(then_ns: int, now_ns: int) -> bool:
    return bool(then_ns) and 0 <= now_ns - then_ns <= SILENCE_NS


def _instrument(name: str) -> tuple[str, str]:
    """Only a currency pair has several spellings: `US30` and `US-30` can be two instruments."""
    symbol, at, tenor = name.partition("@")
    if pair := _PAIR.fullmatch(symbol):
        symbol = f"{pair[1]}/{pair[2]}".upper()
    return symbol, tenor.upper() if at else "SP"


def _text(padded: bytes) -> str:
    return padded.partition(b"\0")[0].decode()


def _without_waiting(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NONBLOCK)
