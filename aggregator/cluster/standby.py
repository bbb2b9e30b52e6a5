"""Counts each feed once: of all the copies of a feed's part of a book, just one is on show."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from aggregator.cluster.frozen_lps import FrozenLps
from aggregator.cluster.messages import Image
from aggregator.cluster.remote_stream import LpNames, RemoteStream, restore_own_ages
from aggregator.cluster.replica import StreamReplica
from book.holds import UNHEALTHY, Hold
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.records import Instant
from book.stream import Stream
from book.transfer import unread_book


class Origin(Protocol):
    """Another node. Its copies count only while it is `live`."""

    name: str
    process: str
    live: bool
    ahead_ns: int


@dataclass(slots=True, eq=False)
class Slot:
    """One feed's part of one book. `origin` is whose copy is on show, unless it is our own."""

    key: BookKey
    feed: str
    local: list[Stream] = field(default_factory=list)
    copies: dict[Origin, dict[int, RemoteStream]] = field(default_factory=dict)
    origin: Origin | None = None
    replicas: dict[int, RemoteStream] = field(default_factory=dict)
    was_local: bool = False

    def local_is_healthy(self) -> bool:
        """While this is false, every local stream is empty or held, so none is on show."""
        return any(stream.updates and not stream.holds & UNHEALTHY for stream in self.local)

    def best_origin(self, late: Container[tuple[Origin, str]] = ()) -> Origin | None:
        """Prefer the copy with the most streams that are well, then the one already on show."""
        live = [each for each in self.copies if each.live and (each, self.feed) not in late]
        if len(live) < 2:
            return live[0] if live else None
        return min(
            live, key=lambda each: (-self._healthy(each), each is not self.origin, each.name)
        )

    def _healthy(self, origin: Origin) -> int:
        copies = self.copies[origin].values()
        return sum(not (copy.holds & UNHEALTHY or copy.is_stale) for copy in copies)


@dataclass(slots=True, eq=False)
class _BookSlots:
    """One book's slots by feed. `spares` are the books of the copies that are not on show."""

    slots: dict[str, Slot] = field(default_factory=dict)
    unsettled: dict[Slot, None] = field(default_factory=dict)
    spares: dict[Origin, MergedBook] = field(default_factory=dict)


