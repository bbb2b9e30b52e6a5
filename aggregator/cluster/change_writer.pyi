from collections import Counter
from collections.abc import Callable

from book.stream import Stream

MAX_STREAM_ENTRIES: int

class Audience:
    def __init__(self, subject: str) -> None: ...

class SentPair:
    audiences: list[Audience]
    def __init__(self, token: str) -> None: ...
    @property
    def seq(self) -> int: ...
    @property
    def streams(self) -> int: ...

class ChangeWriter:
    audiences: list[Audience]
    def __init__(
        self,
        process: str,
        counts: Counter[str],
        interval_ns: int,
        wake: Callable[[ChangeWriter], None],
        on_too_big: Callable[[str, Stream], None],
    ) -> None: ...
    def due_ns(self) -> int: ...
    def take(self, now_ns: int, max_payload: int) -> list[tuple[str, bytes]]: ...
    def messages(
        self, subject: str, batch: bytes, now_ns: int, max_payload: int
    ) -> list[tuple[str, bytes]]: ...

class SentStream:
    def __init__(
        self,
        writer: ChangeWriter,
        pair: SentPair,
        feed: str,
        stream: Stream,
        on_health: Callable[[], None] | None = None,
    ) -> None: ...
    @property
    def stream(self) -> Stream: ...
    @property
    def feed(self) -> str: ...
    def on_ages(self) -> None: ...
    def image(self, now_ns: int) -> bytes: ...
