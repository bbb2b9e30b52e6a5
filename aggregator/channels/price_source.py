"""The books that a plan reads, and the views and pricers that read them.

A sweep of a merged cross takes a direct price first on a tie. If a minimum size gets in its way, it
is the best of the merged sweep, the direct prices alone and the cross alone.

A cross with one undated leg has the other leg's date, or none if that leg settles a day early.
"""

from collections.abc import Callable, Iterable, Sequence

import msgspec
from msgspec.structs import replace

from book.derivation import Derivation, QuotedPair
from book.derived import DerivedBook
from book.derived_pricer import DerivedPricer
from book.instrument import BookKey, BookKind
from book.merged import MergedBook
from book.pricer import AmountPricer
from book.spec import ViewSpec
from book.view import View


class Plan(msgspec.Struct, frozen=True, gc=False):
    """What a request comes to now. With no `derivation` it reads the pair's own book.

    One for a pool that a reload took away has `no_pool`, and no LPs. Where the kill switch
    has LPs off for a derived pair, `spec` excludes them, and `if_enabled` does not.
    """

    spec: ViewSpec
    derivation: Derivation | None = None
    no_pool: bool = False
    if_enabled: ViewSpec | None = None


class PriceSource:
    """`book_of` gives a real book, and `explain` says why one has no price for a spec."""

    __slots__ = ("_book_of", "_explain", "_key", "plan")

    def __init__(
        self,
        key: BookKey,
        plan: Plan,
        book_of: Callable[[BookKey], MergedBook],
        explain: Callable[[MergedBook, ViewSpec], str] | None = None,
    ) -> None:
        self.plan = plan
        self._key = key
        self._book_of = book_of
        self._explain = explain

    @classmethod
    def of_books(cls, spec: ViewSpec, *books: MergedBook) -> "PriceSource":
        by_kind = {book.key.kind: book for book in books}
        return cls(books[0].key, Plan(spec), lambda key: by_kind[key.kind])

    def books(self, kinds: Iterable[BookKind]) -> tuple[MergedBook, ...]:
        derivation = self.plan.derivation
        keys = [replace(self._key, kind=kind) for kind in kinds]
        if derivation:
            keys = [real for key in keys for real in derivation.keys(key)]
        return tuple(map(self._book_of, keys))

    def view(self, reusing: View | None = None) -> View:
        """A view that is reused keeps its rows until it is next refreshed."""
        book, derived = self._read(self._key, self.plan.derivation)
        if reusing is None:
            return View(book, self.plan.spec, derived)
        reusing.read_from(book, self.plan.spec, derived)
        return reusing

    def pricer(
        self, kind: BookKind, amounts: Sequence[int], *, legs: bool, in_term: bool
    ) -> AmountPricer:
        derivation, spec = self.plan.derivation, self.plan.spec
        if in_term and not derivation:
            derivation = Derivation(QuotedPair(self._key.symbol))
        book, derived = self._read(replace(self._key, kind=kind), derivation)
        if derived is None:
            return AmountPricer(book, amounts, spec, legs=legs)
        return DerivedPricer(book, amounts, spec, derived, legs=legs, in_term=in_term)

    def labels(self) -> tuple[str, bool]:
        """Return the `via` and `inverted` of its messages."""
        derivation = self.plan.derivation
        return (derivation.via, derivation.inverted) if derivation else ("", False)

    def why_empty(self) -> str:
        return (self._why_empty(self._key) or "no_prices") if self._explain else ""

    def why_no_sweeps(self) -> str:
        """As `why_empty`, for amounts, which can also be priced from single tickets."""
        if (reason := self.why_empty()) != "no_feed":
            return reason
        return self._why_empty(replace(self._key, kind="single_ticket")) or "single_ticket_only"

    def _why_empty(self, key: BookKey) -> str:
        """Return nothing if each of the real books has a price."""
        assert self._explain
        plan, books = self.plan, self.books([key.kind])
        if plan.no_pool:
            return "no_pool"
        _, derived = self._read(key, plan.derivation)
        if derived and derived.dates_differ_now():
            return "value_dates_differ"
        reasons = [self._explain(book, plan.spec) for book in books]
        for book, reason in zip(books, reasons, strict=True):
            if reason and plan.if_enabled and not self._explain(book, plan.if_enabled):
                return "disabled"
        # A merged cross need not have every one of its books.
        return min(filter(None, reasons), key="no_feed".__eq__, default="")

    def _read(
        self, key: BookKey, derivation: Derivation | None
    ) -> tuple[MergedBook, DerivedBook | None]:
        if derivation is None:
            return self._book_of(key), None
        return MergedBook(key, []), DerivedBook(key, derivation, self.plan.spec, self._book_of)
