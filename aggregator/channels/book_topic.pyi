from collections.abc import Callable
from typing import Any

from aggregator.channels.book_encoder import BookEncoder
from aggregator.channels.dispatcher import Dispatcher
from aggregator.channels.encoding import Form
from aggregator.channels.topic import Topic
from book.merged import MergedBook
from book.records import Instant
from book.view import View

class BookTopic(Topic):
    key: Any
    def __init__(
        self,
        number: int,
        key: Any,
        books: tuple[MergedBook, ...],
        encoder: BookEncoder,
        dispatcher: Dispatcher,
        explain: Callable[[], str] | None = None,
    ) -> None: ...
    @property
    def books(self) -> tuple[MergedBook, ...]: ...
    @property
    def view(self) -> View: ...
    def send_deltas(self) -> None: ...
    def encode(self, form: Form, change: bool = False) -> bytes: ...
    def on_change(self, withdrew: bool, now: Instant, alone: bool = False) -> bool: ...
    def join_books(self) -> None: ...
    @property
    def reason(self) -> str: ...
    def read_from(
        self, books: tuple[MergedBook, ...], encoder: BookEncoder, explain: Callable[[], str]
    ) -> None: ...
    def revise(self) -> None: ...
    def close(self) -> None: ...
