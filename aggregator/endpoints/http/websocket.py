"""The subscription protocol at /ws. aiohttp reads the frames; books are written past it."""

import asyncio
import contextlib
from functools import partial
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from aggregator.core.node import Node
from aggregator.endpoints.http.access import bearer_token, connection_of
from aggregator.endpoints.http.connection import HttpConnection
from aggregator.endpoints.http.keys import NODE, SESSIONS
from aggregator.endpoints.subscribe.session import SubscriberSession
from aggregator.endpoints.subscribe.wires import JSON, WEBSOCKET_WIRES
from feeds.runtime.transports import LINGER_S

routes = web.RouteTableDef()


class WebSocket(web.WebSocketResponse[Any]):
    session: "WebSocketSession | None" = None

    def open_session(
        self, node: Node, transport: asyncio.Transport, token: bytes
    ) -> "WebSocketSession":
        self.session = WebSocketSession(node, transport, self, token)
        return self.session

    async def close(
        self, *, code: int = WSCloseCode.OK, message: bytes = b"", drain: bool = True
    ) -> bool:
        """aiohttp calls this itself on a bad frame, and no book may follow its close frame."""
        if self.session:
            if code == WSCloseCode.MESSAGE_TOO_BIG:
                self.session.refuse_oversized()
            self.session.release()
            asyncio.get_running_loop().call_later(LINGER_S, self.session.transport.abort)
        return await super().close(code=code, message=message, drain=drain)


class WebSocketSession(SubscriberSession):
    endpoint = "ws"
    wires = WEBSOCKET_WIRES

    def __init__(
        self, node: Node, transport: asyncio.Transport, socket: WebSocket, token: bytes
    ) -> None:
        super().__init__(node, transport, token)
        self._socket = socket
        self._connection = transport.get_protocol()
        self._may_go_on = asyncio.Event()
        self._closing: asyncio.Task[bool] | None = None

    async def serve(self) -> None:
        async for frame in self._socket:
            self._hold_input(True)
            while not (self.takes_requests or self.ended):
                self._may_go_on.clear()
                await self._may_go_on.wait()
            if turn := self.dispatcher.admit(self.budget):
                await turn
            if self.ended or frame.type is WSMsgType.ERROR:
                break
            if frame.type is WSMsgType.PING:
                await self._socket.pong(frame.data)
            elif len(frame.data) > self.node.config.server.max_request_bytes:
                self.refuse_oversized()
            elif frame.type is not WSMsgType.PONG:
                self.dispatcher.start_clock()
                self.receive(frame.data, JSON if frame.type is WSMsgType.TEXT else self.wire.codec)
                self.dispatcher.charge(self.budget)
            # Frames that are already in come with no wait, and others must get their turn.
            await self.dispatcher.next_turn(self.budget)
            self._hold_input(False)
        if self._closing:
            await self._closing

    def on_caught_up(self) -> None:
        self._may_go_on.set()

    def release(self) -> None:
        super().release()
        self._hold_input(False)
        self._may_go_on.set()

    def _hold_input(self, held: bool) -> None:
        """aiohttp would parse and keep thousands of small frames while one is answered."""
        if isinstance(self._connection, HttpConnection):
            self._connection.hold_input(held and not self.ended)

    def hang_up(self, code: str) -> None:
        status = WSCloseCode.GOING_AWAY if code == "shutdown" else WSCloseCode.POLICY_VIOLATION
        self._closing = asyncio.create_task(self._socket.close(code=status, message=code.encode()))


@routes.get("/ws", allow_head=False)
async def subscriptions(request: web.Request) -> web.StreamResponse:
    node, sessions = request.app[NODE], request.app[SESSIONS]
    limit = node.config.server.max_request_bytes
    socket = WebSocket(compress=False, autoping=False, max_msg_size=limit + 1, decode_text=False)
    await socket.prepare(request)
    connection = connection_of(request)
    if connection is None or connection.transport.is_closing():
        return socket
    session = socket.open_session(node, connection.transport, bearer_token(request))
    connection.upgrade(session, partial(sessions.remove, session))
    sessions.add(session)
    with contextlib.suppress(ConnectionError):
        await session.serve()
    return socket
