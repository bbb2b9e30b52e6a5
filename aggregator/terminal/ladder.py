"""Draws a `book` message for a terminal."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import zip_longest
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from aggregator import client
from feeds.fix.errors import printable

BookMessage = Mapping[str, Any]
TextRow = Sequence[Any]


def book_message(book: client.Book) -> dict[str, Any]:
    return {
        "type": "book",
        "seq": book.seq,
        "symbol": book.symbol,
        "tenor": book.tenor,
        "book": book.book,
        "view": book.view,
        "state": book.state,
        **({"reason": book.reason} if book.reason else {}),
        "value_date": book.value_date and book.value_date.isoformat(),
        "recv_ns": book.recv_ns,
        "bids": [_row(row) for row in book.bids],
        "offers": [_row(row) for row in book.offers],
    }


def heading(book: BookMessage) -> str:
    tenor = "" if book["tenor"] == "SP" else f" {book['tenor']}"
    date = f", value {book['value_date']}" if book["value_date"] else ""
    kind = book["book"].replace("_", "-")
    return _safe(f"{book['symbol']}{tenor} {kind}: {book['state']}{date}")


def ladder(book: BookMessage) -> Table:
    """Bids and offers side by side, best first."""
    source = "entries" if book["view"] == "aggregated" else "LP"
    table = Table(title=Text(heading(book)), title_justify="left", box=box.SIMPLE_HEAD)
    for name in (source, "size", "bid"):
        table.add_column(name, justify="right", style="green" if name == "bid" else None)
    table.add_column("offer", justify="right", style="red")
    table.add_column("size", justify="right")
    table.add_column(source)
    places = _price_places(book)
    for bid, offer in zip_longest(book["bids"], book["offers"]):
        table.add_row(*reversed(_cells(bid, places)), *_cells(offer, places))
    return table


def top_line(book: BookMessage) -> str:
    """The best bid and offer on one line, for when there is no terminal to draw on."""
    places = _price_places(book)
    sides = (
        f"{name} {Decimal(rows[0][0]):.{places}f} x {Decimal(rows[0][1]):,f}"
        if rows
        else f"no {name}"
        for name, rows in (("bid", book["bids"]), ("offer", book["offers"]))
    )
    return "  ".join((heading(book), *sides))


def _row(row: client.Row) -> tuple[str, str, int | str]:
    return f"{row.price:f}", f"{row.size:f}", row.entries if row.lp is None else row.lp


def _price_places(book: BookMessage) -> int:
    prices = (f"{Decimal(row[0]):f}" for row in (*book["bids"], *book["offers"]))
    return max((len(price.partition(".")[2]) for price in prices), default=0)


def _cells(row: TextRow | None, places: int) -> list[Text]:
    if row is None:
        return [Text()] * 3
    cells = (f"{Decimal(row[0]):.{places}f}", f"{Decimal(row[1]):,f}", _safe(str(row[2])))
    return [Text(cell) for cell in cells]


def _safe(text: str) -> str:
    return printable(text.encode())
