"""The protocol on `server.tcp`: JSON lines or length-prefixed MessagePack, on TCP or unix."""

import asyncio
from functools import partial
from time import monotonic
from typing import cast

from aggregator.config.config import Config
from aggregator.core.node import Node, Service
from aggregator.endpoints.listeners import Listener
from aggregator.endpoints.subscribe.session import SWEEPS_TO_A_HEARTBEAT, SubscriberSession
from aggregator.endpoints.subscribe.sessions import SubscriberSessions
from aggregator.endpoints.subscribe.wires import JSON, LENGTH, MSGPACK, SOCKET_WIRES, Codec
from feeds.runtime.transports import LINGER_S, close_soon

# Requests are answered for this long at a time, and then ticks get their turn.
TURN_S = 0.0002
# Enough that a client can write thousands of requests before it starts to read.
READ_AHEAD = 1024 * 1024


class SocketSession(SubscriberSession):
    endpoint = "tcp"
    wires = SOCKET_WIRES

    def __init__(self, node: Node, transport: asyncio.Transport) -> None:
        super().__init__(node, transport)
        self._unread = bytearray()
        self._searched = 0
        self._reading = True
        self._at_eof = False
        self._answering = False

    def on_data(self, data: bytes) -> None:
        if not self.ended:
            self._unread += data
            self._take_turn_if_idle()

    def on_eof(self) -> bool:
        """Return whether to stay open: `echo ... | nc` has finished writing, but still reads."""
        if self.ended or not self.transport.can_write_eof():
            return False
        self._at_eof = True
        if self.wire.codec is JSON:
            self._unread += b"\n"
        self._take_turn_if_idle()
        return True

    def on_caught_up(self) -> None:
        self._take_turn_if_idle()

    def hang_up(self, code: str) -> None:
        self._unread.clear()
        if self.transport.is_closing():
            return
        if code == "shutdown" or self._at_eof or not self.transport.can_write_eof():
            close_soon(self.transport)
        else:
            # Closing on unread bytes resets the connection, which can lose the last words.
            self.transport.write_eof()
            self._read(True)
            asyncio.get_running_loop().call_later(LINGER_S, self.transport.abort)

    def _take_turn_if_idle(self) -> None:
        if not self._answering:
            self._answering = True
            self.dispatcher.run(self.budget, self._take_turn)
        if self._answering:
            self._read_ahead()

    def _take_turn(self) -> bool:
        """Return whether there is more to answer."""
        until = monotonic() + TURN_S
        while self.takes_requests:
            request = self._next_request()
            if request is None:
                self._answering = False
                self._on_all_answered()
                return False
            if request[0]:
                self.receive(*request)
            if self._unread and monotonic() > until:
                break
        self._read_ahead()
        self._answering = self.takes_requests
        return self._answering

    def _next_request(self) -> tuple[bytes, Codec] | None:
        unread, limit = self._unread, self.node.config.server.max_request_bytes
        if self.wire.codec is MSGPACK and not unread.startswith(b"{"):
            if len(unread) < LENGTH.size:
                return None
            start, end = LENGTH.size, LENGTH.size + LENGTH.unpack_from(unread)[0]
            codec, taken = MSGPACK, end
        else:
            end = unread.find(b"\n", self._searched)
            self._searched = end = len(unread) if end < 0 else end
            codec, start, taken = JSON, 0, end + 1
        if end - start > limit:
            self.refuse_oversized()
            return None
        if taken > len(unread):
            return None
        data = bytes(unread[start:end])
        del unread[:taken]
        self._searched = 0
        return data.strip() if codec is JSON else data, codec

    def _on_all_answered(self) -> None:
        if not self._at_eof:
            self._read(True)
        elif self.subscription_count():
            # Only writing can tell a peer that has gone from one that is still reading.
            self.say({"type": "heartbeat"})
            self.quiet = SWEEPS_TO_A_HEARTBEAT
        else:
            self.release()
            close_soon(self.transport)

    def _read_ahead(self) -> None:
        # A peer that has not been admitted has no claim on our memory.
        if not self.ended:
            self._read(bool(self.client) and len(self._unread) <= READ_AHEAD)

    def _read(self, wanted: bool) -> None:
        if wanted != self._reading and not (self._at_eof or self.transport.is_closing()):
            self._reading = wanted
            (self.transport.resume_reading if wanted else self.transport.pause_reading)()


class SocketProtocol(asyncio.Protocol):
    def __init__(self, node: Node, sessions: SubscriberSessions) -> None:
        self._node = node
        self._sessions = sessions
        self._session: SocketSession | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._session = SocketSession(self._node, cast(asyncio.Transport, transport))
        self._sessions.add(self._session)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._session:
            self._sessions.remove(self._session)

    def data_received(self, data: bytes) -> None:
        if self._session:
            self._session.on_data(data)

    def eof_received(self) -> bool:
        return bool(self._session and self._session.on_eof())

    def pause_writing(self) -> None:
        if self._session:
            self._session.pause_writing()

    def resume_writing(self) -> None:
        if self._session:
            self._session.resume_writing()


class TcpEndpoint(Service):
    async def start(self) -> None:
        node = self.node
        self._sessions = sessions = SubscriberSessions()
        self._listeners: list[Listener] = []
        server, factory = node.config.server, partial(SocketProtocol, node, sessions)
        try:
            for address in server.addresses("tcp"):
                listener = await Listener.open("tcp", server, factory, node, address)
                self._listeners.append(listener)
        except BaseException:
            await self.stop()
            raise
        node.addresses["tcp"], *node.more_tcp_addresses = (each.address for each in self._listeners)

    async def reload(self, old: Config) -> None:
        self._sessions.reauthorize()

    async def stop(self) -> None:
        for listener in self._listeners:
            listener.close()
        await self._sessions.stop()
