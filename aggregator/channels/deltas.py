"""A channel that sends only the prices at which its view changed."""

from collections.abc import Callable

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.dispatcher import Dispatcher
from aggregator.channels.numbers import NumberFormat, ScaledRow, WireMessage
from aggregator.channels.price_source import PriceSource
from book.merged import MergedBook

Levels = dict[int, list[ScaledRow]]


class DeltaChannel(Channel):
    def __init__(
        self,
        number: int,
        key: ChannelKey,
        book: MergedBook | None,
        flush: Callable[[], None],
        dispatcher: Dispatcher | None = None,
        source: PriceSource | None = None,
    ) -> None:
        super().__init__(number, key, book, flush, dispatcher, source)
        self.send_deltas()

    def change(self, numbers: NumberFormat) -> WireMessage:
        return self._as_message(numbers, change=True)
