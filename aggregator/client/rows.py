"""One side of a book. Its rows are made when it is read, and only those that it did not have."""

from bisect import bisect_left
from collections.abc import Iterable
from decimal import Decimal
from itertools import chain
from typing import Any

import msgspec

from aggregator.client.records import EntryRow, Leg, Row, SyntheticRow

Rows = tuple[Row | EntryRow, ...]
WireRow = list[Any]

SPARE_ROWS = 64


class _Cells(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A row as it came. `source` is an LP's name, or a count of entries."""

    price: str
    size: str
    source: int | str
    synthetic: int | str | bool | None = False


class _RecentRows(dict[_Cells, Row]):
    def __missing__(self, cells: _Cells) -> Row:
        row = self[cells] = _row(cells.price, cells.size, cells.source, cells.synthetic)
        return row


_decode_cells = msgspec.json.Decoder(list[_Cells]).decode


class SnapshotSide:
    """Most of a snapshot's rows were in the one before. Rows never change, so they are shared."""

    def __init__(self) -> None:
        self._text: msgspec.Raw | None = None
        self._rows: Rows = ()
        self._recent = _RecentRows()

    def read(self, text: msgspec.Raw, view: str) -> Rows:
        if text != self._text:
            if view == "entries":
                self._rows = tuple(_entry_row(*items) for items in msgspec.json.decode(text))
            else:
                if len(self._recent) > 2 * len(self._rows) + SPARE_ROWS:
                    self._recent.clear()
                self._rows = tuple(map(self._recent.__getitem__, _decode_cells(text)))
            self._text = text
        return self._rows


class DeltaSide:
    """Changes wait as text, where a later one at the same price replaces an earlier one."""

    def __init__(self, view: str, *, highest_first: bool) -> None:
        self._make_row = _entry_row if view == "entries" else _row
        self._highest_first = highest_first
        self._waiting: dict[str, list[WireRow]] = {}
        self._prices: list[Decimal] = []
        self._levels: list[list[Row | EntryRow]] = []
        self._rows: Rows | None = ()

    def change(self, rows: Iterable[WireRow]) -> None:
        levels: dict[str, list[WireRow]] = {}
        for items in rows:
            level = levels.setdefault(items[0], [])
            if items[1] != "0":
                level.append(items)
        if levels:
            self._waiting |= levels
            self._rows = None
            if len(self._waiting) > len(self._levels) + SPARE_ROWS:
                self._settle()

    def read(self) -> Rows:
        if self._rows is None:
            self._settle()
            levels = reversed(self._levels) if self._highest_first else self._levels
            self._rows = tuple(chain.from_iterable(levels))
        return self._rows

    def _settle(self) -> None:
        prices, make_row = self._prices, self._make_row
        for text, level in self._waiting.items():
            price = Decimal(text)
            first = bisect_left(prices, price)
            end = first + (first < len(prices) and prices[first] == price)
            prices[first:end] = [price] if level else ()
            self._levels[first:end] = [[make_row(*items) for items in level]] if level else ()
        self._waiting.clear()


def _row(price: str, size: str, source: int | str, synthetic: object = False, *_: object) -> Row:
    kind = SyntheticRow if synthetic is True else Row
    # Half the cost of calling the class, whose __new__ is Python.
    if type(source) is str:
        return tuple.__new__(kind, (Decimal(price), Decimal(size), 1, source))
    return tuple.__new__(kind, (Decimal(price), Decimal(size), source, None))


def _entry_row(*items: Any) -> EntryRow:
    price, size, lp, entry_id, quote_id, min_size, sent_ns, recv_ns, *more = items
    legs = msgspec.convert(more[0], tuple[Leg, ...]) if more else ()
    synthetic = bool(more) and len(legs) != 1
    return EntryRow(
        Decimal(price), Decimal(size), lp, entry_id, quote_id, Decimal(min_size), sent_ns, recv_ns,
        legs, synthetic,
    )  # fmt: skip
