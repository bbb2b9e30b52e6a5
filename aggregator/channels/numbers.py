"""The two ways in which a message spells prices and sizes."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from book.fixed import format_price, format_size

WireMessage = dict[str, Any]
ScaledRow = tuple[int, int, int | str]

_PAST_INT64 = 2**63


class NumberFormat(NamedTuple):
    price: Callable[[int], int | str]
    size: Callable[[int], int | str]
    rows: Callable[[Iterable[ScaledRow]], list[Any]]


def _decimal_rows(rows: Iterable[ScaledRow]) -> list[Any]:
    return [(format_price(price), format_size(size), source) for price, size, source in rows]


def _scaled_rows(rows: Iterable[ScaledRow]) -> list[Any]:
    # Sums never wrap, so a level's total can pass what a reader's int64 holds.
    return [row if row[1] < _PAST_INT64 else (row[0], str(row[1]), row[2]) for row in rows]


DECIMAL = NumberFormat(format_price, format_size, _decimal_rows)
SCALED = NumberFormat(int, int, _scaled_rows)
