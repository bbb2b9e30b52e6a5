"""One connection to one NATS server. It is never reused, so nothing of it reaches the next.

The client's own reconnecting is off: it would replay old messages, and takes minutes to notice a
dead link.
"""

import asyncio
import contextlib
from collections.abc import Callable, Iterable
from typing import Any

from nats.aio.client import Client
from nats.errors import Error

from aggregator.config.cluster import ClusterSettings
from aggregator.endpoints.listeners import keep_buffers_short

CONNECT_TIMEOUT_S = 2
PING_EVERY_S = 0.2
MAX_UNSENT_BYTES = 256 * 1024

Received = Callable[[list[tuple[bytes, bytes]]], None]


class LinkError(Exception):
    """The connection could not be made, or has ended."""


class _Client(Client):
    """Hands over all that one read brought, in the order in which it came.

    The stock client has a queue and a task for each subscription, so a beat could overtake the
    updates that it vouches for.
    """

    def __init__(self, received: Received) -> None:
        super().__init__()
        self._received = received
        self._batch: list[tuple[bytes, bytes]] = []

    async def _process_msg(
        self, sid: int, subject: bytes, reply: bytes, data: bytes, headers: bytes
    ) -> None:
        if not self._batch:
            asyncio.get_running_loop().call_soon(self._hand_over)
        self._batch.append((subject, data))

    def _hand_over(self) -> None:
        batch, self._batch = self._batch, []
        self._received(batch)

    def socket_transport(self) -> asyncio.Transport | None:
        """Return the TCP transport: the client's `close` waits for a stalled server for ever."""
        writer = getattr(self._transport, "_bare_io_writer", None)
        return writer.transport if writer else None


class NatsLink:
    """`ended` gets the reason once the connection is of no more use."""

    def __init__(self, settings: ClusterSettings, url: str, received: Received) -> None:
        self.url = url
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.round_trip_s = 0.0
        self._settings = settings
        self._received = received
        self._client = _Client(self._on_batch)
        self._error: Exception | None = None

    @property
    def max_payload(self) -> int:
        return self._client.max_payload

    async def open(self, subjects: Iterable[str]) -> None:
        options = await asyncio.to_thread(self._secure_options)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                await self._client.connect(
                    self.url,
                    name=f"fxagg {self._settings.node}",
                    allow_reconnect=False,
                    max_reconnect_attempts=1,
                    reconnect_time_wait=0,
                    no_echo=True,
                    pending_size=MAX_UNSENT_BYTES,
                    error_cb=self._on_error,
                    closed_cb=self._on_closed,
                    **options,
                )
                for subject in subjects:
                    await self._client.subscribe(subject)
        except Exception as error:
            # Besides its own errors, the client lets through those of whatever it calls.
            raise LinkError(_describe(self._error or error)) from None
        if transport := self._client.socket_transport():
            keep_buffers_short(transport)

    async def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Publish, waiting while the server is behind. `watch` puts an end to a long wait."""
        try:
            for subject, payload in messages:
                await self._client.publish(subject, payload)
        except (Error, OSError, RuntimeError) as error:
            self.end(_describe(self._client.last_error or error))

    async def watch(self) -> None:
        """End the link if a ping is late. The answer queues behind every message, either way."""
        while not self.ended.done():
            await self.ping()
            await asyncio.sleep(PING_EVERY_S)

    async def ping(self) -> None:
        loop = asyncio.get_running_loop()
        started, deadline_s = loop.time(), self._settings.deadline_ms / 1000
        # The client does not wake whoever waits for an answer when its connection ends.
        answer = asyncio.create_task(self._await_answer())
        try:
            either: list[asyncio.Future[Any]] = [answer, self.ended]
            await asyncio.wait(either, timeout=deadline_s, return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                self.end("no answer within deadline_ms")
            self.round_trip_s = loop.time() - started
        finally:
            answer.cancel()

    async def drain(self) -> None:
        """Wait until the server has all that was sent."""
        # A ping is written at once, ahead of what the client still holds, so it takes two.
        await self.ping()
        await self.ping()

    def end(self, reason: str) -> None:
        if not self.ended.done():
            self.ended.set_result(reason)
        if transport := self._client.socket_transport():
            transport.abort()

    async def close(self) -> None:
        self.end("closed")
        # Left with something to write, the client would stop half-way through closing.
        with contextlib.suppress(Error, OSError, RuntimeError):
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                self._client._pending_data_size = 0
                await self._client.close()

    async def _await_answer(self) -> None:
        try:
            await self._client.flush(self._settings.deadline_ms // 1000 + 1)
        except (Error, OSError, RuntimeError) as error:
            self.end(_describe(self._client.last_error or error))

    def _secure_options(self) -> dict[str, Any]:
        """Read the secrets and certificates afresh, so that they can be changed on disk."""
        settings = self._settings
        tls = {"tls": settings.tls_context(), "tls_hostname": settings.tls_server_name}
        return {**settings.login(), **tls}

    def _on_batch(self, batch: list[tuple[bytes, bytes]]) -> None:
        if not self.ended.done():
            self._received(batch)

    async def _on_error(self, error: Exception) -> None:
        self._error = error
        if self._client.is_connected:
            # Such as a subject that this user may not use, after which the server carries on.
            self.end(_describe(error))

    async def _on_closed(self) -> None:
        self.end(_describe(self._client.last_error or LinkError("the server closed it")))


def _describe(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return str(error).removeprefix("nats: ") or type(error).__name__
