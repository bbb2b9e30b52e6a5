"""Listening sockets, TCP or unix, and the treatment that every subscriber's socket gets."""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import cast

from aggregator.config.listeners import UNIX, server_tls_context
from aggregator.config.settings import ServerSettings
from aggregator.core.node import Node
from aggregator.endpoints.tls import Handshakes
from feeds.runtime.address import host_and_port, join_address

BACKLOG = 1024
UNSENT_IN_KERNEL = 16 * 1024
UNSENT_IN_PROCESS = 16 * 1024


class ListenError(Exception):
    """An address could not be bound."""


class Listener:
    """`address` is what was bound, so it has the real port where 0 was asked for."""

    def __init__(
        self, server: asyncio.Server, address: str, handshakes: Handshakes | None = None
    ) -> None:
        self._server = server
        self._handshakes = handshakes
        self.address = address

    @classmethod
    async def open(
        cls,
        key: str,
        server: ServerSettings,
        factory: Callable[[], asyncio.BaseProtocol],
        node: Node | None = None,
        address: str = "",
    ) -> "Listener":
        """Listen on an address under `key` in `[server]`, by default its first.

        TLS is for TCP only. With a `node`, it uses the certificate that the node has at the time.
        """
        address = address or server.addresses(key)[0]
        loop = asyncio.get_running_loop()

        def count_failure() -> None:
            if node:
                node.counts[key, "tls_failed"] += 1

        try:
            if address.startswith(UNIX):
                path = address.removeprefix(UNIX)
                _refuse_if_served(path)
                return cls(await loop.create_unix_server(factory, path, backlog=BACKLOG), address)
            host, port = host_and_port(address)
            handshakes = None
            if first := node.tls if node else server_tls_context(server):
                handshakes = Handshakes(
                    key,
                    lambda: (node and node.tls) or first,
                    server.hello_timeout_ms,
                    factory,
                    count_failure,
                )
                factory = partial(_BeforeHandshake, handshakes)
            bound = await loop.create_server(factory, host, port, backlog=BACKLOG)
        except OSError as error:
            problem = error.strerror or error
            raise ListenError(f"server.{key}: cannot listen on {address}: {problem}") from None
        return cls(bound, join_address(host, bound.sockets[0].getsockname()[1]), handshakes)

    def close(self) -> None:
        self._server.close()
        if self._handshakes:
            self._handshakes.close()
        if self.address.startswith(UNIX):
            Path(self.address.removeprefix(UNIX)).unlink(missing_ok=True)


class _BeforeHandshake(asyncio.Protocol):
    def __init__(self, handshakes: Handshakes) -> None:
        self._handshakes = handshakes

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._handshakes.begin(cast(asyncio.Transport, transport), peer_name(transport))


def keep_buffers_short(transport: asyncio.Transport) -> None:
    """Make a slow reader show early. Left alone, the kernel queues megabytes of old prices."""
    transport.set_write_buffer_limits(high=UNSENT_IN_PROCESS, low=0)
    sock = transport.get_extra_info("socket")
    with contextlib.suppress(OSError):
        if sock.family != socket.AF_UNIX and hasattr(socket, "TCP_NOTSENT_LOWAT"):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, UNSENT_IN_KERNEL)
        else:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * UNSENT_IN_KERNEL)


def peer_name(transport: asyncio.BaseTransport) -> str:
    peer = transport.get_extra_info("peername")
    return join_address(peer[0], peer[1]) if isinstance(peer, tuple) else "unix"


def _refuse_if_served(path: str) -> None:
    """Binding replaces a socket file, which is right only if its daemon is dead."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(path) == 0:
            raise OSError("another process is serving it")
