"""Writes a CSV row each time that the top of a book changes.

That is when its state, value date, or best price, size or LPs change. A sweepable size is the total
at the best price, and a single-ticket row has the best entry alone. LPs are joined by `;`, and an
empty side has empty cells.
"""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from aggregator.history.symbols import SymbolFilter
from book.fixed import format_price, format_size
from book.instrument import BookKey, iso_date
from book.merged import MergedBook
from book.records import SIDES
from book.spec import ViewSpec
from book.view import View
from feeds.runtime.playback import iso_time

COLUMNS = (
    *("time", "symbol", "tenor", "book", "state", "value_date"),
    *("bid", "bid_size", "bid_lps", "offer", "offer_size", "offer_lps"),
)
_EMPTY = ("empty", *[""] * 7)


def is_top_of_book(path: Path) -> bool:
    header = ",".join(COLUMNS).encode()
    with path.open("rb") as file:
        return file.read(len(header)) == header


class TopOfBook:
    def __init__(self, file: TextIO, symbols: SymbolFilter | None = None) -> None:
        self._symbols = symbols
        self._write = csv.writer(file, lineterminator="\n").writerow
        self._shown: dict[BookKey, tuple[View, tuple[str, ...]]] = {}
        self._write(COLUMNS)

    def note(self, books: Iterable[MergedBook], wall_ns: int) -> None:
        for book in books:
            key = book.key
            if self._symbols and not self._symbols.passes(key):
                continue
            known = self._shown.pop(key, None)
            view, before = known or (View(book, ViewSpec(depth=1)), _EMPTY)
            view.refresh()
            sides = (cell for side in SIDES for cell in _best(view, side))
            top = (view.state, iso_date(view.date) or "", *sides)
            if top != before:
                self._write((iso_time(wall_ns), _as_text(key.symbol), key.tenor, key.kind, *top))
            if top != _EMPTY:
                self._shown[key] = view, top


def _best(view: View, side: int) -> tuple[str, str, str]:
    rows = view.rows(side)
    if not rows:
        return "", "", ""
    # Single-ticket prices are never added up.
    rows = rows[:1] if view.book.single_ticket else rows
    lps = ";".join(dict.fromkeys(str(lp) for _, _, lp in rows))
    return format_price(rows[0][0]), format_size(sum(row[1] for row in rows)), _as_text(lps)


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a peer's name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
