"""The writing side of a client's socket: batches messages, and never waits on the reader."""

import asyncio
from collections.abc import Callable

from aggregator.core.node import Node
from aggregator.endpoints.listeners import keep_buffers_short
from feeds.runtime.transports import close_soon

BATCH_BYTES = 16 * 1024
MAX_BYTES_WHILE_BEHIND = 1 << 20


class FixWriter:
    """A session's transport. While it is `behind`, write only replies and heartbeats."""

    def __init__(
        self, node: Node, transport: asyncio.Transport, on_abort: Callable[[str], None]
    ) -> None:
        self.behind = False
        self._node = node
        self._transport = transport
        self._on_abort = on_abort
        self._batch = bytearray()
        self._written_behind = 0
        self._stall: asyncio.TimerHandle | None = None
        keep_buffers_short(transport)

    def write(self, data: bytes) -> None:
        self._batch += data
        if len(self._batch) >= BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        # The transport may keep what it is given, so the batch is never used again.
        batch, self._batch = self._batch, bytearray()
        if not batch or self._transport.is_closing():
            return
        self._written_behind += len(batch) * self.behind
        if self._written_behind > MAX_BYTES_WHILE_BEHIND:
            self._drop("it asks for more than it reads")
        else:
            self._transport.write(batch)

    def close(self) -> None:
        self.flush()
        close_soon(self._transport)

    def abort(self, reason: str) -> None:
        if not self._transport.is_closing():
            self._on_abort(reason)
        self._transport.abort()

    def fall_behind(self) -> None:
        self.behind = True
        wait = self._node.config.server.stall_timeout_ms / 1000
        reason = "it stayed behind for server.stall_timeout_ms"
        self._stall = asyncio.get_running_loop().call_later(wait, self._drop, reason)

    def catch_up(self) -> None:
        self.behind = False
        self._written_behind = 0
        if self._stall:
            self._stall.cancel()

    def _drop(self, reason: str) -> None:
        if not self._transport.is_closing():
            self._node.counts["fix", "dropped"] += 1
        self.abort(f"dropped: {reason}")
