"""The writing half of a subscriber's connection. It never waits, and never queues old prices."""

import asyncio
import logging

from aggregator.channels.numbers import WireMessage
from aggregator.channels.topic import Topic
from aggregator.core.node import Node, SubscriberConnection
from aggregator.endpoints.listeners import UNSENT_IN_PROCESS, keep_buffers_short, peer_name
from aggregator.endpoints.subscribe.wires import Wire
from feeds.runtime.transports import close_soon

log = logging.getLogger("fxagg.subscribers")


class SubscriberWriter(SubscriberConnection):
    """While it is `behind`, it only notes which channels changed, and later sends each one whole.

    `quiet` counts the sweeps since the last write, which saves reading a clock at each one.
    """

    def __init__(self, node: Node, transport: asyncio.Transport, wire: Wire) -> None:
        self.node = node
        self.transport = transport
        self.wire = wire
        self.peer = peer_name(transport)
        self.behind = False
        self.quiet = 0
        self._unflushed = node.hub.unflushed
        self._outbox: list[bytes] = []
        self._missed: dict[Topic, None] = {}
        self._paused = False
        self._stall_timer: asyncio.TimerHandle | None = None
        keep_buffers_short(transport)

    def __str__(self) -> str:
        return f"{self.endpoint} subscriber {self.peer}{f' ({self.client})' if self.client else ''}"

    def count(self, event: str) -> None:
        self.node.counts[self.endpoint, event] += 1

    def on_book(self, channel: Topic) -> None:
        if not self.behind:
            self.queue(channel.encoded(self.wire.change))
        elif channel in self._missed:
            self.count("conflated")
        else:
            self._missed[channel] = None

    def queue(self, data: bytes) -> None:
        if not self._outbox:
            self._unflushed.append(self)
        self._outbox.append(data)

    def flush(self) -> None:
        data = b"".join(self._outbox)
        self._outbox.clear()
        self.write(data)

    def write(self, data: bytes) -> None:
        self.quiet = 0
        if not self.transport.is_closing():
            self.transport.write(data)

    def say(self, message: WireMessage) -> None:
        self.write(self.wire.pack(message))

    def drop(self, reason: str) -> None:
        log.warning("%s dropped: %s", self, reason)
        self.count("dropped")
        close_soon(self.transport)

    def forget(self, channel: Topic) -> None:
        self._missed.pop(channel, None)

    def pause_writing(self) -> None:
        self.behind = self._paused = True
        self._watch_for_stall()

    def resume_writing(self) -> None:
        self._paused = False
        self._stop_watching()
        # This can be called from inside a write, and so from inside a channel's loop.
        asyncio.get_running_loop().call_soon(self._catch_up)

    def on_caught_up(self) -> None:
        """Everything that was missed has been written."""

    def _catch_up(self) -> None:
        self.node.hub.publish_now()  # after a pause, this can be the first thing to run
        # A little at a time, oldest first: each book is encoded only when there is room for it.
        while self._missed and not self._paused:
            batch = bytearray()
            while self._missed and len(batch) < UNSENT_IN_PROCESS:
                channel = next(iter(self._missed))
                del self._missed[channel]
                batch += channel.encoded(self.wire.whole)
            self.write(bytes(batch))
        if self.behind and not self._paused:
            self.behind = False
            self.on_caught_up()

    def _watch_for_stall(self) -> None:
        self._stop_watching()
        wait = self.node.config.server.stall_timeout_ms / 1000
        unsent = self.transport.get_write_buffer_size()
        self._stall_timer = asyncio.get_running_loop().call_later(wait, self._on_stall, unsent)

    def _stop_watching(self) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()

    def _on_stall(self, unsent_before: int) -> None:
        if self.transport.get_write_buffer_size() < unsent_before:
            self._watch_for_stall()
            return
        limit = self.node.config.server.stall_timeout_ms
        log.warning("%s dropped: it read nothing for server.stall_timeout_ms (%d)", self, limit)
        self.count("dropped")
        self.transport.abort()
