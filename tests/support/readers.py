"""Subscribers for each framing and encoding, which share no code with the daemon."""

import asyncio
import contextlib
import io
import json
import socket
import struct

from tests.support.daemon import Subscriber, subscriber
from tests.support.lp import PATIENCE_S

WIRES = ["tcp-json", "tcp-msgpack", "ws-json", "ws-msgpack"]
TEXT, BINARY, CLOSE = 1, 2, 8

_CONSTANTS = {0xC0: None, 0xC2: False, 0xC3: True}
_UNSIGNED = {0xCC: 1, 0xCD: 2, 0xCE: 4, 0xCF: 8}
_SIZED = {0xD9: (str, 1), 0xDA: (str, 2), 0xDC: (list, 2), 0xDD: (list, 4), 0xDE: (dict, 2)}


def pack(value):
    match value:
        case bool() | None:
            return bytes([next(code for code, each in _CONSTANTS.items() if each is value)])
        case int():
            return struct.pack(">Bq", 0xD3, value)
        case str():
            return struct.pack(">BI", 0xDB, len(value.encode())) + value.encode()
        case list():
            return struct.pack(">BI", 0xDD, len(value)) + b"".join(map(pack, value))
    pairs = b"".join(pack(key) + pack(item) for key, item in value.items())
    return struct.pack(">BI", 0xDF, len(value)) + pairs


def unpack(stream):
    code = stream.read(1)[0]
    if code < 0x80 or code in _CONSTANTS:
        return _CONSTANTS.get(code, code)
    if code in _UNSIGNED:
        return int.from_bytes(stream.read(_UNSIGNED[code]))
    if code in _SIZED:
        kind, size = _SIZED[code][0], int.from_bytes(stream.read(_SIZED[code][1]))
    else:
        assert code < 0xC0, f"{code:#x} is not a type that the protocol uses"
        kind = str if code >= 0xA0 else list if code >= 0x90 else dict
        size = code & (0x1F if kind is str else 0x0F)
    if kind is str:
        return stream.read(size).decode()
    if kind is list:
        return [unpack(stream) for _ in range(size)]
    return {unpack(stream): unpack(stream) for _ in range(size)}


class Reader(Subscriber):
    websocket = False
    binary = False
    close_code = None

    def send(self, **request):
        self.send_raw(pack(request) if self.binary else json.dumps(request).encode())

    def send_raw(self, payload):
        if self.websocket:
            self.writer.write(client_frame(0x80 | (BINARY if self.binary else TEXT), payload))
        else:
            self.writer.write(
                len(payload).to_bytes(4) + payload if self.binary else payload + b"\n"
            )

    async def any(self):
        """Return the next message, even a heartbeat, or None if the daemon has closed."""
        try:
            async with asyncio.timeout(PATIENCE_S):
                payload = await self._payload()
        except (asyncio.IncompleteReadError, ConnectionError):
            return None
        if payload is None:
            return None
        self.last_size = len(payload)
        return unpack(io.BytesIO(payload)) if self.binary else json.loads(payload)

    async def next(self):
        async with asyncio.timeout(PATIENCE_S):
            while (message := await self.any()) == {"type": "heartbeat"}:
                pass
        return message

    async def ask(self, **request):
        self.send(**request)
        return await self.next()

    async def drain(self):
        """Return all that the daemon had to say before it answered a ping."""
        self.send(op="ping", id="drain")
        messages = []
        while (message := await self.next())["type"] != "pong":
            messages.append(message)
        return messages

    def stall(self):
        # Linux would otherwise grow the buffer to many megabytes, which take minutes to fill.
        self.writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        self.writer.transport.pause_reading()

    def wake(self):
        self.writer.transport.resume_reading()

    async def _payload(self):
        read = self.reader.readexactly
        if not self.websocket:
            if self.binary:
                return await read(int.from_bytes(await read(4)))
            return await self.reader.readuntil(b"\n")
        first, size = await read(2)
        if size > 125:
            size = int.from_bytes(await read(2 if size == 126 else 8))
        payload = await read(size)
        if first == 0x80 | CLOSE:
            self.close_code = int.from_bytes(payload[:2])
            return None
        assert first == 0x80 | (BINARY if self.binary else TEXT)
        return payload


def client_frame(first_byte, payload):
    """A mask of zeros leaves the payload as it is."""
    return struct.pack(">BBQ4x", first_byte, 0x80 | 127, len(payload)) + payload


@contextlib.asynccontextmanager
async def reader(desk, wire="tcp-json", token=None, **options):
    """Connect to a desk, and say hello if there is a token or an encoding to ask for."""
    endpoint, encoding = wire.split("-")
    async with subscriber(desk.http if endpoint == "ws" else desk.tcp, **options) as plain:
        client = Reader(plain.reader, plain.writer)
        if endpoint == "ws":
            client.websocket = True
            client.writer.write(
                b"GET /ws HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\n"
                b"Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
                b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
            )
            assert b" 101 " in await client.reader.readuntil(b"\r\n\r\n")
        if token or encoding != "json":
            client.hello = await client.ask(op="hello", token=token, encoding=encoding)
            assert client.hello["type"] == "hello", client.hello
            client.binary = encoding == "msgpack"
        yield client
