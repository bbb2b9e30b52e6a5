from collections.abc import Callable

from book.derivation import Derivation
from book.instrument import BookKey
from book.merged import MergedBook
from book.spec import ViewSpec

class DerivedBook:
    def __init__(
        self,
        key: BookKey,
        derivation: Derivation,
        spec: ViewSpec,
        book_of: Callable[[BookKey], MergedBook],
    ) -> None: ...
    def date_now(self) -> int: ...
    def dates_differ_now(self) -> bool: ...
