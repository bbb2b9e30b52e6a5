"""JSON lines on `server.tcp`."""

import asyncio
from typing import cast

import msgspec

from aggregator.channels.channel import Channel
from aggregator.listeners import Listener, keep_buffers_short
from aggregator.native.requests import Hello, Refused, Subscribe, Unsubscribe
from aggregator.node import Connected, Node, Service

_requests = msgspec.json.Decoder(Hello | Subscribe | Unsubscribe)


class TcpConnection(asyncio.Protocol, Connected):
    endpoint = "tcp"

    def __init__(self, node: Node) -> None:
        self._node = node
        self._entitlement = node.access.by_token(None)
        self._channels: dict[str | int, Channel] = {}
        self._missed: dict[Channel, None] = {}
        self._outbox: list[bytes] = []
        self._partial = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        keep_buffers_short(self.transport)
        self._node.connections.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._node.connections.discard(self)
        for channel in set(self._channels.values()):
            self._node.hub.unsubscribe(channel, self)

    def subscription_count(self) -> int:
        return len(self._channels)

    def data_received(self, data: bytes) -> None:
        *lines, self._partial = (self._partial + data).split(b"\n")
        for line in lines:
            request = None
            try:
                request = _requests.decode(line)
                self._answer(request)
            except (ValueError, RecursionError, Refused) as error:
                code = error.code if isinstance(error, Refused) else "bad_request"
                self._say(
                    type="error", id=getattr(request, "id", None), code=code, message=str(error)
                )
        self.flush()
        if len(self._partial) > self._node.config.server.max_request_bytes:
            self.transport.abort()

    def pause_writing(self) -> None:
        self.behind = True
        self.transport.pause_reading()

    def resume_writing(self) -> None:
        self.behind = False
        self.transport.resume_reading()
        self._outbox += [channel.json_line() for channel in self._missed]
        self._missed.clear()
        self.flush()

    def on_book(self, channel: Channel) -> None:
        if self.behind:
            self._missed[channel] = None
            return
        if not self._outbox:
            self._node.hub.unflushed.append(self)
        self._outbox.append(channel.json_line())

    def flush(self) -> None:
        data = b"".join(self._outbox)
        self._outbox.clear()
        if not self.transport.is_closing():
            self.transport.write(data)

    def _answer(self, request: Hello | Subscribe | Unsubscribe) -> None:
        hub = self._node.hub
        if isinstance(request, Hello):
            self._entitlement = self._node.access.by_token((request.token or "").encode())
        if self._entitlement is None:
            raise Refused("unauthorized", "send hello with a client's token first")
        if isinstance(request, Hello):
            self._say(type="hello", protocol=1)
        elif isinstance(request, Subscribe):
            if request.id in self._channels:
                raise Refused("duplicate_id", "that id is in use on this connection")
            channel = hub.subscribe(request.channel_key(hub, self._entitlement), self)
            self._channels[request.id] = channel
            self._say(type="subscribed", id=request.id, channel=channel.number)
            self._outbox.append(channel.json_line())
        elif left := self._channels.pop(request.id, None):
            if left not in self._channels.values():
                hub.unsubscribe(left, self)
                self._missed.pop(left, None)
            self._say(type="unsubscribed", id=request.id)
        else:
            raise Refused("unknown_id", "no subscription has that id")

    def _say(self, **message: object) -> None:
        self._outbox.append(msgspec.json.encode(message) + b"\n")


class TcpEndpoint(Service):
    async def start(self) -> None:
        node = self.node
        self._listener = await Listener.open("tcp", node.config.server, lambda: TcpConnection(node))
        node.addresses["tcp"] = self._listener.address

    async def stop(self) -> None:
        self._listener.close()
        for connection in self.node.connections:
            if isinstance(connection, TcpConnection):
                connection.transport.close()
