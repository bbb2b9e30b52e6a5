"""Counts each feed once: of all the copies of a feed's part of a book, just one is on show."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final, Protocol

from aggregator.cluster.messages import Image
from aggregator.cluster.replica import StreamReplica
from book.holds import Hold
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.records import Instant
from book.stream import Stream

# Faults of one session, which another might not have. A halt is the venue's word, and stands.
_UNHEALTHY: Final = int(Hold.STALE | Hold.SILENT | Hold.LAGGING)


class Origin(Protocol):
    """Another node. Its copies count only while it is `live`."""

    name: str
    live: bool
    ahead_ns: int


@dataclass(slots=True, eq=False)
class Slot:
    """One feed's part of one book. `origin` is whose copy is on show, unless it is our own."""

    key: BookKey
    feed: str
    local: list[Stream] = field(default_factory=list)
    copies: dict[Origin, dict[int, Image]] = field(default_factory=dict)
    origin: Origin | None = None
    replicas: dict[int, StreamReplica] = field(default_factory=dict)
    was_local: bool = False

    def local_is_healthy(self) -> bool:
        """While this is false, every local stream is empty or held, so none is on show."""
        return any(stream.updates and not stream.holds & _UNHEALTHY for stream in self.local)

    def best_origin(self) -> Origin | None:
        """Prefer the copy with the most streams that are well, then the one already on show."""
        live = [origin for origin in self.copies if origin.live]
        if len(live) < 2:
            return live[0] if live else None
        return min(
            live, key=lambda each: (-self._healthy(each), each is not self.origin, each.name)
        )

    def _healthy(self, origin: Origin) -> int:
        return sum(not image.holds & _UNHEALTHY for image in self.copies[origin].values())


class Standby:
    """Changes are only noted. They reach the books in `settle`, all at once."""

    def __init__(self, market: Market, counts: Counter[str]) -> None:
        self._market = market
        self._counts = counts
        self._slots: dict[tuple[BookKey, str], Slot] = {}
        self._unsettled: dict[Slot, None] = {}
        # The slots that have both a local and a remote copy, and those of them that show a remote.
        self._contested: dict[BookKey, set[Slot]] = {}
        self._covered: dict[BookKey, set[Slot]] = {}

    def __iter__(self) -> Iterator[Slot]:
        return iter(self._slots.values())

    def add_local(self, feed: str, stream: Stream) -> None:
        self._slot(stream.book.key, feed).local.append(stream)

    def remove_local(self, feed: str, stream: Stream) -> None:
        self._slot(stream.book.key, feed).local.remove(stream)

    def put(self, origin: Origin, key: BookKey, image: Image) -> Slot:
        slot = self._slot(key, image.feed)
        slot.copies.setdefault(origin, {})[image.id] = image
        return slot

    def drop(self, origin: Origin, slot: Slot, stream_id: int) -> None:
        del slot.copies[origin][stream_id]
        if not slot.copies[origin]:
            del slot.copies[origin]
        self.unsettle(slot)

    def unsettle(self, slot: Slot) -> None:
        self._unsettled[slot] = None

    def settle(self, changed: list[MergedBook], now: Instant) -> None:
        """Bring the books up to date, given those that local streams may have changed."""
        if self._contested:
            for book in changed:
                # A local stream cannot fall ill without one of these two flags being raised.
                suspects = self._contested if book.withdrew or book.needs_review else self._covered
                for slot in suspects.get(book.key, ()):
                    if slot.local_is_healthy() != slot.was_local:
                        self.unsettle(slot)
        if self._unsettled:
            slots, self._unsettled = self._unsettled, {}
            for slot in slots:
                self._show(slot, now)
                self._file(slot)

    def _slot(self, key: BookKey, feed: str) -> Slot:
        slot = self._slots.get((key, feed))
        if slot is None:
            slot = self._slots[key, feed] = Slot(key, feed)
        self._unsettled[slot] = None
        return slot

    def _show(self, slot: Slot, now: Instant) -> None:
        is_local = bool(slot.local) and slot.local_is_healthy()
        origin = None if is_local else slot.best_origin()
        images = slot.copies[origin] if origin else {}
        gone = slot.replicas.keys() - (images.keys() if origin is slot.origin else set())
        for stream_id in gone:
            slot.replicas.pop(stream_id).stream.close()
        if origin and origin is not slot.origin and (slot.origin or slot.was_local):
            self._counts["takeovers"] += 1
        slot.origin, slot.was_local = origin, is_local
        if origin:
            for stream_id, image in images.items():
                if stream_id not in slot.replicas:
                    slot.replicas[stream_id] = StreamReplica(self._market.book(slot.key))
                slot.replicas[stream_id].follow(image, origin.ahead_ns, now)

    def _file(self, slot: Slot) -> None:
        contested = bool(slot.local and slot.copies)
        if contested or self._contested:
            _keep_in(self._contested, slot, contested)
            _keep_in(self._covered, slot, contested and not slot.was_local)
        if not (slot.local or slot.copies):
            del self._slots[slot.key, slot.feed]


def _keep_in(index: dict[BookKey, set[Slot]], slot: Slot, belongs: bool) -> None:
    if belongs:
        index.setdefault(slot.key, set()).add(slot)
    elif slot in index.get(slot.key, ()):
        index[slot.key].remove(slot)
        if not index[slot.key]:
            del index[slot.key]
