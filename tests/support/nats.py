"""A real NATS server on loopback, a plain client for it, and nodes that use it."""

import asyncio
import contextlib
import json
import re
import signal
from types import SimpleNamespace

from tests.support.lp import PATIENCE_S, eventually
from tests.support.needs import program


class NatsServer:
    """Use with `async with`. It takes a free port, and the same one again after `kill`."""

    def __init__(self, *arguments, env=None):
        self.port = -1
        self._command = [program("nats-server"), "--addr", "127.0.0.1", *map(str, arguments)]
        self._env = env

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.kill()

    @property
    def url(self):
        return f"nats://127.0.0.1:{self.port}"

    async def start(self):
        self.log = ""
        self.process = await asyncio.create_subprocess_exec(
            *self._command, "--port", str(self.port), stderr=asyncio.subprocess.PIPE, env=self._env
        )
        self._reading = asyncio.create_task(self._read())
        try:
            await eventually(lambda: "Server is ready" in self.log or self._reading.done())
            assert not self._reading.done(), self.log
        except BaseException:
            await self.kill()
            raise
        self.port = int(re.search(r"client connections on [\d.]+:(\d+)", self.log)[1])

    async def kill(self):
        if self.process.returncode is None:
            self.process.kill()
        await self.process.wait()
        await self._reading

    async def _read(self):
        async for line in self.process.stderr:
            self.log += line.decode()


@contextlib.contextmanager
def frozen(running):
    """Stop a server's or a daemon's process for the length of a block."""
    running.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        running.process.send_signal(signal.SIGCONT)


def cluster_table(name, *servers, **settings):
    """The deadline is one that no slow machine misses, unless the test sets its own."""
    urls = [server.url for server in servers]
    return {"node": name, "servers": urls, "deadline_ms": 60_000} | settings


class PlainClient:
    """Speaks the NATS protocol with nothing but the standard library."""

    def __init__(self, reader, writer):
        self._reader, self._writer = reader, writer

    def subscribe(self, subject):
        self._writer.write(f"SUB {subject} 1\r\n".encode())

    def publish(self, subject, payload):
        self._writer.write(b"PUB %b %d\r\n%b\r\n" % (subject.encode(), len(payload), payload))

    async def next(self):
        """Return the next subject and payload, or "-ERR" and the server's complaint."""
        async with asyncio.timeout(PATIENCE_S):
            while line := await self._reader.readline():
                if line.startswith(b"MSG"):
                    _, subject, *_, size = line.split()
                    return subject.decode(), (await self._reader.readexactly(int(size) + 2))[:-2]
                if line.startswith(b"-ERR"):
                    return "-ERR", line
                if line.startswith(b"PING"):
                    self._writer.write(b"PONG\r\n")
        raise AssertionError("the server closed the connection")

    async def book(self, condition):
        """Return the first subject and `book` message that meet a condition."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                subject, payload = await self.next()
                if condition(book := json.loads(payload)):
                    return subject, book


@contextlib.asynccontextmanager
async def plain_client(server, tls=None, **login):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    try:
        assert (await reader.readline()).startswith(b"INFO")
        if tls:
            await writer.start_tls(tls, server_hostname="127.0.0.1")
        writer.write(f"CONNECT {json.dumps({'verbose': False} | login)}\r\n".encode())
        yield PlainClient(reader, writer)
    finally:
        writer.transport.abort()


@contextlib.asynccontextmanager
async def proxy(server, passes):
    """Yield a stand-in for the server, which loses each delivery whose subject does not pass."""

    async def upstream(reader, writer):
        while data := await reader.read(1 << 16):
            writer.write(data)

    async def downstream(reader, writer):
        while line := await reader.readline():
            if line.startswith(b"MSG"):
                _, subject, *_, size = line.split()
                line += await reader.readexactly(int(size) + 2)
                if not passes(subject.decode()):
                    continue
            writer.write(line)

    async def serve(reader, writer):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", server.port)
        both = upstream(reader, to_server), downstream(from_server, writer)
        tasks = [asyncio.create_task(each) for each in both]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            writer.transport.abort()
            to_server.transport.abort()
            await asyncio.gather(*tasks, return_exceptions=True)

    async with await asyncio.start_server(serve, "127.0.0.1") as listener:
        yield SimpleNamespace(url=f"nats://127.0.0.1:{listener.sockets[0].getsockname()[1]}")
