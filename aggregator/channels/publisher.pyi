from collections.abc import Callable

from aggregator.channels.dispatcher import Dispatcher
from book.market import Market
from book.merged import MergedBook
from book.records import Instant
from feeds.transport.intake import Downstream

LATENCY_BOUNDS_NS: list[int]

class Pulse:
    overdue_ns: int

class Publisher(Downstream):
    market: Market
    pauses: Pulse
    observers: list[Callable[[list[MergedBook], Instant], None]]
    latency_counts: list[int]
    latency_sum_ns: int
    def __init__(
        self, market: Market, pauses: Pulse, dispatcher: Dispatcher, sliced: bool
    ) -> None: ...
    @property
    def dispatcher(self) -> Dispatcher: ...
    def publish(self, now: Instant) -> None: ...
