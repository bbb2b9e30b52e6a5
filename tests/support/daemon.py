"""The daemon under test, in this process or its own, and a plain JSON-lines subscriber."""

import asyncio
import contextlib
import json
import re
import signal
import sys

from aggregator.config.config import read_config
from aggregator.daemon.daemon import Daemon
from tests.support.lp import PATIENCE_S, eventually
from tests.support.needs import ROOT

FREE_PORTS = {"tcp": "127.0.0.1:0", "http": "127.0.0.1:0"}


def feed_table(address, name="lp", **settings):
    """A `[[feed]]` table for a ScriptedLp."""
    ids = {"sender_comp_id": "ME", "target_comp_id": "LP", "reconnect_min_ms": 20}
    return {"name": name, "connect": [address], "symbols": ["EUR/USD"]} | ids | settings


def config_tables(*feeds, server=None, **tables):
    # A test that ticks without a rest would be over any budget. `test_fairness` sets one.
    server = FREE_PORTS | {"client_cpu_percent": 100} | (server or {})
    return {"server": server, "feed": list(feeds)} | tables


def daemon(*feeds, **tables):
    """Use with `async with`; the addresses are in `.node.addresses`."""
    return Daemon(read_config(config_tables(*feeds, **tables)))


def toml(tables):
    """Write config tables as TOML."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f'"{key}" = {value(each)}' for key, each in item.items()) + "}"
        if isinstance(item, list):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(item)

    return "".join(f"{key} = {value(item)}\n" for key, item in tables.items())


class DaemonProcess:
    """`fxagg run` on a config file. Use with `async with`; `log` has its lines so far."""

    def __init__(self, path, tables=None, program=(sys.executable, "-m", "aggregator"), **options):
        self.path = path
        self._program = program
        self.log = []
        self._options = options
        if tables is not None:
            path.write_text(toml(tables))

    async def __aenter__(self):
        command = (*self._program, "run", str(self.path))
        self.process = await asyncio.create_subprocess_exec(
            *command, stderr=asyncio.subprocess.PIPE, cwd=ROOT, **self._options
        )
        self._reading = asyncio.create_task(self._read())
        try:
            line = await self.logged("listening: ")
        except BaseException:
            await self.__aexit__()
            raise
        self.addresses = dict(re.findall(r'(tcp|http|fix)=([^\s"]+)', line))
        return self

    async def __aexit__(self, *_):
        if self.process.returncode is None:
            self.process.kill()
        await self.process.wait()
        await self._reading

    async def _read(self):
        async for line in self.process.stderr:
            self.log.append(line.decode())

    async def logged(self, text):
        try:
            return await eventually(lambda: next((line for line in self.log if text in line), None))
        except AssertionError:
            raise AssertionError(f"no {text!r} in:\n{''.join(self.log)}") from None


@contextlib.asynccontextmanager
async def served(*arguments):
    """Run `fxagg replay` as a server, and give its addresses."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "aggregator", "replay", *map(str, arguments)),
        *("--tcp", "127.0.0.1:0", "--http", "127.0.0.1:0"),
        stderr=asyncio.subprocess.PIPE,
        cwd=ROOT,
    )
    try:
        line = (await process.stderr.readline()).decode()
        assert "listening" in line, line
        yield dict(re.findall(r"(tcp|fix)=(\S+)", line))
        process.send_signal(signal.SIGTERM)
        assert await process.wait() == 0
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


class Subscriber:
    """Speaks the protocol with nothing but the standard library."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, **request):
        self.writer.write(json.dumps(request).encode() + b"\n")

    async def next(self):
        """Return the next message that is not a heartbeat."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                line = await self.reader.readline()
                assert line, "the daemon closed the connection"
                if (message := json.loads(line))["type"] != "heartbeat":
                    return message

    async def until(self, condition):
        """Return the first `book` that meets a condition."""
        async with asyncio.timeout(PATIENCE_S):
            while (message := await self.next())["type"] != "book" or not condition(message):
                assert message["type"] != "error", message
        return message

    async def subscribe(self, symbol="EUR/USD", id="a", **options):
        """Subscribe, and return the book that follows at once."""
        self.send(op="subscribe", id=id, symbol=symbol, **options)
        while (reply := await self.next())["type"] == "book":
            pass
        assert reply["type"] == "subscribed", reply
        return await self.until(lambda book: book["channel"] == reply["channel"])


@contextlib.asynccontextmanager
async def subscriber(address, **options):
    if address.startswith("unix:"):
        streams = await asyncio.open_unix_connection(address[5:], limit=1 << 24)
    else:
        host, port = address.rsplit(":", 1)
        streams = await asyncio.open_connection(host, port, limit=1 << 24, **options)
    try:
        yield Subscriber(*streams)
    finally:
        streams[1].transport.abort()
