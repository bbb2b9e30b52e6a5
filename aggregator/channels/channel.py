"""A channel: one view of one book, shared by everyone who asked for the same."""

import asyncio
import zlib
from collections.abc import Callable
from typing import Protocol

import msgspec
from msgspec.structs import replace

from aggregator.channels.book_encoder import BookEncoder
from aggregator.channels.book_topic import BookTopic
from aggregator.channels.dispatcher import Dispatcher
from aggregator.channels.encoding import Form
from aggregator.channels.numbers import DECIMAL, NumberFormat, WireMessage
from aggregator.channels.price_source import PriceSource
from book.instrument import BookKey, Instrument
from book.merged import MergedBook
from book.spec import ViewSpec
from book.view import View


class ChannelKey(msgspec.Struct, frozen=True, gc=False):
    """With `amounts` it is the bands view, which reads both kinds of book.

    It is what was asked for, and so outlasts a reload that changes what its `pool` or its name
    stands for. `instruments` are those of its client, where they bear on what it shows.
    """

    book: BookKey
    spec: ViewSpec = ViewSpec()
    interval_ms: int = 0
    deltas: bool = False
    amounts: tuple[int, ...] = ()
    legs: bool = False
    via: str = ""
    pool: str = ""
    in_term: bool = False
    instruments: frozenset[Instrument] | None = None

    def digest(self) -> int:
        """Return a number by which a journal can name it."""
        spec = self.spec
        lps = [sorted(each or ()) for each in (spec.lps, spec.exclude, self.instruments)]
        rest = replace(self, spec=replace(spec, lps=None, exclude=frozenset()), instruments=None)
        return zlib.crc32(msgspec.json.encode([rest, lps]))


class Subscriber(Protocol):
    """Neither method may wait, nor subscribe or unsubscribe.

    One that has a `drop(reason)` is closed by it if one of its channels fails.
    """

    def on_book(self, channel: "Channel") -> None:
        """Queue the channel's new book, and ask the hub for a `flush` if that is the first."""

    def flush(self) -> None:
        """Write what was queued, in one go."""


class LineReader(Subscriber, Protocol):
    """A subscriber that takes `json_line` as it is."""

    behind: bool
    quiet: int
    transport: asyncio.Transport

    def queue(self, data: bytes) -> None: ...


class Channel(BookTopic):
    """Sends the whole view each time it changes.

    One that is made outside a hub has no `dispatcher`, and calls `flush` after a timer's message.
    With a `source`, it reads that in place of `book`.
    """

    key: ChannelKey
    planned_at = 0  # the version of the hub's sourcing that its `source` is of

    def __init__(
        self,
        number: int,
        key: ChannelKey,
        book: MergedBook | None,
        flush: Callable[[], None],
        dispatcher: Dispatcher | None = None,
        source: PriceSource | None = None,
    ) -> None:
        self.key, self.number = key, number
        self.source = source or PriceSource.of_books(key.spec, *filter(None, [book]))
        books, encoder = self._reading(None)
        dispatcher = dispatcher or Dispatcher(flush=flush)
        super().__init__(number, key, books, encoder, dispatcher, self.explainer())

    def follow(self, source: PriceSource) -> None:
        """Show another source's prices to the same subscribers. The caller flushes."""
        self.source = source
        self.read_from(*self._reading(self.view), self.explainer())
        self.revise()

    def explainer(self) -> Callable[[], str]:
        """Return what says why it is empty. A method of its own would put it in a cycle."""
        return self.source.why_no_sweeps if self.key.amounts else self.source.why_empty

    def write_lines_to(self, reader: LineReader) -> None:
        """Have a subscriber given `json_line` while it is not behind, in place of `on_book`."""
        if not (self.key.deltas or self.key.amounts):
            self.tell_through(reader, _LineWriter(reader))

    def whole(self, numbers: NumberFormat) -> WireMessage:
        return self._as_message(numbers, change=False)

    def _reading(self, view: View | None) -> tuple[tuple[MergedBook, ...], BookEncoder]:
        books, encoder = self._read_source(view)
        encoder.name_source(*self.source.labels())
        return books, encoder

    def _read_source(self, view: View | None) -> tuple[tuple[MergedBook, ...], BookEncoder]:
        books = self.source.books([self.key.book.kind])
        return books, BookEncoder(self.source.view(view), self.number)

    def _as_message(self, numbers: NumberFormat, *, change: bool) -> WireMessage:
        if numbers is DECIMAL and self.key.spec.entries:
            message: WireMessage = msgspec.json.decode(self.encode(Form.JSON_BARE, change))
            return message
        return self._respelled(self.encode(Form.MSGPACK_BARE, change), numbers)

    def _respelled(self, packed: bytes, numbers: NumberFormat) -> WireMessage:
        message: WireMessage = msgspec.msgpack.decode(packed)
        for side in ("bids", "offers"):
            rows = numbers.rows((row[0], int(row[1]), row[2]) for row in message[side])
            message[side] = [(*new, *old[3:]) for new, old in zip(rows, message[side], strict=True)]
        return message


class _LineWriter:
    def __init__(self, reader: LineReader) -> None:
        self._reader = reader

    def on_book(self, channel: Channel) -> None:
        if self._reader.behind:
            self._reader.on_book(channel)
        else:
            self._reader.queue(channel.json_line())
