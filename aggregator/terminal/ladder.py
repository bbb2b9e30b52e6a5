"""Draws a `book` message for a terminal."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import zip_longest
from typing import Any

import msgspec
from rich import box
from rich.table import Table
from rich.text import Text

from aggregator import client
from feeds.fix.errors import printable

BookMessage = Mapping[str, Any]
TextRow = Sequence[Any]

_ENTRY_ITEMS = 8
_OPTIONAL = {"symbol", "side", "legs", "via", "inverted", "currency", "reason", "warning"}


def book_message(book: client.Book) -> dict[str, Any]:
    return {
        "type": "book",
        "seq": book.seq,
        "symbol": book.symbol,
        "tenor": book.tenor,
        "book": book.book,
        "view": book.view,
        **({"via": book.via} if book.via else {}),
        **({"inverted": True} if book.inverted else {}),
        "state": book.state,
        **({"reason": book.reason} if book.reason else {}),
        "value_date": book.value_date and book.value_date.isoformat(),
        "recv_ns": book.recv_ns,
        "time_ns": book.time_ns,
        "bids": [_row(row) for row in book.bids],
        "offers": [_row(row) for row in book.offers],
    }


def heading(book: BookMessage) -> str:
    tenor = "" if book["tenor"] == "SP" else f" {book['tenor']}"
    date = f", value {book['value_date']}" if book["value_date"] else ""
    kind = book["book"].replace("_", "-")
    source = source_words(book.get("via"), book.get("inverted", False))
    return _safe(f"{book['symbol']}{tenor}{source} {kind}: {book['state']}{date}")


def source_words(via: str | None, inverted: bool) -> str:
    return f" via {via}" if via else " inverted" if inverted else ""


def plain(value: Any) -> Any:
    """Spell a record as the daemon does: left to itself, a small Decimal takes an exponent."""
    if isinstance(value, msgspec.Struct):
        fields = msgspec.structs.asdict(value).items()
        return {key: plain(item) for key, item in fields if item or key not in _OPTIONAL}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return f"{value:f}" if isinstance(value, Decimal) else value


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


def _row(row: client.Row | client.EntryRow) -> TextRow:
    if isinstance(row, client.EntryRow):
        *items, legs, _ = plain(row)
        return (*items, legs) if legs or row.synthetic else items
    items = [f"{row.price:f}", f"{row.size:f}", row.entries if row.lp is None else row.lp]
    return (*items, True) if row.synthetic else tuple(items)


def _price_places(book: BookMessage) -> int:
    prices = (f"{Decimal(row[0]):f}" for row in (*book["bids"], *book["offers"]))
    return max((len(price.partition(".")[2]) for price in prices), default=0)


def _cells(row: TextRow | None, places: int) -> list[Text]:
    if row is None:
        return [Text()] * 3
    cells = (f"{Decimal(row[0]):.{places}f}", f"{Decimal(row[1]):,f}", _safe(_source(row)))
    return [Text(cell) for cell in cells]


def _source(row: TextRow) -> str:
    """A star marks a synthetic row."""
    if len(row) < _ENTRY_ITEMS:
        return f"{row[2]}{'*' if len(row) > 3 else ''}"
    _, _, lp, entry_id, quote_id, min_size, _, _, *legs = row
    star = "*" if legs and len(legs[0]) != 1 else ""
    least = f"min {Decimal(min_size):,f}" if Decimal(min_size) else ""
    return " ".join(filter(None, (f"{lp}{star}", entry_id, quote_id, least)))


def _safe(text: str) -> str:
    return printable(text.encode())
