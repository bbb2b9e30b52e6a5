"""One connection to one daemon: requests and their replies, and the watch for silence."""

import asyncio
import ssl
from collections.abc import Callable
from itertools import count
from time import monotonic
from typing import cast
from urllib.parse import urlsplit

import msgspec

from aggregator.client.errors import Refused, Unavailable
from aggregator.client.replicas import Message

UNIX = "unix:"
PROTOCOL = 1
HELLO_ID = 1
LONGEST_MESSAGE = 256 * 1024 * 1024
# A read this large is a sign of a backlog, with more of it on the daemon's side.
BACKLOG_BYTES = 8 * 1024
LAST_POLL_S = 0.02

_NONSENSE = (
    msgspec.DecodeError,
    ValueError,
    LookupError,
    TypeError,
    ArithmeticError,
    RecursionError,
)

OnReply = Callable[[Message], None]


def split_address(address: str) -> tuple[str, int]:
    """Return a host and a port, or a unix socket's path and 0."""
    if address.startswith(UNIX) and address != UNIX:
        return address.removeprefix(UNIX), 0
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and parts.netloc == address:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f'"{address}" is not an address; write it as "host:port" or "unix:/path"')


def refusal(message: Message) -> Refused:
    return Refused(str(message.get("code")), str(message.get("message")))


class Link(asyncio.Protocol):
    """`on_data` is given each message of a channel, and `on_read` is called after each batch.

    `on_end` is called once, at the moment the link is known to be broken, with the reason.
    """

    def __init__(
        self,
        timeout: float,
        on_data: Callable[[Message], None],
        on_read: Callable[[], None],
        on_end: Callable[["Link", str], None],
    ) -> None:
        self.ended = asyncio.Event()
        self.backlogged = False
        self.reason = ""
        self._timeout = timeout
        self._on_data, self._on_read, self._on_end = on_data, on_read, on_end
        self._heard = monotonic()
        self._unconfirmed = False
        self._ids = count(HELLO_ID)
        self._waiting: dict[int, OnReply] = {}
        self._partial = bytearray()
        self._transport: asyncio.Transport | None = None
        self._timer: asyncio.TimerHandle | None = None

    async def open(self, address: str, token: str | None, tls: ssl.SSLContext | None) -> None:
        """Connect and say hello, or raise OSError or Refused."""
        loop = asyncio.get_running_loop()
        host, port = split_address(address)
        try:
            async with asyncio.timeout(self._timeout):
                if port:
                    await loop.create_connection(lambda: self, host, port, ssl=tls)
                else:
                    await loop.create_unix_connection(lambda: self, host)
                hello = await self.ask({"op": "hello", "token": token})
            if hello.get("protocol") != PROTOCOL:
                raise Unavailable(f"it speaks protocol {hello.get('protocol')}, not {PROTOCOL}")
        except BaseException:
            self.end("no hello")
            raise
        self._watch()

    @property
    def silent(self) -> bool:
        return self._unconfirmed or monotonic() - self._heard > self._timeout

    def send(self, request: Message, on_reply: OnReply | None = None) -> int:
        """Send a request and return its id. If the link ends first, the reply is an empty one."""
        number = next(self._ids)
        line = msgspec.json.encode({"id": number} | request) + b"\n"
        if on_reply:
            self._waiting[number] = on_reply
        if self._transport and not self._transport.is_closing():
            self._transport.write(line)
        return number

    async def ask(self, request: Message) -> Message:
        reply: Message = {}
        if not self.ended.is_set():
            future: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
            self.send(request, lambda reply: None if future.done() else future.set_result(reply))
            reply = await future
        if not reply:
            raise Unavailable(self.reason)
        if reply["type"] == "error":
            raise refusal(reply)
        return reply

    def end(self, reason: str) -> None:
        if self.ended.is_set():
            return
        self.reason = reason
        self.ended.set()
        if self._timer:
            self._timer.cancel()
        if self._transport:
            self._transport.abort()
        self._on_end(self, reason)
        while self._waiting:
            self._waiting.popitem()[1]({})

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.end(f"the connection was lost: {exc}" if exc else "the daemon closed the connection")

    def eof_received(self) -> None:
        self.connection_lost(None)

    def data_received(self, data: bytes) -> None:
        if self.silent and not self._unconfirmed:
            # We were stalled, so these bytes may be as old as the stall, and the daemon dead since.
            self._unconfirmed = True
            self.send({"op": "ping"}, self._on_pong)
        self._heard = monotonic()
        self.backlogged |= len(data) > BACKLOG_BYTES
        self._partial += data
        if b"\n" not in data:
            if len(self._partial) > LONGEST_MESSAGE:
                self.end("a message from the daemon has no end")
            return
        *lines, self._partial = self._partial.split(b"\n")
        try:
            for line in lines:
                if not self.ended.is_set():
                    self._take(msgspec.json.decode(line))
            self._on_read()
        except _NONSENSE as error:
            self.end(f"the reply is not fxagg's subscription protocol ({error!r:.100})")

    def _on_pong(self, reply: Message) -> None:
        self._unconfirmed = not reply

    def _take(self, message: Message) -> None:
        kind = message["type"]
        if kind in ("book", "delta", "bands"):
            self._on_data(message)
        elif kind == "shutdown":
            self.end("the daemon is shutting down")
        elif kind == "hello" and HELLO_ID in self._waiting:
            self._waiting.pop(HELLO_ID)(message)
        elif kind == "error" and message.get("id") is None:
            # It is about the connection, which the daemon is about to close.
            if HELLO_ID in self._waiting or (self._waiting and message.get("code") == "limit"):
                # Requests are answered in order, so the oldest is the one that it refused.
                self._waiting.pop(min(self._waiting))(message)
            self.end(str(refusal(message)))
        elif on_reply := self._waiting.pop(message.get("id", 0), None):
            on_reply(message)

    def _watch(self, polled: bool = False) -> None:
        left = self._heard + self._timeout - monotonic()
        if left <= 0 and polled:
            self.end(f"no heartbeat for {self._timeout:g} s")
        elif not self.ended.is_set():
            # After a stall of our own, timers run before waiting data is read.
            wait = max(left, LAST_POLL_S)
            self._timer = asyncio.get_running_loop().call_later(wait, self._watch, left <= 0)
