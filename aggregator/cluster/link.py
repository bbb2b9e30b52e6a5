"""One connection to one NATS server. It is never reused, so nothing of it reaches the next.

It speaks the few verbs that a node needs. A stock client has a queue for each subscription, so a
beat could overtake the changes that it vouches for, and it replays old messages on reconnecting.
"""

import asyncio
import ssl
from base64 import urlsafe_b64encode
from collections import deque
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path
from time import monotonic_ns
from typing import Annotated, Any, cast
from urllib.parse import urlsplit

import msgspec

from aggregator.config.cluster import ClusterSettings
from aggregator.endpoints.listeners import keep_buffers_short
from book.records import MILLISECOND

CONNECT_TIMEOUT_S = 2
PING_EVERY_S = 0.2
MAX_UNSENT_BYTES = 256 * 1024
DEFAULT_PORT = 4222
MAX_LINE_BYTES = 64 * 1024
MAX_MESSAGE_BYTES = 64 * 1024 * 1024  # the most that a server can be set to take
# Messages are handed over so many bytes at a time, until they have had this much of a turn.
HANDFUL_BYTES = 32 * 1024
TURN_NS = 2 * MILLISECOND

_NOT_NATS = "the server does not speak NATS"

Received = Callable[[list[tuple[bytes, bytes]]], None]


class LinkError(Exception):
    """The connection could not be made, or has ended."""


class _Greeting(msgspec.Struct):
    max_payload: Annotated[int, msgspec.Meta(ge=1)]
    tls_required: bool = False
    tls_available: bool = False
    nonce: str = ""


