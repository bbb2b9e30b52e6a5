"""Keeps a subscriber's socket from holding anyone up, whether it speaks TCP, WebSocket or FIX.

The `Outlet` conflates. This tells it when the socket is full, drops a peer that has stopped
reading, and lets go of a connection's subscriptions without a long turn.
"""

import asyncio
from collections.abc import Callable, Mapping
from time import monotonic_ns
from typing import Any

from aggregator.channels.outlet import Outlet
from aggregator.core.node import Node
from aggregator.endpoints.listeners import keep_buffers_short

ITEMS_A_STEP = 50
STEP_NS = 1_000_000


class Backpressure(Outlet):
    endpoint = ""

    def __init__(self, node: Node, transport: asyncio.Transport) -> None:
        super().__init__(node.hub.dispatcher, transport)
        self.node = node
        self._stall_timer: asyncio.TimerHandle | None = None
        keep_buffers_short(transport)

    def count(self, event: str, times: int = 1) -> None:
        self.node.counts[self.endpoint, event] += times

    def abort(self, reason: str) -> None:
        """Close the connection at once, and say why in the log."""
        raise NotImplementedError

    def drop(self, reason: str) -> None:
        if not self.transport.is_closing():
            self.count("dropped")
        self.abort(f"dropped: {reason}")

    def on_failure(self) -> None:
        self.drop("an internal error; see the daemon's log")

    def pause_writing(self) -> None:
        self.behind = True
        self._watch_for_stall()

    def resume_writing(self) -> None:
        self._stop_watching()
        self.resume()

    def wind_up(self, held: Mapping[Any, object], let_go: Callable[[Any], object]) -> None:
        """Send no more books, and `let_go` of each key: the first few now, and the rest in turn."""
        self.forgive()
        self._stop_watching()
        left = list(held)

        def step() -> bool:
            # A deep channel with legs takes long to free.
            deadline_ns = monotonic_ns() + STEP_NS
            for _ in range(min(len(left), ITEMS_A_STEP)):
                let_go(left.pop())
                if monotonic_ns() >= deadline_ns:
                    break
            return bool(left)

        if step():
            self.dispatcher.add(self.budget, step)

    def _watch_for_stall(self) -> None:
        self._stop_watching()
        wait = self.node.config.server.stall_timeout_ms / 1000
        unsent = self.transport.get_write_buffer_size()
        self._stall_timer = asyncio.get_running_loop().call_later(wait, self._on_stall, unsent)

    def _stop_watching(self) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()

    def _on_stall(self, unsent_before: int) -> None:
        if self.transport.get_write_buffer_size() < unsent_before or self.dispatcher.lockstep:
            self._watch_for_stall()
        else:
            limit = self.node.config.server.stall_timeout_ms
            self.drop(f"it read nothing for server.stall_timeout_ms ({limit})")
