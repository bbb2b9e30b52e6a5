"""Judges the books that a trial builds. Several keys may apply a venue's updates without a fault.

One that is too fine, like `price` for a feed that goes by side, never replaces an entry: the book
grows, and dead prices cross it. One that is too coarse, like `side` for a feed with depth, makes a
tidy book by overwriting entries that the venue still has.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from book.fixed import parse_price
from book.records import BID, OFFER, StreamEntry
from book.stream import Stream
from feeds.fix import tags
from feeds.fix.message import FixMessage

# Looking through a book after every message costs too much once it has grown this far.
MAX_ENTRIES_READ = 200
MIN_UPDATES_FOR_GROWTH = 4

_CHANGE, _DELETE = b"1", b"2"
_SIDES = (b"0", b"1")


class Shape(NamedTuple):
    """The lesser of two is the likelier."""

    crossed: bool = False
    overwritten: int = 0
    growing: bool = False

    @property
    def flaw(self) -> str:
        flaws = ("is crossed", "loses entries", "keeps growing")
        found = [flaw for flaw, has in zip(flaws, self, strict=True) if has]
        return f"the book {' and '.join(found)}" if found else ""


class _History:
    def __init__(self) -> None:
        self.updates = 0
        self.sizes: list[int] = []
        self.prices: set[int] = set()
        self.quoting: set[tuple[str, int]] = set()
        self.crossed = False
        self.times_crossed = 0

    @property
    def growing(self) -> bool:
        """The second half of the capture ends above the first, and far more came than went."""
        sizes = self.sizes
        left = sum(max(before - after, 0) for before, after in pairwise(sizes))
        if len(sizes) < MIN_UPDATES_FOR_GROWTH:
            return False
        return sizes[-1] > max(sizes[: (len(sizes) + 1) // 2]) and sizes[-1] - sizes[0] > left


class ShapeWatcher:
    def __init__(self) -> None:
        self._histories: dict[Stream, _History] = {}
        self._overwritten = 0

    def after(self, message: FixMessage, streams: Iterable[Stream]) -> None:
        before: set[int] = set()
        now: set[int] = set()
        all_read = True
        # Such a message cannot end an LP's side, unless another LP's entry takes its place.
        actions = message.all(tags.MD_UPDATE_ACTION)
        only_updates = bool(actions) and _DELETE not in actions
        for stream in streams:
            if not stream.updates:
                continue
            history = self._histories.setdefault(stream, _History())
            if stream.updates == history.updates:
                continue
            history.updates = stream.updates
            history.sizes.append(len(stream))
            if len(stream) <= MAX_ENTRIES_READ:
                entries = stream.dump()
                before |= history.prices
                history.prices = {entry.price for entry in entries}
                now |= history.prices
                history.crossed = _crosses_itself(entries)
                quoting = {(entry.lp, entry.side) for entry in entries}
                if only_updates:
                    self._overwritten += len(history.quoting - quoting)
                history.quoting = quoting
            else:
                all_read = False
            history.times_crossed += history.crossed
        if all_read and (before or now):
            self._overwritten += _missing(message, before, now)

    def shape(self) -> Shape:
        histories = self._histories.values()
        return Shape(
            # A sound book can be crossed for a moment, between the updates of its two sides.
            any(4 * each.times_crossed > len(each.sizes) for each in histories),
            self._overwritten,
            any(each.growing for each in histories),
        )


def _crosses_itself(entries: list[StreamEntry]) -> bool:
    bids: dict[str, int] = {}
    priced = [entry for entry in entries if entry.price > 0 and entry.size > 0]
    for entry in priced:
        if entry.side == BID:
            bids[entry.lp] = max(entry.price, bids.get(entry.lp, 0))
    return any(each.side == OFFER and each.price < bids.get(each.lp, 0) for each in priced)


def _missing(message: FixMessage, before: set[int], now: set[int]) -> int:
    """Count the prices that a message adds and the book lacks, or deletes and the book lacked."""
    stated = list(_stated_prices(message))
    added = {price for action, price in stated if action not in (_CHANGE, _DELETE)}
    deleted = {price for action, price in stated if action == _DELETE}
    return len(added - deleted - now) + len(deleted - added - before)


def _stated_prices(message: FixMessage) -> Iterator[tuple[bytes, int]]:
    action, is_price = b"", True
    for tag, value in message.fields:
        if tag == tags.MD_UPDATE_ACTION:
            action, is_price = value, True
        elif tag == tags.MD_ENTRY_TYPE:
            is_price = value in _SIDES
        elif tag == tags.MD_ENTRY_PX and is_price:
            with suppress(ValueError):
                yield action, parse_price(value)
