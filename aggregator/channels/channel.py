"""A channel: one view of one book, shared by everyone who asked for the same."""

import asyncio
from collections.abc import Callable
from typing import Protocol

import msgspec

from aggregator.channels.book_encoder import BookEncoder
from aggregator.channels.book_topic import BookTopic
from aggregator.channels.dispatcher import Dispatcher
from aggregator.channels.encoding import Form
from aggregator.channels.numbers import NumberFormat, WireMessage
from book.instrument import BookKey
from book.merged import MergedBook
from book.spec import ViewSpec
from book.view import View


class ChannelKey(msgspec.Struct, frozen=True):
    """With `amounts` it is the bands view, which reads both kinds of book."""

    book: BookKey
    spec: ViewSpec = ViewSpec()
    interval_ms: int = 0
    deltas: bool = False
    amounts: tuple[int, ...] = ()
    legs: bool = False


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
    """

    key: ChannelKey

    def __init__(
        self,
        number: int,
        key: ChannelKey,
        book: MergedBook,
        flush: Callable[[], None],
        dispatcher: Dispatcher | None = None,
    ) -> None:
        encoder = BookEncoder(View(book, key.spec), number)
        super().__init__(number, key, (book,), encoder, dispatcher or Dispatcher(flush=flush))

    def write_lines_to(self, reader: LineReader) -> None:
        """Have a subscriber given `json_line` while it is not behind, in place of `on_book`."""
        if not (self.key.deltas or self.key.amounts):
            self.tell_through(reader, _LineWriter(reader))

    def whole(self, numbers: NumberFormat) -> WireMessage:
        return self._respelled(self.encode(Form.MSGPACK_BARE), numbers)

    def _respelled(self, packed: bytes, numbers: NumberFormat) -> WireMessage:
        message: WireMessage = msgspec.msgpack.decode(packed)
        for side in ("bids", "offers"):
            message[side] = numbers.rows((row[0], int(row[1]), row[2]) for row in message[side])
        return message


class _LineWriter:
    def __init__(self, reader: LineReader) -> None:
        self._reader = reader

    def on_book(self, channel: Channel) -> None:
        if self._reader.behind:
            self._reader.on_book(channel)
        else:
            self._reader.queue(channel.json_line())
