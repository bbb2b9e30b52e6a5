"""What logs and journals have in common: opening a file, and a clock that follows a recording."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, Protocol

from book.market import Market
from book.merged import MergedBook
from book.records import NEVER, SECOND, Instant

CHUNK_BYTES = 1 << 16
HEAD_BYTES = 4096
STANDARD_INPUT = "-"

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


class PlaybackError(Exception):
    """A recording cannot be played. The text names the file and the cause."""


def iso_time(wall_ns: int) -> str:
    seconds, fraction = divmod(wall_ns, SECOND)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{fraction:09}Z"


class Input:
    """A file or standard input, unpacked if it is compressed. `head` is how its content starts.

    A plain file is open only while it is read, as a week of journals is a great many files.
    """

    def __init__(self, path: str) -> None:
        self.name = "standard input" if path == STANDARD_INPUT else path
        self.position = 0
        self.size = self.modified_ns = 0
        self.damaged = False
        self._path = path
        self._chunks = self._read()
        self.head = b""
        while len(self.head) < HEAD_BYTES and (chunk := next(self._chunks, b"")):
            self.head += chunk
        self.can_reread = path != STANDARD_INPUT and Path(path).is_file()
        if self.can_reread:
            self.head, self._chunks, self.position = self.head[:HEAD_BYTES], self._read(), 0

    def chunks(self) -> Iterator[bytes]:
        """Yield the content, once."""
        if not self.can_reread:
            yield self.head
        yield from self._chunks

    def again(self) -> "Input":
        """Open it afresh, if it `can_reread`."""
        return Input(self._path)

    def _read(self) -> Iterator[bytes]:
        piped = self._path == STANDARD_INPUT
        try:
            with open(sys.stdin.fileno() if piped else self._path, "rb", closefd=not piped) as file:
                status = os.fstat(file.fileno())
                self.size, self.modified_ns = status.st_size, status.st_mtime_ns
                yield from self._unpack(file)
        except OSError as error:
            raise PlaybackError(f"cannot read {self.name}: {error.strerror or error}") from None

    def _unpack(self, file: io.BufferedReader) -> Iterator[bytes]:
        packer = next((p for magic, p in _PACKERS.items() if file.peek().startswith(magic)), None)
        content = packer(file) if packer else file
        try:
            while chunk := content.read1(CHUNK_BYTES):
                self.position = file.tell() if self.size else self.position + len(chunk)
                yield chunk
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if getattr(error, "errno", None):
                raise
            self.damaged = True


class EndingWatcher(Protocol):
    def withdrawing(self, feed: str, books: Iterable[MergedBook], wall_ns: int) -> None:
        """A feed's prices are about to leave these books, as its session ends or winds down.

        A session winds down when its client unsubscribes, or when its LP falls silent.
        """

    def ended(self, feed: str) -> None:
        """A feed's session has ended."""


class Player(ABC):
    """Changes a market as a recording says, on the recording's clock.

    `publish` is called whenever the books may be read, and must call `Market.take_changed`.
    `remarks` counts what was wrong or passed over, and `examples` has the first of each.
    `first_ns` and `last_ns` span what has been read. `endings` counts the sessions that ended
    after they had brought prices. `skew_ns` is how far the wall clock is known to have stepped.
    """

    def __init__(self, market: Market, publish: Callable[[Instant], object] | None = None) -> None:
        self.market = market
        self.wall_ns = self.skew_ns = 0
        self.first_ns = NEVER
        self.last_ns = 0
        self.messages = 0
        self.publish = publish or market.take_changed
        self.remarks: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.endings = 0
        self.ending_watchers: list[EndingWatcher] = []
        self._due_ns = NEVER

    @abstractmethod
    def play(self, until_ns: int = NEVER) -> Iterator[int]:
        """Play to the end or to a time. Before each thing is done, its time is yielded."""

    def lag_ns(self, feed: str) -> int | None:
        """Return how late a feed's last price came, if the recording says when it did."""
        return None

    def feed_state(self, feed: str) -> str | None:
        """Return the state of a feed's connection, if the recording has that."""
        return None

    def is_closed(self, feed: str) -> bool:
        """Say whether a feed is outside its hours, or not being recorded."""
        return False

    @property
    def now(self) -> Instant:
        return Instant(self.wall_ns, self.wall_ns - self.skew_ns)

    def remark(self, what: str, example: str = "", count: int = 1) -> None:
        self.remarks[what] += count
        self.examples.setdefault(what, example)

    def _before_withdrawal(self, feed: str, books: Iterable[MergedBook]) -> None:
        if self.ending_watchers:
            self.publish(self.now)
            distinct = dict.fromkeys(books)
            for watcher in self.ending_watchers:
                watcher.withdrawing(feed, distinct, self.wall_ns)

    def _after_session(self, feed: str, *, had_prices: bool) -> None:
        self.endings += had_prices
        for watcher in self.ending_watchers:
            watcher.ended(feed)

    def _saw(self, wall_ns: int) -> None:
        if wall_ns > self.last_ns:
            self.last_ns = wall_ns
        if 0 < wall_ns < self.first_ns:
            self.first_ns = wall_ns

    def _tick(self) -> int:
        """Do what has fallen due besides expiry, and return when more will."""
        return NEVER

    def _move_to(self, wall_ns: int) -> Iterator[int]:
        """Let time pass, with a stop wherever a guard acts with no message. It never goes back."""
        while (due := min(self.market.due_wall_ns, self._due_ns)) <= max(wall_ns, self.wall_ns):
            if due > self.wall_ns:
                yield due
                self.wall_ns = due
            self.market.tick(self.now)
            if self._due_ns <= self.wall_ns:
                self._due_ns = self._tick()
            self.publish(self.now)
        yield (wall_ns := max(wall_ns, self.wall_ns))
        self.wall_ns = wall_ns
