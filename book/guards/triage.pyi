from collections.abc import Callable

from book.merged import MergedBook
from book.records import Instant

class Triage:
    due_wall_ns: int
    lapse_ns: int
    skew_ns: int
    review_listeners: list[Callable[[list[MergedBook], Instant], None]]
    def __init__(self, replayed: bool) -> None: ...
    @property
    def queue(self) -> list[MergedBook]: ...
    def take_changed(
        self, now: Instant, has_time: Callable[[], bool] | None = None
    ) -> list[MergedBook]: ...
    def judge(self, book: MergedBook, now: Instant) -> None: ...
