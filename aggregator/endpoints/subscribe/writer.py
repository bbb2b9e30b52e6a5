"""The writing half of a subscriber's connection."""

import asyncio
import logging
from collections.abc import Mapping

from aggregator.channels.outlet import CallbackReader
from aggregator.channels.topic import Topic
from aggregator.core.node import Node, SubscriberConnection
from aggregator.endpoints.backpressure import Backpressure
from aggregator.endpoints.listeners import peer_name
from aggregator.endpoints.subscribe.wires import Wire

log = logging.getLogger("fxagg.subscribers")


class SubscriberWriter(Backpressure, SubscriberConnection):
    """`quiet` counts the sweeps since the last write.

    A session gives each of its channels a reader. `on_book` and `forget` are for a channel that the
    writer has joined as any other subscriber does.
    """

    def __init__(self, node: Node, transport: asyncio.Transport, wire: Wire) -> None:
        super().__init__(node, transport)
        self.wire = wire
        self.peer = peer_name(transport)
        self._missed: dict[Topic, CallbackReader] = {}

    def __str__(self) -> str:
        return f"{self.endpoint} subscriber {self.peer}{f' ({self.client})' if self.client else ''}"

    def on_book(self, channel: Topic) -> None:
        def send_whole() -> None:
            del self._missed[channel]
            self.queue(channel.encoded(self.wire.whole))

        if channel in self._missed:
            self.count("conflated")
        elif self.behind:
            self._missed[channel] = CallbackReader(self, send_whole)
            self.owe(self._missed[channel])
        else:
            self.queue(channel.encoded(self.wire.change))

    def forget(self, channel: Topic) -> None:
        if reader := self._missed.pop(channel, None):
            reader.end()

    def write(self, data: bytes) -> None:
        self.send(data)

    def say(self, message: Mapping[str, object]) -> None:
        self.send(self.wire.pack(message))

    def abort(self, reason: str) -> None:
        log.warning("%s %s", self, reason)
        self.transport.abort()

    def resume_writing(self) -> None:
        super().resume_writing()
        self.owe(CallbackReader(self, self.on_caught_up))

    def on_caught_up(self) -> None:
        """Everything that was missed has been written."""