class NatsLink(asyncio.Protocol):
    """`ended` gets the reason once the connection is of no more use.

    `received` gets subjects and payloads in the order in which they came. While the link `is_full`
    nothing more should be written, and `on_room` is called when that ends. Until it
    `is_trusted`, TLS may be still to come, and anyone could have written what it reads.
    """

    def __init__(
        self,
        settings: ClusterSettings,
        url: str,
        received: Received,
        on_room: Callable[[], None] = lambda: None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.url = url
        self.ended: asyncio.Future[str] = self._loop.create_future()
        self.round_trip_s = 0.0
        self.max_payload = 1024 * 1024
        self.is_full = self.is_trusted = False
        self._settings = settings
        self._received = received
        self._on_room = on_room
        self._transport: asyncio.Transport | None = None
        self._socket_transport: asyncio.Transport | None = None
        self._greeting: asyncio.Future[bytes] = self._loop.create_future()
        self._pongs: deque[asyncio.Future[None]] = deque()
        self._unread = bytearray()
        self._reading_paused = False

    async def open(self, subjects: Iterable[str]) -> None:
        # Secrets and certificates are read afresh, so that they can be changed on disk.
        login = await asyncio.to_thread(self._settings.login)
        tls = await asyncio.to_thread(self._settings.tls_context)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                await self._connect(login, tls)
        except TimeoutError:
            raise LinkError("no answer in time") from None
        except msgspec.DecodeError:
            raise LinkError(_NOT_NATS) from None
        except (OSError, ValueError) as error:
            raise LinkError(str(error) or type(error).__name__) from None
        self._write("".join(f"SUB {each} {n}\r\n" for n, each in enumerate(subjects)).encode())

    def write(self, messages: Iterable[tuple[str, bytes]]) -> None:
        lines: list[bytes] = []
        for subject, payload in messages:
            lines += f"PUB {subject} {len(payload)}\r\n".encode(), payload, b"\r\n"
        self._write(b"".join(lines))

    async def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Publish, waiting while the server is behind."""
        self.write(messages)
        if self.is_full:
            await self.drain()

    async def watch(self) -> None:
        """End the link if a ping is late. The answer queues behind every message, either way."""
        while not self.ended.done():
            await self.ping()
            await asyncio.wait([self.ended], timeout=PING_EVERY_S)

    async def ping(self) -> None:
        started = self._loop.time()
        self._pongs.append(pong := self._loop.create_future())
        self._write(b"PING\r\n")
        if not await self._comes(pong, self._settings.deadline_ms / 1000):
            self.end("no answer within deadline_ms")
        self.round_trip_s = self._loop.time() - started

    async def drain(self) -> None:
        """Wait until the server has all that was sent."""
        await self.ping()

    def end(self, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result(reason)
        # Closing would wait for a stalled server to take what is left.
        if self._socket_transport:
            self._socket_transport.abort()

    async def close(self) -> None:
        self.end("closed")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = self._socket_transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.end(str(error or "the server closed it"))

    def pause_writing(self) -> None:
        self.is_full = True

    def resume_writing(self) -> None:
        self.is_full = False
        self._on_room()

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if not self._reading_paused:
            self._read()

    async def _connect(self, login: dict[str, str], tls: ssl.SSLContext | None) -> None:
        address = urlsplit(self.url)
        host = address.hostname or ""
        socket, _ = await self._loop.create_connection(
            lambda: self, host, address.port or DEFAULT_PORT
        )
        keep_buffers_short(socket)
        if not await self._comes(self._greeting, None):
            raise LinkError(self.ended.result())
        greeting = msgspec.json.decode(self._greeting.result(), type=_Greeting)
        self.max_payload = greeting.max_payload
        if tls and not (greeting.tls_required or greeting.tls_available):
            raise LinkError("secure connection not available")
        if tls or greeting.tls_required:
            tls = tls or await asyncio.to_thread(ssl.create_default_context)
            name = self._settings.tls_server_name or host
            if self.ended.done():
                raise LinkError(self.ended.result())
            self._unread.clear()  # nothing that came in the clear is believed
            self._transport = await self._loop.start_tls(socket, self, tls, server_hostname=name)
        assert self._transport
        self.is_trusted = True
        self._transport.set_write_buffer_limits(MAX_UNSENT_BYTES)
        options: dict[str, Any] = {"verbose": False, "echo": False, "protocol": 1}
        options |= {"name": f"fxagg {self._settings.node}", "lang": "python"}
        options |= await asyncio.to_thread(_credentials, login, greeting.nonce)
        # Nothing more is written until it answers, or a broken pipe could hide its refusal.
        self._pongs.append(accepted := self._loop.create_future())
        self._write(b"CONNECT %b\r\nPING\r\n" % msgspec.json.encode(options))
        if not await self._comes(accepted, None):
            raise LinkError(self.ended.result())

    async def _comes(self, answer: asyncio.Future[Any], within_s: float | None) -> bool:
        either = [answer, self.ended]
        await asyncio.wait(either, timeout=within_s, return_when=asyncio.FIRST_COMPLETED)
        return answer.done()

    def _write(self, data: bytes) -> None:
        if data and self._transport and not self.ended.done() and not self._transport.is_closing():
            self._transport.write(data)

    def _read(self) -> None:
        """Hand over what has come. What does not fit this turn waits, and so does the socket."""
        turn_ends_ns, more = monotonic_ns() + TURN_NS, True
        while more and not self.ended.done():
            try:
                messages, more = self._take_handful()
            except ValueError:
                self.end(_NOT_NATS)
                return
            if messages and not self.ended.done():
                self._received(messages)
            if more and monotonic_ns() >= turn_ends_ns:
                self._loop.call_soon(self._read)
                break
        if more != self._reading_paused and self._transport and not self.ended.done():
            self._reading_paused = more
            (self._transport.pause_reading if more else self._transport.resume_reading)()

    def _take_handful(self) -> tuple[list[tuple[bytes, bytes]], bool]:
        """Return some whole messages, and whether more may be waiting."""
        unread, start, messages = self._unread, 0, []
        while start < HANDFUL_BYTES and (end := unread.find(b"\r\n", start)) >= 0:
            line, end = bytes(unread[start:end]), end + 2
            if line.startswith(b"MSG ") and self.is_trusted:
                _, subject, *_, length = line.split()
                if not 0 <= (size := int(length)) <= MAX_MESSAGE_BYTES:
                    raise ValueError
                if len(unread) < end + size + 2:
                    break
                messages.append((subject, bytes(unread[end : end + size])))
                end += size + 2
            else:
                self._on_line(line)
            start = end
        del unread[:start]
        if len(unread) > MAX_LINE_BYTES and unread.find(b"\r\n", 0, MAX_LINE_BYTES) < 0:
            raise ValueError
        return messages, start >= HANDFUL_BYTES

    def _on_line(self, line: bytes) -> None:
        verb, _, rest = line.partition(b" ")
        if verb == b"PING":
            self._write(b"PONG\r\n")
        elif verb == b"PONG" and self._pongs:
            self._pongs.popleft().set_result(None)
        elif verb == b"INFO" and not self._greeting.done():
            self._greeting.set_result(rest)
        elif verb == b"-ERR":
            # Even one after which the server carries on, such as a subject that we may not use.
            reason = rest.decode(errors="replace").strip("'")
            self.end(reason.lower() if reason.startswith("Permissions") else reason)
        elif verb not in (b"+OK", b"INFO", b"PONG"):
            raise ValueError


def _credentials(login: dict[str, str], nonce: str) -> dict[str, str]:
    names = {"user": "user", "password": "pass", "token": "auth_token"}
    if "user_credentials" not in login:
        return {names[name]: value for name, value in login.items()}
    import nkeys  # an extra, which only this needs

    lines = [line.strip() for line in Path(login["user_credentials"]).read_bytes().splitlines()]
    lines = [line for line in lines if line]
    # Each value is on the line after its heading.
    values = {heading.strip(b"- "): value for heading, value in pairwise(lines)}
    try:
        jwt, seed = values[b"BEGIN NATS USER JWT"], values[b"BEGIN USER NKEY SEED"]
        signature = nkeys.from_seed(bytearray(seed)).sign(nonce.encode())
    except (KeyError, ValueError, nkeys.NkeysError):
        raise LinkError("credentials_file has no proper user JWT and seed") from None
    return {"jwt": jwt.decode(), "sig": urlsafe_b64encode(signature).decode().rstrip("=")}
