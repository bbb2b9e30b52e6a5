"""The two ways in which a message spells prices and sizes."""

from collections.abc import Callable
from typing import Any, NamedTuple

from book.fixed import format_price, format_size

Message = dict[str, Any]


class Numbers(NamedTuple):
    price: Callable[[int], int | str]
    size: Callable[[int], int | str]


def _scaled_size(size: int) -> int | str:
    # Sums never wrap, so a level's total can pass what a reader's int64 holds.
    return size if size < 2**63 else str(size)


DECIMAL = Numbers(format_price, format_size)
SCALED = Numbers(int, _scaled_size)
