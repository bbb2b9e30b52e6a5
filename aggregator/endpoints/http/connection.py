"""Stands between an HTTP socket and aiohttp, which has no hooks for limits or slow readers."""

import asyncio
from collections.abc import Callable
from typing import cast

from aiohttp import web

from aggregator.core.node import Node
from aggregator.endpoints.descriptors import shortage
from aggregator.endpoints.subscribe.writer import SubscriberWriter
from feeds.runtime.transports import close_soon

# Beyond server.max_connections, so that probes and scrapes get in when subscribers fill it.
SPARE_CONNECTIONS = 100


class HttpConnection(asyncio.Protocol):
    """Once it is a WebSocket, `writer` is told when the socket fills and drains."""

    def __init__(self, node: Node, server: web.Server, siblings: set["HttpConnection"]) -> None:
        self.writer: SubscriberWriter | None = None
        self.on_lost: Callable[[], None] | None = None
        self._node = node
        self._handler = server()
        self._siblings = siblings
        self._stall_timer: asyncio.TimerHandle | None = None

    def upgrade(self, writer: SubscriberWriter, on_lost: Callable[[], None]) -> None:
        """Become a WebSocket."""
        self.writer, self.on_lost = writer, on_lost

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        problem = shortage(transport, subscriber=False)
        if len(self._siblings) >= self._node.config.server.max_connections + SPARE_CONNECTIONS:
            problem = "too many connections; raise server.max_connections"
        if not problem:
            self._siblings.add(self)
            self._handler.connection_made(transport)
            return
        self._node.counts["http", "limit"] += 1
        body = f"{problem}\n".encode()
        head = (
            b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Length: %d\r\n\r\n"
        )
        self._transport.write(head % len(body) + body)
        close_soon(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()
        if self.on_lost:
            self.on_lost()
        if self in self._siblings:
            self._siblings.remove(self)
            self._handler.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self in self._siblings:
            self._handler.data_received(data)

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
        self._transport.abort()
