"""The released writer of X messages, whose versions are dictionaries of the whole book."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from itertools import count
from typing import NamedTuple

from aggregator.channels.channel import Channel
from aggregator.endpoints.fix.book_fields import (
    empty_incremental,
    entry_instrument,
    incremental_head,
)
from aggregator.endpoints.fix.refresh import EntryIds
from book.fixed import format_price, format_size
from book.records import SIDES
from book.view import View
from feeds.fix import tags
from feeds.fix.message import TagValue, encode_fields

# Side, price, size, LP name (a count if aggregated), and a number that tells twins apart.
ShownEntry = tuple[int, int, int, int | str, int]


def _template(*fields: TagValue) -> bytes:
    return encode_fields(fields)


_NEW = _template((tags.MD_UPDATE_ACTION, "0"), (tags.MD_ENTRY_TYPE, "%d"), (tags.MD_ENTRY_ID, "%d"))
_CHANGE = _template((tags.MD_UPDATE_ACTION, "1"), (tags.MD_ENTRY_ID, "%d"))
_DELETE = _template((tags.MD_UPDATE_ACTION, "2"), (tags.MD_ENTRY_ID, "%d"))
_PRICE = _template((tags.MD_ENTRY_PX, "%b"))
_SIZE = _template((tags.MD_ENTRY_SIZE, "%b"))
_COUNT = _template((tags.NO_MD_ENTRIES, "%d"))


class BookVersion(NamedTuple):
    """A book at one `seq`, with each entry's MDEntryID. It is never changed once made."""

    seq: int
    date: int
    ids: dict[ShownEntry, int]


class Ledger(EntryIds):
    """Gives a channel's entries their ids, for all of its incremental subscribers.

    An id is never used twice, so the ids of any two versions tell how to get from one to the other.
    Those who have the last version share one X; only a reader that fell behind needs its own.
    """

    def __init__(self, channel: Channel) -> None:
        super().__init__(channel)
        self._channel = channel
        self._book = channel.key.book
        self._head = incremental_head(self._book)
        self._ids = count(1)
        self._version = self._previous = BookVersion(0, 0, {})
        self._step: bytes | None = None
        self._opening: bytes | None = None

    def since(self, known: BookVersion | None) -> tuple[BookVersion, bytes | None]:  # type: ignore[override]
        """Return the current version, and the X that leads there, or None if it needs none."""
        if self._version.seq != self._channel.seq:
            self._advance(self._channel.view)
        version = self._version
        if known is self._previous:
            return version, self._step
        if known is not None:
            return version, self._difference(known)
        if self._opening is None:
            self._opening = self._difference(BookVersion(0, 0, {})) or empty_incremental(self._book)
        return version, self._opening

    def _advance(self, view: View) -> None:
        old = self._version.ids
        entries = _entries(view)
        if view.date == self._version.date:
            gone = {entry: id for entry, id in old.items() if entry not in entries}
            came = [entry for entry in entries if entry not in old]
            ids, reused = old.copy(), _reused_ids(gone, came)
            for entry in gone:
                del ids[entry]
        else:
            # A Change cannot take a value date away, so a roll replaces every entry.
            gone, came, ids, reused = old, list(entries), {}, {}
        for entry in came:
            ids[entry] = reused.get(entry) or next(self._ids)
        self._previous, self._version = (
            self._version,
            BookVersion(self._channel.seq, view.date, ids),
        )
        self._opening = None
        self._step = self._write({id: e for e, id in gone.items()}, {ids[e]: e for e in came})

    def _difference(self, known: BookVersion) -> bytes | None:
        old, new = known.ids, self._version.ids
        return self._write(
            {id: entry for entry, id in old.items() if new.get(entry) != id},
            {id: entry for entry, id in new.items() if old.get(entry) != id},
        )

    def _write(self, before: dict[int, ShownEntry], after: dict[int, ShownEntry]) -> bytes | None:
        if not before and not after:
            return None
        if not self._version.ids:
            return empty_incremental(self._book)
        parts = [_DELETE % id for id in before if id not in after]
        instrument = entry_instrument(self._book, self._version.date)
        for id, (side, price, size, lp, _) in after.items():
            size_field = _SIZE % format_size(size).encode()
            price_field = _PRICE % format_price(price).encode()
            if id not in before:
                new = _NEW % (side, id)
                parts.append(new + instrument + price_field + size_field + _originator(lp))
            elif before[id][1] == price:
                parts.append(_CHANGE % id + size_field)
            else:
                parts.append(_CHANGE % id + price_field + size_field)
        return self._head + _COUNT % len(parts) + b"".join(parts)


def _entries(view: View) -> dict[ShownEntry, None]:
    rows = [(side, price, size, lp, 0) for side in SIDES for price, size, lp in view.rows(side)]
    entries = dict.fromkeys(rows)
    return entries if len(entries) == len(rows) else dict.fromkeys(_numbered(rows))


def _numbered(rows: list[ShownEntry]) -> Iterator[ShownEntry]:
    for (side, price, size, lp, _), twins in Counter(rows).items():
        for twin in range(twins):
            yield side, price, size, lp, twin


_MATCH_KEYS: tuple[Callable[[ShownEntry], Hashable], ...] = (
    lambda entry: (entry[0], entry[3], entry[1]),
    lambda entry: (entry[0], entry[3]),
)


def _reused_ids(gone: dict[ShownEntry, int], came: list[ShownEntry]) -> dict[ShownEntry, int]:
    """Pass ids on within an LP's side: to the entry at the same price, and else in order."""
    reused: dict[ShownEntry, int] = {}
    for match_key in _MATCH_KEYS:
        taken = set(reused.values())
        free: defaultdict[Hashable, deque[int]] = defaultdict(deque)
        for entry, id in gone.items():
            if id not in taken:
                free[match_key(entry)].append(id)
        for entry in came:
            if entry not in reused and (ids := free.get(match_key(entry))):
                reused[entry] = ids.popleft()
    return reused


def _originator(lp: int | str) -> bytes:
    if not lp or isinstance(lp, int):
        return b""
    return encode_fields([(tags.MD_ENTRY_ORIGINATOR, lp.replace("\x01", "?"))])
