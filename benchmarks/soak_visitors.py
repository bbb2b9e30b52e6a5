"""The soak's subscribers. Each asks for views that nobody had before, and soon leaves."""

import asyncio
import contextlib
import json
import random
import socket
import struct
from collections import Counter
from collections.abc import AsyncIterator
from typing import Any

from benchmarks.soak_venue import FixEnd

STALL_TIMEOUT_S = 2
STALL_CHANCE = 0.1
VIEWS_EACH = 3

_UPGRADE = (
    b"GET /ws HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


class Visitors:
    """`counts` has the subscribers that were served, by endpoint, and the views asked for."""

    def __init__(
        self, ports: dict[str, int], pairs: list[str], seed: int, counts: Counter[str]
    ) -> None:
        self._ports = ports
        self._pairs = pairs
        self._chance = random.Random(seed)
        self._counts = counts

    async def keep_visiting(self) -> None:
        while True:
            visit = self._chance.choice((self._tcp, self._websocket, self._fix))
            # The daemon resets one that stalls.
            with contextlib.suppress(ConnectionError):
                await visit()

    async def _tcp(self) -> None:
        async with self._connected("tcp") as (reader, writer):
            writer.writelines(request + b"\n" for request in self._requests())
            await self._stay("TCP", reader, writer)

    async def _websocket(self) -> None:
        async with self._connected("http") as (reader, writer):
            writer.write(_UPGRADE)
            await reader.readuntil(b"\r\n\r\n")
            for request in self._requests():
                # A mask of zeros leaves the payload as it is.
                writer.write(struct.pack(">BBH4x", 0x81, 0x80 | 126, len(request)) + request)
            await self._stay("WebSocket", reader, writer)

    async def _fix(self) -> None:
        chance = self._chance
        async with self._connected("fix") as (reader, writer):
            end = FixEnd(writer, f"C{self._fresh_view()}")
            end.send("A", "98=0|108=30|141=Y|")
            for _ in range(VIEWS_EACH):
                number = self._fresh_view()
                views = f"265=0|264={number}", f"265=1|264=0|12003={number % 200}"
                end.send(
                    "V",
                    f"262=r{number}|263=1|{chance.choice(views)}|1021=2|"
                    f"267=2|269=0|269=1|146=1|55={chance.choice(self._pairs)}|167=FXSPOT|1300=D|",
                )
            await self._stay("FIX", reader, writer)

    def _requests(self) -> list[bytes]:
        chance = self._chance
        requests = [
            *({"op": "subscribe", "id": n, **self._view()} for n in range(VIEWS_EACH + 1)),
            {"op": "unsubscribe", "id": 0},
            {"op": "price", "symbol": chance.choice(self._pairs), "amount": self._fresh_view()},
            {"op": "subscribe", "id": "unknown", "symbol": f"X{self._fresh_view()}"},
        ]
        if chance.random() < 0.05:
            requests.append({"op": "status", "id": "status"})
        # Every wire takes requests in JSON.
        hello = {"op": "hello", "encoding": chance.choice(("json", "json", "msgpack"))}
        return [json.dumps(request).encode() for request in (hello, *requests)]

    def _view(self) -> dict[str, Any]:
        chance, number = self._chance, self._fresh_view()
        views = (
            {"depth": number},
            {"depth": number, "view": "by_lp", "uncross": True},
            {"size": 3_000_000 + number, "updates": "delta"},
            {"size": 5_000_000 + number, "view": "by_lp", "interval_ms": chance.randint(1, 200)},
            {"lps": ["LP0", f"LP1:N{number}"], "depth": 5},
            {"view": "bands", "amounts": [1_000_000 + number], "legs": True},
            {"book": "single_ticket", "depth": number},
        )
        return {"symbol": chance.choice(self._pairs), **chance.choice(views)}

    def _fresh_view(self) -> int:
        self._counts["views"] += 1
        return self._counts["views"]

    @contextlib.asynccontextmanager
    async def _connected(
        self, listener: str
    ) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
        sock = socket.socket()
        # So that a stall reaches the daemon in a moment.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
        sock.connect(("127.0.0.1", self._ports[listener]))
        reader, writer = await asyncio.open_connection(sock=sock)
        try:
            yield reader, writer
        finally:
            writer.transport.abort()

    async def _stay(
        self, endpoint: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        chance = self._chance
        if await reader.read(1 << 16):
            self._counts[f"{endpoint} subscribers"] += 1
        if chance.random() < STALL_CHANCE and not writer.is_closing():
            writer.transport.pause_reading()
            await asyncio.sleep(chance.uniform(0, 3 * STALL_TIMEOUT_S))
            if not writer.is_closing():
                writer.transport.resume_reading()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(chance.uniform(0, 0.6)):
                while await reader.read(1 << 16):
                    pass
