"""Stands between an HTTP socket and aiohttp, which has no hooks for limits or slow readers."""

import asyncio
from collections.abc import Callable
from typing import Any, cast

from aiohttp import web

from aggregator.channels.budget import Budget
from aggregator.core.node import Node
from aggregator.endpoints.descriptors import shortage
from aggregator.endpoints.subscribe.writer import SubscriberWriter
from feeds.runtime.transports import close_soon

# Beyond server.max_connections, so that probes and scrapes get in when subscribers fill it.
SPARE_CONNECTIONS = 100
# aiohttp parses all that it is given at once.
SLICE_BYTES = 1024
# A thousand sockets can be ready in one turn.
READ_BYTES = 4096
HOLD_S = 0.02


class _HandlersTransport:
    """The transport as aiohttp has it. Its wish to pause is weighed with the connection's own."""

    def __init__(self, transport: asyncio.Transport, on_wish: Callable[[bool], None]) -> None:
        self._transport = transport
        self._on_wish = on_wish

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def pause_reading(self) -> None:
        self._on_wish(False)

    def resume_reading(self) -> None:
        self._on_wish(True)


class HttpConnection(asyncio.BufferedProtocol):
    """What it reads goes to aiohttp in slices, on the `budget` of its last request's client.

    Once it is a WebSocket, `writer` is told when the socket fills and drains.
    """

    def __init__(self, node: Node, server: web.Server, siblings: set["HttpConnection"]) -> None:
        self.writer: SubscriberWriter | None = None
        self.on_lost: Callable[[], None] | None = None
        self.budget = Budget()
        self._client = ""
        self._buffer = bytearray(READ_BYTES)
        self._unread = memoryview(b"")
        self._hold_timer: asyncio.TimerHandle | None = None
        self._wanted = self._reading = True
        self._passing_on = self._held = False
        self._node = node
        self._handler = server()
        self._siblings = siblings
        self._stall_timer: asyncio.TimerHandle | None = None

    @property
    def has_unread(self) -> bool:
        return bool(self._unread)

    def identify(self, client: str) -> None:
        if client != self._client:
            self._client, self.budget = client, self._node.budget_for(client)

    def hold_input(self, held: bool) -> None:
        """Keep aiohttp from parsing further ahead, while what it has parsed waits its turn."""
        if self._hold_timer:
            self._hold_timer.cancel()
        self._held = held
        self._pass_on_soon()

    def upgrade(self, writer: SubscriberWriter, on_lost: Callable[[], None]) -> None:
        """Become a WebSocket."""
        self.writer, self.on_lost = writer, on_lost

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        problem = shortage(transport, subscriber=False)
        if len(self._siblings) >= self._node.config.server.max_connections + SPARE_CONNECTIONS:
            problem = "too many connections; raise server.max_connections"
        if not problem:
            self._siblings.add(self)
            handlers = _HandlersTransport(self.transport, self._on_handlers_wish)
            self._handler.connection_made(cast(asyncio.Transport, handlers))
            return
        self._node.counts["http", "limit"] += 1
        body = f"{problem}\n".encode()
        head = (
            b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Length: %d\r\n\r\n"
        )
        self.transport.write(head % len(body) + body)
        close_soon(self.transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()
        if self.on_lost:
            self.on_lost()
        if self in self._siblings:
            self._siblings.remove(self)
            self._handler.connection_lost(exc)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(memoryview(self._buffer)[:nbytes]))

    def data_received(self, data: bytes) -> None:
        if self in self._siblings:
            self._unread = memoryview(b"".join((self._unread, data)) if self._unread else data)
            if self._has_slice() and not self._passing_on:
                self._passing_on = True
                self._node.hub.dispatcher.run(self._payer(), self._pass_slice)
            self._follow_backlog()

    def pause_writing(self) -> None:
        self._handler.pause_writing()
        if self.writer:
            self.writer.pause_writing()
        else:
            wait = self._node.config.server.stall_timeout_ms / 1000
            self._stall_timer = asyncio.get_running_loop().call_later(wait, self._on_stall)

    def resume_writing(self) -> None:
        self._handler.resume_writing()
        if self._stall_timer:
            self._stall_timer.cancel()
        if self.writer:
            self.writer.resume_writing()

    def _on_stall(self) -> None:
        self._node.counts["http", "dropped"] += 1
        self.transport.abort()

    def _on_handlers_wish(self, wanted: bool) -> None:
        self._wanted = wanted
        self._follow_backlog()
        self._pass_on_soon()

    def _pass_on_soon(self) -> None:
        """Not now, as aiohttp may be parsing, or have yet to hand on what it has parsed."""
        if self._has_slice():
            asyncio.get_running_loop().call_soon(self._pass_on)

    def _pass_on(self) -> None:
        if self._has_slice() and not self._passing_on:
            self._passing_on = True
            self._node.hub.dispatcher.add(self._payer(), self._pass_slice)

    def _has_slice(self) -> bool:
        return bool(self._unread) and self._wanted and not self._held and self in self._siblings

    def _pass_slice(self) -> None:
        self._passing_on = False
        if self._has_slice():
            data = bytes(self._unread[:SLICE_BYTES])
            head, blank_line, _ = data.partition(b"\r\n\r\n")
            if blank_line and not self.writer:
                data = head + blank_line
                self._hold_for_request()
            self._unread = self._unread[len(data) :] or memoryview(b"")
            self._handler.data_received(data)
        self._follow_backlog()
        self._pass_on_soon()

    def _hold_for_request(self) -> None:
        """The request lets go in its turn. The timer is for a blank line that ended none."""
        self._held = True
        loop = asyncio.get_running_loop()
        self._hold_timer = loop.call_later(HOLD_S, self.hold_input, False)

    def _follow_backlog(self) -> None:
        reading = self._wanted and not self._unread
        if reading != self._reading and not self.transport.is_closing():
            self._reading = reading
            (self.transport.resume_reading if reading else self.transport.pause_reading)()

    def _payer(self) -> Budget:
        return self.writer.budget if self.writer else self.budget
