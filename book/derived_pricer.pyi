from collections.abc import Iterable

from book.derived import DerivedBook
from book.merged import MergedBook
from book.pricer import AmountPricer
from book.spec import ViewSpec

class DerivedPricer(AmountPricer):
    def __init__(
        self,
        book: MergedBook,
        amounts: Iterable[int],
        spec: ViewSpec,
        derived: DerivedBook,
        *,
        legs: bool,
        in_term: bool = False,
    ) -> None: ...
