"""What a view shows of a book."""

from collections.abc import Set

import msgspec

from book.instrument import BookKind


class ViewSpec(msgspec.Struct, frozen=True, gc=False):
    """Depth and size 0 are everything. In `lps`, a feed's name stands for all of its LPs."""

    aggregated: bool = False
    depth: int = 0
    size: int = 0
    lps: frozenset[str] | None = None
    uncross: bool = False
    anonymous: bool = False

    def check(self, kind: BookKind) -> None:
        """Raise ValueError if this view of that kind of book would mislead."""
        if self.depth < 0 or self.size < 0:
            raise ValueError("depth and size cannot be negative")
        if kind == "single_ticket" and self.aggregated:
            raise ValueError('single-ticket prices are never added up; use view "by_lp"')
        if kind == "sweepable" and self.depth and self.size:
            raise ValueError("a sweepable view takes depth or size, not both")


def covers(lps: Set[str] | None, lp: str) -> bool:
    """Say whether a set of LP and feed names takes in an LP. None takes in all."""
    return lps is None or lp in lps or lp.partition(":")[0] in lps


def common_lps(a: frozenset[str] | None, b: frozenset[str] | None) -> frozenset[str] | None:
    """Return the names that cover just the LPs that both sets cover."""
    if a is None or b is None:
        return b if a is None else a
    return frozenset(lp for lp in a | b if covers(a, lp) and covers(b, lp))
