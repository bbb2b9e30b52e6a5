from collections.abc import Callable

from book.records import Instant
from feeds.feed import Feed
from feeds.runtime.turn import TurnMeter

LARGE_READ_BYTES: int

class Downstream:
    def __call__(self, now: Instant) -> None: ...

class Intake:
    def __init__(self, publish: Callable[[Instant], None], turn: TurnMeter) -> None: ...
    def open_to(self, feed: Feed | None) -> None: ...
    def data_received(self, data: bytes) -> None: ...
