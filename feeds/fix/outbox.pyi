from collections.abc import Callable, Iterable

from book.records import Instant
from feeds.fix.message import TagValue
from feeds.fix.settings import SessionSettings

class Outbox:
    next_seq: int
    last_sent_ns: int
    tap: Callable[[bytes, Instant], None] | None
    def __init__(
        self, settings: SessionSettings, write: Callable[[bytes], None], next_seq: int = 1
    ) -> None: ...
    def send(self, msg_type: bytes, fields: Iterable[TagValue] | bytes, now: Instant) -> int: ...
    def length_with(self, body: bytes) -> int: ...
    def fill_gap(self, first: int, new_seq: int, now: Instant) -> None: ...
