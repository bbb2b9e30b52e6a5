"""What the tables share: how a journal is played into one, its file, and the types of columns.

The file's metadata has the version of the tables' layout under `fxagg.export`.
"""

import os
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from aggregator.history import journals
from aggregator.history.symbols import SymbolFilter
from aggregator.terminal.errors import CommandError
from book.fixed import PRICE_DECIMALS, SIZE_DECIMALS
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.records import Instant
from feeds.journal import records
from feeds.journal.listener import JournalListener, WatchMessages
from feeds.journal.node import JournaledNode
from feeds.journal.player import JournalPlayer
from feeds.runtime.playback import Input

GROUP_BYTES = 48 << 20
FORMAT = b"1"
FORMAT_KEY = b"fxagg.export"

TIME = pa.timestamp("ns", tz="UTC")
PRICE = pa.decimal128(19, PRICE_DECIMALS)
SIZE = pa.decimal128(19, SIZE_DECIMALS)
TOTAL_SIZE = pa.decimal128(28, SIZE_DECIMALS)
BOOK_FIELDS = [(name, pa.string()) for name in ("symbol", "tenor", "book")]

Columns = list[Any]
Write = Callable[[Columns], None]


@dataclass(frozen=True)
class Selection:
    """With no `feeds`, every feed is wanted."""

    from_ns: int
    until_ns: int
    symbols: SymbolFilter
    feeds: frozenset[str]
    guarded: bool = True
    strict: bool = False

    def has_feed(self, feed: str) -> bool:
        return not self.feeds or feed in self.feeds


class Table(JournalListener):
    """A subclass has a `schema`, gathers rows once it has `started`, and gives them up in `take`.

    `feeds` and `keys` are those that the journal has been seen to have.
    """

    schema: Any
    lacks = journals.LACKS_MOMENTS

    def __init__(
        self,
        sources: Sequence[Input],
        selection: Selection,
        market: Market,
        watch_messages: WatchMessages | None = None,
    ) -> None:
        self.selection = selection
        self.market = market
        self.started = False
        self.feeds: set[str] = set()
        self.keys: set[BookKey] = set()
        self.player = JournalPlayer(
            market,
            sources,
            strict=selection.strict,
            publish=self._publish,
            symbols=selection.symbols.symbols,
            as_published=True,
            watch_messages=watch_messages,
        )
        self.player.listeners.append(self)
        self.player.skip_to(selection.from_ns - journals.LEAD_IN_NS)

    def batches(self, show: Callable[[int], None]) -> Iterator[Columns]:
        """Play the journal, and yield the columns of some rows at a time."""
        player, selection = self.player, self.selection
        for wall_ns in player.play(selection.until_ns):
            if not self.started and wall_ns >= selection.from_ns:
                self.started = True
                self.start(max(selection.from_ns, player.wall_ns))
            while self.started and self.is_full_before(wall_ns):
                yield self.take()
            show(wall_ns)
        journals.check_overlap(
            player.first_ns, player.last_ns, selection.from_ns, selection.until_ns
        )
        while self.is_full_before(player.wall_ns + 1):
            yield self.take()
        yield self.take()

    def start(self, wall_ns: int) -> None:
        """Add the rows for how things stand."""

    def published(self, books: list[MergedBook], wall_ns: int) -> None:
        raise NotImplementedError

    def is_full_before(self, wall_ns: int) -> bool:
        """Add any rows that time alone brings before then, until there are enough to write."""
        raise NotImplementedError

    def take(self) -> Columns:
        raise NotImplementedError

    def on_event(self, node: JournaledNode, event: records.AnyEvent) -> None:
        if isinstance(event, records.FeedSnapshot):
            self.feeds.add(event.feed)
            self.keys.update(each.opened.key for each in event.streams)
        elif isinstance(event, records.Opened):
            self.keys.add(event.key)
        elif isinstance(event, records.Setup):
            self.keys.update(BookKey(*key) for key, _ in event.books)

    def _publish(self, now: Instant) -> None:
        self.published(self.market.take_changed(now), now.wall)


class _RowGroups:
    """A writer keeps a note of each column of each group until the end, so groups are large."""

    def __init__(self, writer: Any, schema: Any) -> None:
        self._writer, self._schema = writer, schema
        self._batches: list[Any] = []
        self._bytes = 0

    def add(self, columns: Columns) -> None:
        self._batches.append(pa.record_batch(columns, schema=self._schema))
        self._bytes += self._batches[-1].nbytes
        if self._bytes >= GROUP_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._batches:
            self._writer.write_table(pa.Table.from_batches(self._batches))
        self._batches, self._bytes = [], 0


@contextmanager
def parquet_file(path: Path, schema: Any) -> Iterator[Write]:
    """The file is there only once it is whole. Only an earlier export is replaced."""
    partial = path.with_name(f".fxagg-{os.getpid()}.partial")
    try:
        if path.exists() and not _is_export(path):
            raise CommandError(f"{path} exists and is not an earlier export; name another file")
        schema = schema.with_metadata({FORMAT_KEY: FORMAT})
        # Times and numbers that only go up are small as differences, and slow in a dictionary.
        rising = [each.name for each in schema if each.type in (TIME, pa.int64())]
        with (
            partial.open("wb") as file,
            pq.ParquetWriter(
                file,
                schema,
                compression="zstd",
                use_dictionary=[name for name in schema.names if name not in rising],
                column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
                write_statistics=["time", "symbol"],
            ) as writer,
        ):
            groups = _RowGroups(writer, schema)
            yield groups.add
            groups.flush()
        partial.replace(path)
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def integers(values: "array[int]") -> Any:
    kind = pa.int64() if values.itemsize == 8 else pa.int32()
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def times(values: Any) -> Any:
    """A time of 0 is not known."""
    return pc.if_else(pc.greater(values, 0), values, None).cast(TIME)


def decimals(scaled: Any, kind: Any) -> Any:
    """Take whole numbers of a decimal type's smallest unit, with no arithmetic."""
    return scaled.cast(pa.decimal128(kind.precision, 0)).view(kind)


def total_sizes(scaled: Sequence[int | None]) -> Any:
    try:
        return decimals(pa.array(scaled, pa.int64()), TOTAL_SIZE)
    except OverflowError:
        return decimals(pa.array([each and Decimal(each) for each in scaled]), TOTAL_SIZE)


def mapped(values: Any, spell: Callable[[Any], object], kind: Any = None) -> Any:
    """Apply a function to a column, once for each value that is in it."""
    encoded = values.dictionary_encode()
    spelled = [spell(each) for each in encoded.dictionary.to_pylist()]
    return pa.array(spelled, kind or pa.string()).take(encoded.indices)


def dates(values: Any) -> Any:
    return mapped(values, _date, pa.date32())


def book_columns(numbers: Any, keys: Sequence[BookKey]) -> Columns:
    names = ([key.symbol for key in keys], [key.tenor for key in keys], [key.kind for key in keys])
    return [pa.array(each, pa.string()).take(numbers) for each in names]


def _date(digits: int) -> date | None:
    try:
        return date(digits // 10000, digits // 100 % 100, digits % 100)
    except ValueError:
        return None


def _is_export(path: Path) -> bool:
    if not (path.is_file() and path.stat().st_size):
        return path.is_file()
    try:
        with path.open("rb") as file:
            return FORMAT_KEY in (pq.read_schema(file).metadata or {})
    except pa.ArrowInvalid:
        return False
