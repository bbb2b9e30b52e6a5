"""The writing side of a client's socket."""

import asyncio
from collections.abc import Callable

from aggregator.core.node import Node
from aggregator.endpoints.backpressure import Backpressure
from feeds.runtime.transports import close_soon

MAX_BYTES_WHILE_BEHIND = 1 << 20


class FixWriter(Backpressure):
    """A session's transport. While it is `behind`, write only replies and heartbeats."""

    endpoint = "fix"

    def __init__(
        self, node: Node, transport: asyncio.Transport, on_abort: Callable[[str], None]
    ) -> None:
        super().__init__(node, transport)
        self._on_abort = on_abort
        self._written_behind = 0

    def write(self, data: bytes) -> None:
        self._written_behind += len(data) * self.behind
        if self._written_behind > MAX_BYTES_WHILE_BEHIND:
            self.drop("it asks for more than it reads")
        else:
            self.queue(data)

    def close(self) -> None:
        self.flush()
        close_soon(self.transport)

    def abort(self, reason: str) -> None:
        if not self.transport.is_closing():
            self._on_abort(reason)
        self.transport.abort()

    def resume_writing(self) -> None:
        self._written_behind = 0
        super().resume_writing()
