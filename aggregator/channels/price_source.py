"""The books that a plan reads, and the views and pricers that read them."""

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


class Plan(msgspec.Struct, frozen=True):
    """What a request comes to now. With no `derivation` it reads the pair's own book.

    One for a pool that a reload took away has `no_pool`, and no LPs.
    """

    spec: ViewSpec
    derivation: Derivation | None = None
    no_pool: bool = False


class PriceSource:
    """`book_of` gives a real book, and `explain` says why one has no price for a spec."""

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
        if self._explain is None:
            return ""
        if self.plan.no_pool:
            return "no_pool"
        _, derived = self._read(self._key, self.plan.derivation)
        if derived and derived.dates_differ_now():
            return "value_dates_differ"
        reasons = [self._explain(book, self.plan.spec) for book in self.books([self._key.kind])]
        # A merged cross need not have every one of its books.
        return min(filter(None, reasons), key="no_feed".__eq__, default="no_prices")

    def _read(
        self, key: BookKey, derivation: Derivation | None
    ) -> tuple[MergedBook, DerivedBook | None]:
        if derivation is None:
            return self._book_of(key), None
        return MergedBook(key, []), DerivedBook(key, derivation, self.plan.spec, self._book_of)
