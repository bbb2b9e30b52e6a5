"""One connection to one daemon: requests and their replies, and the watch for silence.

It speaks JSON: MessagePack decodes no faster, and its integers take longer to turn into Decimals.
"""

import asyncio
import ssl
from collections.abc import Callable
from functools import partial
from itertools import count
from math import inf
from time import monotonic
from typing import cast
from urllib.parse import urlsplit

import msgspec

from aggregator.client.errors import Refused, Unavailable
from aggregator.client.lockstep import Lockstep
from aggregator.client.pings import AgeWatch, Pings
from aggregator.client.replicas import NONSENSE, Message

UNIX = "unix:"
PROTOCOL = 1
HELLO_ID = 1
LONGEST_MESSAGE = 256 * 1024 * 1024
# A read this large, after so long without one, is a sign of more waiting on the daemon's side.
BACKLOG_BYTES = 8 * 1024
BACKLOG_S = 0.002
# A book is given without another look at the socket if the last was this recent.
FRESH_S = 0.001
LAST_POLL_S = 0.02

_AFTER_HEAD = b',"seq":'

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


def _nonsense(error: Exception) -> str:
    return f"the reply is not fxagg's subscription protocol ({error!r:.100})"


class Link(asyncio.Protocol):
    """`on_data` is given each message of a channel, and `on_read` is called after each batch.

    `on_end` is called once, at the moment the link is known to be broken, with the reason.
    `on_trusted` is called when one that was `silent` has been shown to work after all.
    A channel's whole messages can instead be `diverted`, and are then not decoded here.

    A link to a replay in `lockstep` is never silent or late, and takes its messages one at a time.
    It calls `on_trusted` when there are more, and gives `on_data` the message that ends them.
    """

    def __init__(
        self,
        timeout: float,
        on_data: Callable[[Message], None],
        on_read: Callable[[], None],
        on_end: Callable[["Link", str], None],
        on_trusted: Callable[[], None] = lambda: None,
    ) -> None:
        self.ended = asyncio.Event()
        self.backlogged = False
        self.reason = ""
        self.lockstep: Lockstep | None = None
        self._timeout = timeout
        self._on_data, self._on_read, self._on_end = on_data, on_read, on_end
        self._on_trusted = on_trusted
        self._heard = self._polled = monotonic()
        self._unconfirmed = self._awaits_first = False
        self._doubted = self._stalled = -inf
        self._pings = Pings(self._send_ping, monotonic)
        self.ages = AgeWatch(self._pings, monotonic)
        self._diverted: dict[bytes, Callable[[bytes], None]] = {}
        self._ids = count(HELLO_ID)
        self._waiting: dict[int, OnReply] = {}
        self._partial = bytearray()
        self._transport: asyncio.Transport | None = None
        self._timer: asyncio.TimerHandle | None = None

    async def open(self, address: str, token: str | None, tls: ssl.SSLContext | None) -> None:
        """Connect and say hello, or raise OSError or Refused."""
        self._loop = loop = asyncio.get_running_loop()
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
        if not self.lockstep:
            self._watch()

    @property
    def silent(self) -> bool:
        is_silent = self._unconfirmed or monotonic() - self._heard > self._timeout
        return is_silent and not self.lockstep

    def age(self) -> float:
        """Return how long ago the books were last known to be current."""
        return 0 if self.lockstep else monotonic() - self._pings.confirmed

    def is_in_doubt(self, max_age: float) -> bool:
        """Say whether newer books may be waiting to be read."""
        now = monotonic()
        return not self.lockstep and (
            now - self._polled > FRESH_S or self.backlogged or now - self._pings.confirmed > max_age
        )

    async def catch_up(self, max_age: float) -> None:
        """Read what came while the user's code had the loop, so as not to hand out old prices."""
        began, heard = monotonic(), self._heard
        was_away = began - self._polled > BACKLOG_S
        # The socket is polled between two turns of the loop.
        await asyncio.sleep(0)
        await asyncio.sleep(0)
        if was_away and self._heard != heard:
            # If the daemon has gone since it sent that, it takes one more read to learn of it.
            await asyncio.sleep(0)
        self._polled = max(self._polled, began)
        if self.silent and not self._unconfirmed:
            self._doubt(monotonic())
        if self.age() > max_age:
            await self._pings.confirm(max(self._doubted, monotonic() - max_age / 2), max_age)
        elif self.backlogged:
            await self._pings.confirm(self._doubted, max_age)
        if self._unconfirmed:
            await self._pings.confirm(self._stalled, max_age)

    def divert(self, kind: str, channel: int, keep: Callable[[bytes], None] | None) -> None:
        """Have `keep` given only the last of a read's messages of one kind for a channel.

        They are known by how they begin. One that is spelled another way goes to `on_data`.
        """
        head = b'{"type":"%b","channel":%d' % (kind.encode(), channel)
        if keep and not self.lockstep:
            self._diverted[head] = keep
        else:
            self._diverted.pop(head, None)

    def give_up(self, error: Exception) -> str:
        """End the link, from any thread, for a message that makes no sense. Return the reason."""
        reason = _nonsense(error)
        self._loop.call_soon_threadsafe(self.end, reason)
        return reason

    def send(self, request: Message, on_reply: OnReply | None = None) -> int:
        """Send a request and return its id. If the link ends first, the reply is an empty one."""
        number = next(self._ids)
        line = msgspec.json.encode({"id": number} | request) + b"\n"
        if on_reply:
            self._waiting[number] = on_reply
        if self._transport and not self._transport.is_closing():
            self._transport.write(line)
        if on_reply and self.lockstep:
            self._loop.call_soon(self.lockstep.answer)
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
        self.ages.end()
        self._pings.end()
        self._diverted.clear()
        if self.lockstep:
            self.lockstep.close()
        self._on_end(self, reason)
        while self._waiting:
            self._waiting.popitem()[1]({})

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        reason = f"the connection was lost: {exc}" if exc else "the daemon closed the connection"
        if self.lockstep:
            self.lockstep.after_last(partial(self.end, reason))
        else:
            self.end(reason)

    def eof_received(self) -> None:
        self.connection_lost(None)

    def data_received(self, data: bytes) -> None:
        *lines, rest = data.split(b"\n")
        if lines and self._partial:
            lines[0] = bytes(self._partial) + lines[0]
            self._partial.clear()
        self._partial += rest
        if len(self._partial) > LONGEST_MESSAGE:
            self.end("a message from the daemon has no end")
        if self.lockstep:
            self.lockstep.hold(lines)
        else:
            self._note_read(len(data))
            self._read(lines)

    def _note_read(self, size: int) -> None:
        now = monotonic()
        if now - self._heard > self._timeout and not self._unconfirmed:
            # We were stalled, so these bytes may be as old as the stall, and the daemon dead since.
            self._unconfirmed, self._stalled = True, now
            self._doubt(now)
            self._pings.send()
        elif size > BACKLOG_BYTES and now - self._polled > BACKLOG_S:
            self._doubt(now)
        self._heard = self._polled = now

    def _read(self, lines: list[bytes]) -> None:
        try:
            self._take_lines(lines)
            self._on_read()
        except NONSENSE as error:
            self.end(_nonsense(error))

    def _take_lines(self, lines: list[bytes]) -> None:
        diverted = self._diverted
        last: dict[bytes, bytes] = {}
        for line in lines:
            if (head := line[: line.find(_AFTER_HEAD)]) in diverted:
                last[head] = line
            elif not self.ended.is_set():
                if last:
                    self._hand_over(last)
                self._take(msgspec.json.decode(line))
        self._hand_over(last)

    def _hand_over(self, last: dict[bytes, bytes]) -> None:
        for head, line in last.items():
            self._diverted[head](line)
        last.clear()

    def _doubt(self, now: float) -> None:
        """What has been read may be old, until a ping that is sent from now on is answered."""
        self.backlogged, self._doubted = True, now

    def _send_ping(self) -> None:
        self.send({"op": "ping"}, self._on_pong)

    def _on_pong(self, reply: Message) -> None:
        if not reply:
            return
        before = self._pings.confirmed
        self._pings.on_pong()
        if self._pings.confirmed >= self._doubted:
            self.backlogged = False
        if self._unconfirmed and self._pings.confirmed >= self._stalled:
            self._unconfirmed = False
            self._on_trusted()
        self.ages.on_pong(before)

    def _take(self, message: Message) -> None:
        kind = message["type"]
        self._awaits_first = kind == "subscribed"
        if kind in ("book", "delta", "bands", "status") or (kind == "end" and self.lockstep):
            self._on_data(message)
        elif kind == "shutdown":
            self.end("the daemon is shutting down")
        elif kind == "hello" and HELLO_ID in self._waiting:
            if message.get("lockstep") and self._transport:
                self.lockstep = Lockstep(self._transport, self._read, self._asks, self._on_trusted)
            self._waiting.pop(HELLO_ID)(message)
        elif kind == "error" and message.get("id") is None:
            # It is about the connection, which the daemon is about to close.
            if HELLO_ID in self._waiting or (self._waiting and message.get("code") == "limit"):
                # Requests are answered in order, so the oldest is the one that it refused.
                self._waiting.pop(min(self._waiting))(message)
            self.end(str(refusal(message)))
        elif on_reply := self._waiting.pop(message.get("id", 0), None):
            on_reply(message)

    def _asks(self) -> bool:
        return bool(self._waiting) or self._awaits_first

    def _watch(self, polled: bool = False) -> None:
        left = self._heard + self._timeout - monotonic()
        if left <= 0 and polled:
            self.end(f"no heartbeat for {self._timeout:g} s")
        elif not self.ended.is_set():
            # After a stall of our own, timers run before waiting data is read.
            wait = max(left, LAST_POLL_S)
            self._timer = asyncio.get_running_loop().call_later(wait, self._watch, left <= 0)