class Standby:
    """Changes of choice are only noted. They reach a book all at once, just before it is next read.

    So no subscriber sees both copies of a feed, or neither, and a change to every book is spread
    over turns of the loop with the guards' reviews.
    """

    def __init__(self, market: Market, counts: Counter[str]) -> None:
        self._market = market
        self._counts = counts
        self._books: dict[BookKey, _BookSlots] = {}
        self._late: set[tuple[Origin, str]] = set()
        self._images: list[tuple[Origin, StreamReplica, Image]] = []
        self._frozen = FrozenLps()
        # A spare's updates must not count in an LP's scorecard.
        self._shown_names, self._spare_names = LpNames(), LpNames()
        market.hold_listeners.append(self._on_holds)

    def __iter__(self) -> Iterator[Slot]:
        return (slot for book in self._books.values() for slot in book.slots.values())

    def add_local(self, feed: str, stream: Stream) -> Slot:
        """The caller must `unsettle` the slot whenever the stream's health changes."""
        slot = self._slot(stream.book.key, feed)
        slot.local.append(stream)
        return slot

    def remove_local(self, feed: str, stream: Stream) -> None:
        slot = self._slot(stream.book.key, feed)
        slot.local.remove(stream)
        self.unsettle(slot)

    def open(self, origin: Origin, key: BookKey, feed: str, stream_id: int) -> RemoteStream:
        """Return an empty copy for a ChangeReader to fill."""
        slot = self._slot(key, feed)
        copy = RemoteStream(self._spare(origin, key), feed, self._spare_names, origin.ahead_ns)
        self._add(slot, origin, stream_id, copy)
        return copy

    def put(self, origin: Origin, key: BookKey, image: Image) -> Slot:
        """Take a whole stream, which reaches its copy in `settle`."""
        slot = self._slot(key, image.feed)
        copy = slot.copies.get(origin, {}).get(image.id)
        if not isinstance(copy, StreamReplica) or copy.retired:
            copy = StreamReplica(self._spare(origin, key), self._spare_names, image.feed)
            self._add(slot, origin, image.id, copy)
        elif copy.holds != image.holds:
            self.unsettle(slot)
        self._images.append((origin, copy, image))
        return slot

    def settle(self, changed: list[MergedBook], now: Instant) -> None:
        """Apply the images that were `put`."""
        images, self._images = self._images, []
        for origin, copy, image in images:
            if not copy.retired:
                copy.follow(image, origin.ahead_ns, now)

    def drop(self, origin: Origin, slot: Slot, stream_id: int) -> None:
        slot.copies[origin][stream_id].retired = True
        self.unsettle(slot)

    def set_late(self, origin: Origin, feeds: Iterable[str]) -> None:
        """Say which of a node's feeds are not to be shown. The caller unsettles their books."""
        self._late = {each for each in self._late if each[0] is not origin}
        self._late.update((origin, feed) for feed in feeds)

    def unsettle(self, slot: Slot) -> None:
        self._awaiting(slot.key)[slot] = None

    def unsettle_books(self, keys: Iterable[BookKey], *, withdrawing: bool) -> None:
        for key in keys:
            if book := self._books.get(key):
                self._awaiting(key).update(dict.fromkeys(book.slots.values()))
                self._market.book(key).withdrew |= withdrawing

    def _on_holds(self, book: MergedBook, lp: str, before: int, after: int) -> None:
        """This node can find a copy stale before its origin says so, or when it cannot."""
        if after & ~before & Hold.STALE and book.key in self._books:
            slot = self._books[book.key].slots.get(lp.partition(":")[0])
            if slot and slot.origin and len(slot.copies) > 1:
                self.unsettle(slot)

    def _awaiting(self, key: BookKey) -> dict[Slot, None]:
        unsettled = self._books[key].unsettled
        if not unsettled:
            self._market.book(key).defer(partial(self._settle_book, key))
        return unsettled

    def _slot(self, key: BookKey, feed: str) -> Slot:
        slots = (self._books.get(key) or self._books.setdefault(key, _BookSlots())).slots
        return slots.get(feed) or slots.setdefault(feed, Slot(key, feed))

    def _spare(self, origin: Origin, key: BookKey) -> MergedBook:
        spares = self._books[key].spares
        if origin not in spares:
            spares[origin] = unread_book(key)
        return spares[origin]

    def _add(self, slot: Slot, origin: Origin, stream_id: int, copy: RemoteStream) -> None:
        copies = slot.copies.setdefault(origin, {})
        self.unsettle(slot)
        if stream_id in copies:
            self._close(origin, stream_id, copies[stream_id])
        copies[stream_id], copy.slot = copy, slot

    def _settle_book(self, key: BookKey) -> None:
        book, shown = self._books[key], self._market.book(key)
        slots, book.unsettled = book.unsettled, {}
        for slot in slots:
            self._tidy(slot)
            self._choose(slot)
            if not (slot.local or slot.copies):
                del book.slots[slot.feed]
        coming = [c for slot in slots for c in slot.replicas.values() if c.stream.book is not shown]
        # Oldest first, since `uncross` goes by which of two entries is the newer.
        for copy in sorted(coming, key=lambda copy: copy.stream.updated_ns):
            copy.move_to(shown, self._shown_names)
        book.spares = {origin: spare for origin, spare in book.spares.items() if spare.stream_count}
        for spare in book.spares.values():
            spare.to_review.clear()
        if not book.slots:
            del self._books[key]

    def _tidy(self, slot: Slot) -> None:
        for origin, copies in list(slot.copies.items()):
            for stream_id, copy in list(copies.items()):
                if copy.retired:
                    self._close(origin, stream_id, copies.pop(stream_id))
                elif copy.ahead_ns != origin.ahead_ns:
                    copy.follow_clock(origin.ahead_ns)
            if not copies:
                del slot.copies[origin]
        if self._frozen:
            for origin, copies in slot.copies.items():
                for stream_id, copy in copies.items():
                    self._frozen.restore(origin.process, stream_id, copy)

    def _close(self, origin: Origin, stream_id: int, copy: RemoteStream) -> None:
        self._frozen.remember(origin.process, stream_id, copy)
        copy.stream.close()

    def _choose(self, slot: Slot) -> None:
        is_local = bool(slot.local) and slot.local_is_healthy()
        origin = None if is_local else slot.best_origin(self._late)
        if origin is not slot.origin:
            if slot.origin:
                for copy in slot.replicas.values():
                    copy.move_to(self._spare(slot.origin, slot.key), self._spare_names)
                for stream in slot.local:
                    restore_own_ages(stream)
            if origin and (slot.origin or slot.was_local):
                self._counts["takeovers"] += 1
        slot.origin, slot.was_local = origin, is_local
        slot.replicas = slot.copies[origin] if origin else {}
