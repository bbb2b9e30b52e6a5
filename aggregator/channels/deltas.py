"""A channel that sends only the prices at which its view changed."""

from collections.abc import Callable

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.dispatcher import Dispatcher
from aggregator.channels.encoding import Form
from aggregator.channels.numbers import NumberFormat, ScaledRow, WireMessage
from book.merged import MergedBook

Levels = dict[int, list[ScaledRow]]


class DeltaChannel(Channel):
    def __init__(
        self,
        number: int,
        key: ChannelKey,
        book: MergedBook,
        flush: Callable[[], None],
        dispatcher: Dispatcher | None = None,
    ) -> None:
        super().__init__(number, key, book, flush, dispatcher)
        self.send_deltas()

    def change(self, numbers: NumberFormat) -> WireMessage:
        return self._respelled(self.encode(Form.MSGPACK_BARE, change=True), numbers)
