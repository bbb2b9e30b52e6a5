"""Daemons and lines that a test of the client library controls."""

import asyncio
import contextlib
import json

from tests.support.lp import PATIENCE_S


async def first(updates, condition):
    async with asyncio.timeout(PATIENCE_S):
        async for update in updates:
            if condition(update):
                return update
    raise AssertionError("the subscription ended")


def book_message(seq, price="1.1", **fields):
    names = {"symbol": "EUR/USD", "tenor": "SP", "book": "sweepable", "view": "aggregated"}
    body = {"state": "one_sided", "value_date": None, "recv_ns": 1, "offers": []}
    return {"type": "book", "channel": 1, "seq": seq, "bids": [[price, "1", 1]]} | (
        names | body | fields
    )


@contextlib.asynccontextmanager
async def scripted_daemon(*messages, writers=None, unanswered=None):
    """Answers hello and one subscribe, sends these, and then says nothing."""
    writers = [] if writers is None else writers
    unanswered = [] if unanswered is None else unanswered

    async def serve(reader, writer):
        writers.append(writer)
        await reader.readline()
        writer.write(b'{"type":"hello","protocol":1}\n')
        if line := await reader.readline():
            reply = {"type": "subscribed", "id": json.loads(line)["id"], "channel": 1}
            writer.writelines(json.dumps(each).encode() + b"\n" for each in (reply, *messages))
        with contextlib.suppress(ConnectionError):
            async for line in reader:
                unanswered.append(json.loads(line)["op"])

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    server.close()
    for writer in writers:
        writer.transport.abort()


class Line:
    """What the daemon sends waits here while the line is `held`. Requests go through `rewrite`."""

    def __init__(self):
        self.held = False
        self.requests = b""
        self.waiting = bytearray()
        self.to_client = None
        self.rewrite = bytes

    def release(self, *, for_good=True):
        self.to_client.write(bytes(self.waiting))
        self.waiting.clear()
        self.held = not for_good


@contextlib.asynccontextmanager
async def line_to(address):
    line, writers = Line(), []

    async def down(reader):
        while data := await reader.read(1 << 16):
            line.waiting += data
            if not line.held:
                line.release()

    async def serve(from_client, to_client):
        from_daemon, to_daemon = await asyncio.open_connection(*address.split(":"))
        writers.extend((to_client, to_daemon))
        line.to_client = to_client
        carrying = asyncio.create_task(down(from_daemon))
        with contextlib.suppress(ConnectionError):
            while data := await from_client.read(1 << 16):
                line.requests += data
                to_daemon.write(line.rewrite(data))
        carrying.cancel()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    line.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    yield line
    server.close()
    for writer in writers:
        writer.transport.abort()
