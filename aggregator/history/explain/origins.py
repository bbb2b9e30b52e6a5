"""Keeps the FIX message that last wrote each live entry, and no others."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from aggregator.history.entry_changes import entries_of
from book.instrument import BookKey
from book.stream import Stream
from feeds.journal import records
from feeds.journal.feed import JournaledFeed

SPARE_MESSAGES = 256

Received = tuple[int, bytes]


class LiveEntry(NamedTuple):
    age: int
    lp: str
    side: int
    price: int
    size: int
    ref: bytes
    sent_ns: int
    recv_ns: int
    holds: int

    @property
    def identity(self) -> tuple[object, ...]:
        return self[1:8]


@dataclass(slots=True)
class _Messages:
    """An entry has the time of the read that brought its message, which mostly brings just one.

    Where it brought more for the same stream, `by_entry` tells them apart.
    """

    updates: int
    recv_ns: int = 0
    age: int = 0
    by_time: dict[int, bytes] = field(default_factory=dict)
    by_entry: dict[tuple[object, ...], bytes] = field(default_factory=dict)


class Origins:
    """`watch` is for the player. Call `forget_streams` when a feed's streams may have changed.

    `last` has the latest message by feed, book and LP asked for, and `latest` by feed and book.
    """

    def __init__(self, wants: Callable[[str], bool]) -> None:
        self.last: dict[tuple[str, BookKey, str], Received] = {}
        self.latest: dict[tuple[str, BookKey], Received] = {}
        self._wants = wants
        self._by_feed: dict[JournaledFeed, list[tuple[Stream, _Messages]]] = {}
        self._by_stream: dict[Stream, _Messages] = {}

    def watch(
        self, feed: JournaledFeed, prices: records.Prices, messages: Iterable[bytes]
    ) -> Iterator[bytes]:
        streams = self._by_feed.get(feed) or self._streams_of(feed)
        for message in messages:
            yield message
            for stream, kept in streams:
                if stream.updates != kept.updates:
                    _keep(stream, kept, message, prices.wall_ns)
                    self.note_last(stream, (prices.wall_ns, message))

    def note_last(self, stream: Stream, message: Received) -> None:
        key = stream.book.key
        self.last[stream.feed, key, stream.lp] = self.latest[stream.feed, key] = message

    def forget_streams(self) -> None:
        self._by_feed.clear()

    def message_of(self, stream: Stream, entry: LiveEntry) -> bytes | None:
        kept = self._by_stream.get(stream)
        return kept.by_entry.get(entry.identity, kept.by_time.get(entry.recv_ns)) if kept else None

    def _streams_of(self, feed: JournaledFeed) -> list[tuple[Stream, _Messages]]:
        if feed not in self._by_feed:
            self._by_stream = {s: kept for s, kept in self._by_stream.items() if not s.closed}
            wanted = [r.stream for r in feed.streams if self._wants(r.stream.book.key.symbol)]
            for stream in wanted:
                self._by_stream.setdefault(stream, _Messages(0)).updates = stream.updates
            self._by_feed[feed] = [(stream, self._by_stream[stream]) for stream in wanted]
        return self._by_feed[feed]


def live_entries(stream: Stream) -> list[LiveEntry]:
    return list(map(LiveEntry._make, entries_of(stream)))


def _keep(stream: Stream, kept: _Messages, message: bytes, recv_ns: int) -> None:
    if recv_ns != kept.recv_ns:
        kept.by_time[recv_ns] = message
    else:
        kept.by_entry |= {e.identity: message for e in live_entries(stream) if e.age > kept.age}
    kept.updates, kept.recv_ns, kept.age = stream.updates, recv_ns, stream.book.age
    if len(kept.by_time) + len(kept.by_entry) > 2 * len(stream) + SPARE_MESSAGES:
        live = live_entries(stream)
        times = {recv_ns, *(entry.recv_ns for entry in live)}
        identities = {entry.identity for entry in live}
        kept.by_time = {key: each for key, each in kept.by_time.items() if key in times}
        kept.by_entry = {key: each for key, each in kept.by_entry.items() if key in identities}
