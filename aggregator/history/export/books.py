"""The `books` table: the top of each book, at each change or at an interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from aggregator.history.export import table
from aggregator.history.export.table import PRICE, TIME, TOTAL_SIZE, Columns, Selection, Table
from aggregator.history.top_levels import top_levels
from book.guards.limits import GuardPolicy
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.spec import ViewSpec
from book.view import View
from feeds.runtime.playback import Input

BATCH_CELLS = 500_000
_LEVEL_FIELDS = (("price", PRICE), ("size", TOTAL_SIZE), ("lps", pa.string()))


@dataclass(slots=True)
class _Top:
    """`cells` are those of its last row, from the number of its book on."""

    view: View
    number: int
    cells: list[Any]


class Books(Table):
    """With an `interval_ns`, each book has a row at each multiple of that while it has prices."""

    def __init__(
        self, sources: Sequence[Input], selection: Selection, depth: int, interval_ns: int
    ) -> None:
        super().__init__(sources, selection, Market(GuardPolicy(enabled=selection.guarded)))
        levels = [
            (f"{side}_{name}_{level}", kind)
            for side in ("bid", "offer")
            for level in range(1, depth + 1)
            for name, kind in _LEVEL_FIELDS
        ]
        head = [("time", TIME), *table.BOOK_FIELDS, ("state", pa.string())]
        self.schema = pa.schema([*head, ("value_date", pa.date32()), *levels])
        self._spec = ViewSpec(depth=depth, lps=selection.feeds or None)
        self._interval_ns = interval_ns
        self._due_ns = 0
        self._width = 3 + len(levels)
        self._tops: dict[MergedBook, _Top | None] = {}
        self._keys: list[BookKey] = []
        self._changed: dict[MergedBook, None] = {}
        self._with_prices: dict[int, _Top] = {}
        self._times: list[int] = []
        self._cells: list[Any] = []

    def start(self, wall_ns: int) -> None:
        self._due_ns = wall_ns
        self.published([book for book in self.market.books.values() if not book.queued], wall_ns)

    def published(self, books: list[MergedBook], wall_ns: int) -> None:
        if self._interval_ns:
            for book in books:
                self._changed[book] = None
        elif self.started:
            for book in books:
                if top := self._read(book):
                    self._times.append(wall_ns)
                    self._cells += top.cells

    def is_full_before(self, wall_ns: int) -> bool:
        while self._interval_ns and len(self._cells) < BATCH_CELLS:
            due_ns = -(-self._due_ns // self._interval_ns) * self._interval_ns
            if due_ns >= wall_ns:
                break
            self._sample(due_ns)
            self._due_ns = due_ns + 1 if self._with_prices else wall_ns
        return len(self._cells) >= BATCH_CELLS

    def take(self) -> Columns:
        times, cells, self._times, self._cells = self._times, self._cells, [], []
        books, states, dates, *levels = (cells[n :: self._width] for n in range(self._width))
        columns = [
            pa.array(times, TIME),
            *table.book_columns(pa.array(books, pa.int32()), self._keys),
            pa.array(states, pa.string()),
            table.dates(pa.array(dates, pa.int32())),
        ]
        for prices, sizes, lps in zip(levels[::3], levels[1::3], levels[2::3], strict=True):
            columns.append(table.decimals(pa.array(prices, pa.int64()), PRICE))
            columns += table.total_sizes(sizes), pa.array(lps, pa.string())
        return columns

    def _sample(self, wall_ns: int) -> None:
        """A book that waits for the guards keeps its last row, as it did for subscribers."""
        for book in [each for each in self._changed if not each.queued]:
            del self._changed[book]
            if top := self._read(book):
                self._with_prices[top.number] = top
        for number, top in sorted(self._with_prices.items()):
            self._times.append(wall_ns)
            self._cells += top.cells
            if top.view.state == "empty":
                del self._with_prices[number]

    def _read(self, book: MergedBook) -> _Top | None:
        """Return a book's top if it has changed."""
        if book not in self._tops:
            top = self._tops[book] = self._new_top(book)
        elif not ((top := self._tops[book]) and top.view.refresh()):
            return None
        if top is None:
            return None
        view = top.view
        cells = [top.number, view.state, view.date, *top_levels(view, self._spec.depth)]
        before, top.cells = top.cells, cells
        return top if cells != before and (before or view.state != "empty") else None

    def _new_top(self, book: MergedBook) -> _Top | None:
        if not self.selection.symbols.passes(book.key):
            return None
        self._keys.append(book.key)
        return _Top(View(book, self._spec), len(self._keys) - 1, [])
