"""This node's own streams for readers of version 1, to whom a changed stream is sent whole."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import cast

from aggregator.cluster.messages import ORIGIN_HOLDS, Image, ImageEntry, PairUpdate, encode
from aggregator.config.subjects import VERSION, pair_token
from book.guards.ages import aged_lps
from book.holds import Hold
from book.merged import MergedBook
from book.stream import Stream

log = logging.getLogger("fxagg.cluster")


@dataclass(slots=True, eq=False)
class _Export:
    """`updates` and `shape`, its holds, length and aged LPs, are as the stream last went out."""

    id: int
    feed: str
    stream: Stream
    updates: int = 0
    shape: tuple[int, int, int] = (0, 0, 0)
    too_big: bool = False


@dataclass(slots=True, eq=False)
class _ExportedPair:
    """`known` has the ids of the streams that the other nodes have been told of.

    `reshaped` is set when a stream may have changed with no message, as by a hold.
    """

    symbol: str
    seq: int = 0
    books: dict[MergedBook, list[_Export]] = field(default_factory=dict)
    known: set[int] = field(default_factory=set)
    closed: list[int] = field(default_factory=list)
    dirty: set[MergedBook] = field(default_factory=set)
    withdrew: bool = False
    reshaped: bool = False


class Exports:
    """However fast the streams change, all that waits here is one mark for each book."""

    def __init__(self, process: str, counts: Counter[str]) -> None:
        self.urgent = False
        self._process = process
        self._counts = counts
        self._ids = count(1)
        self._pairs: dict[str, _ExportedPair] = {}
        self._pair_of: dict[MergedBook, _ExportedPair] = {}
        self._dirty: set[_ExportedPair] = set()

    @property
    def waiting(self) -> bool:
        return bool(self._dirty)

    def add(self, feed: str, stream: Stream) -> None:
        book, symbol = stream.book, stream.book.key.symbol
        pair = self._pair_of[book] = self._pairs.setdefault(
            pair_token(symbol), _ExportedPair(symbol)
        )
        pair.books.setdefault(book, []).append(_Export(next(self._ids), feed, stream))

    def remove(self, stream: Stream) -> None:
        book = stream.book
        pair = self._pair_of[book]
        export = next(each for each in pair.books[book] if each.stream is stream)
        pair.books[book].remove(export)
        if not pair.books[book]:
            del pair.books[book], self._pair_of[book]
            pair.dirty.discard(book)
        if export.id in pair.known:
            pair.known.remove(export.id)
            pair.closed.append(export.id)
            self._dirty.add(pair)
            self.urgent = True

    def mark(self, books: Iterable[MergedBook]) -> None:
        for book in books:
            if pair := self._pair_of.get(book):
                pair.dirty.add(book)
                self._dirty.add(pair)
                if book.withdrew:
                    self.urgent = pair.withdrew = pair.reshaped = True
                elif book.needs_review:
                    pair.reshaped = True

    def send_again(self, token: str) -> None:
        if pair := self._pairs.get(token):
            for exports in pair.books.values():
                for export in exports:
                    export.updates = 0
            self.mark(pair.books)
            self.urgent = True

    def start_afresh(self) -> None:
        """After a time with no marks, act as if all had been sent, so that readers ask for it."""
        for pair in self._pairs.values():
            exports = [each for exports in pair.books.values() for each in exports]
            for each in exports:
                # No stream has this shape, so a change that comes with no message is not missed.
                each.updates, each.shape = each.stream.updates, (-1, 0, 0)
            pair.known = {each.id for each in exports if each.updates}
            pair.closed = []
            pair.seq += 1

    def summary(self) -> dict[str, tuple[int, int]]:
        return {token: (pair.seq, len(pair.known)) for token, pair in self._pairs.items()}

    def take(self, max_payload: int) -> list[tuple[str, bytes]]:
        """Return each pair's token with an update, for all that changed since the last call."""
        updates: list[tuple[str, bytes]] = []
        for pair in self._dirty:
            changed = _changed(pair)
            if changed or pair.closed:
                token = pair_token(pair.symbol)
                updates += ((token, each) for each in self._pack(pair, changed, max_payload))
            pair.dirty.clear()
            pair.withdrew = pair.reshaped = False
        self._dirty.clear()
        self.urgent = False
        return updates

    def _pack(
        self, pair: _ExportedPair, exports: list[_Export], max_payload: int
    ) -> Iterator[bytes]:
        """Yield one update, or as many as the server's limit calls for."""
        update = PairUpdate(
            v=VERSION,
            process=self._process,
            seq=pair.seq + 1,
            symbol=pair.symbol,
            streams=[_image(export) for export in exports],
            closed=pair.closed,
            withdrew=pair.withdrew,
        )
        payload = encode(update)
        if len(payload) > max_payload and len(exports) > 1:
            yield from self._pack(pair, exports[: len(exports) // 2], max_payload)
            yield from self._pack(pair, exports[len(exports) // 2 :], max_payload)
            return
        if len(payload) > max_payload and exports:
            self._note_too_big(exports[0], max_payload)
            # Empty and held, so that a standby which can send it takes over.
            update.streams[0].entries, update.streams[0].holds = [], int(Hold.SILENT)
            payload = encode(update)
        pair.seq += 1
        pair.known.update(export.id for export in exports)
        pair.closed = []
        yield payload

    def _note_too_big(self, export: _Export, max_payload: int) -> None:
        self._counts["too_big"] += 1
        if not export.too_big:
            export.too_big = True
            log.error(
                'feed "%s": %s is over %d bytes, so is withheld from the cluster; '
                "raise max_payload on the NATS servers",
                export.feed,
                export.stream.book.key,
                max_payload,
            )


def _changed(pair: _ExportedPair) -> list[_Export]:
    """A book does not say which of its streams changed, so this takes a brief look at each."""
    changed = []
    for book in pair.dirty:
        exports = pair.books[book]
        changed += [each for each in exports if each.stream.updates != each.updates]
        if pair.reshaped:
            quiet = (each for each in exports if 0 < each.updates == each.stream.updates)
            changed += [each for each in quiet if _shape(each.stream) != each.shape]
    for each in changed:
        each.updates, each.shape = each.stream.updates, _shape(each.stream)
    # Oldest first, since `uncross` goes by which is the newer.
    return sorted(changed, key=lambda each: each.stream.updated_ns)


def _shape(stream: Stream) -> tuple[int, int, int]:
    return stream.holds, len(stream), len(aged_lps(stream))


def _image(export: _Export) -> Image:
    """What is held for a reason that an image cannot give is left out of it."""
    stream, key = export.stream, export.stream.book.key
    entries = [] if stream.holds & Hold.INCOMPLETE else stream.dump()
    if aged := {lp for lp, _, _ in aged_lps(stream)}:
        entries = [entry for entry in entries if entry.lp not in aged]
    # An ImageEntry is read from the front of a StreamEntry, so these need no copying.
    shown = cast(list[ImageEntry], entries)
    return Image(export.id, export.feed, key.tenor, key.kind, stream.holds & ORIGIN_HOLDS, shown)
