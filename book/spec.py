"""What a view shows of a book.

Single-ticket depth counts the entries of each distinct size, so depth 1 is the best 1m price, the
best 5m price, and so on. EBS Direct counts it "at each LP Level" without defining that, and its
text on MDEntrySize(271) speaks of volume levels.

`uncross` compares only the view's own LPs, before depth or size apply. Any update makes an entry
the newer one, as does a snapshot that repeats it.
"""

from collections.abc import Set

import msgspec

from book.instrument import BookKind
from book.lp import Lp

_MAX_REMEMBERED = 16
_feeds_by_identity: dict[int, tuple[frozenset[str], frozenset[str]]] = {}


class ViewSpec(msgspec.Struct, frozen=True, gc=False):
    """Depth and size 0 are everything. `lps` and `exclude` are those of an LpSet.

    With `entries`, each row of a by-LP view also says which quote it is. A view's value date
    and time are those of the whole book, unless it `hides_other_lps`.
    """

    aggregated: bool = False
    depth: int = 0
    size: int = 0
    lps: frozenset[str] | None = None
    uncross: bool = False
    anonymous: bool = False
    exclude: frozenset[str] = frozenset()
    entries: bool = False
    hides_other_lps: bool = False

    @property
    def lp_set(self) -> "LpSet":
        return LpSet(self.lps, self.exclude)

    def within(self, other: "LpSet") -> "ViewSpec":
        """Return this view, of only those of its LPs that are in a set."""
        both = self.lp_set & other
        return msgspec.structs.replace(self, lps=both.lps, exclude=both.exclude)

    def check(self, kind: BookKind) -> None:
        """Raise ValueError if this view of that kind of book would mislead."""
        if self.depth < 0 or self.size < 0:
            raise ValueError("depth and size cannot be negative")
        if self.aggregated and self.entries:
            raise ValueError("an aggregated row is no entry")
        if kind == "single_ticket" and self.aggregated:
            raise ValueError('single-ticket prices are never added up; use view "by_lp"')
        if kind == "sweepable" and self.depth and self.size:
            raise ValueError("a sweepable view takes depth or size, not both")


class LpSet(msgspec.Struct, frozen=True, gc=False):
    """The LPs in `lps`, or with None all, less any that might be one in `exclude`.

    In both, a feed's name stands for all of its LPs.
    """

    lps: frozenset[str] | None = None
    exclude: frozenset[str] = frozenset()

    @property
    def is_all(self) -> bool:
        return self.lps is None and not self.exclude

    def has(self, lp: str) -> bool:
        return covers(self.lps, lp) and not (self.exclude and Lp(lp).might_be(self.exclude))

    def has_some_of(self, feed: str) -> bool:
        is_named = self.lps is None or feed in self.lps or feed in feeds_of(self.lps)
        return is_named and feed not in self.exclude and ":" not in feed

    def may_have(self, name: str) -> bool:
        """Say whether any of its entries could be from an LP or a feed."""
        return self.has(name) or self.has(name.partition(":")[0]) or self.has_some_of(name)

    def has_all_of(self, feed: str) -> bool:
        return covers(self.lps, feed) and feed not in feeds_of(self.exclude)

    def __and__(self, other: "LpSet") -> "LpSet":
        if other.is_all:
            return self
        return LpSet(common_lps(self.lps, other.lps), self.exclude | other.exclude)


def feeds_of(names: frozenset[str]) -> frozenset[str]:
    """A request can name thousands, and is asked about feed after feed."""
    # By identity, since telling that two such sets are equal costs as much as the answer.
    if id(names) not in _feeds_by_identity:
        if len(_feeds_by_identity) >= _MAX_REMEMBERED:
            _feeds_by_identity.clear()
        _feeds_by_identity[id(names)] = names, frozenset(each.partition(":")[0] for each in names)
    return _feeds_by_identity[id(names)][1]


def covers(lps: Set[str] | None, lp: str) -> bool:
    """Say whether a set of LP and feed names takes in an LP. None takes in all."""
    return lps is None or lp in lps or lp.partition(":")[0] in lps


def common_lps(a: frozenset[str] | None, b: frozenset[str] | None) -> frozenset[str] | None:
    """Return the names that cover just the LPs that both sets cover."""
    if a is None or b is None:
        return b if a is None else a
    return frozenset(lp for lp in a | b if covers(a, lp) and covers(b, lp))
