"""A subscriber's requests: each gets a well-formed reply or an error, and nothing is left behind.

Steps: `j` is a line of JSON, `m` MessagePack that is given its length, `q` a change of prices, and
`e` the end of the input. Anything else is bytes as they are.
"""

import asyncio
import socket
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import msgspec

from aggregator.config.config import read_config
from aggregator.core.node import Node
from aggregator.endpoints.subscribe.service import SocketSession
from aggregator.endpoints.subscribe.wires import LENGTH
from book.instrument import BookKey
from book.lp import Lp
from book.records import SIDES, StreamEntry
from book.stream import Stream
from tests.fuzz import inputs
from tests.fuzz.mutation import change_document

TOKEN = "s3cret"
CLIENTS = [None, {"symbols": ["EUR/USD"], "lps": ["lp:A"]}, {"see_lp_names": False}]
SERVER = {"max_request_bytes": 4096, "max_subscriptions": 4, "max_amounts": 4}
BOOKS = [BookKey("EUR/USD"), BookKey("EUR/USD", "SP", "single_ticket"), BookKey("USD/JPY", "1M")]
BOOKS += [BookKey("JPY/USD")]
PRICING = {"pool": {"a": {"exclude": ["lp:B"]}}, "cross": [{"symbol": "EUR/JPY", "via": "USD"}]}
SUBSCRIBE = {"op": "subscribe", "id": "a", "symbol": "EUR/USD"}
REQUESTS = [
    SUBSCRIBE | {"book": "sweepable", "view": "aggregated", "depth": 5, "interval_ms": 10},
    SUBSCRIBE | {"view": "by_lp", "size": "2.5m", "lps": ["lp:A"], "uncross": True},
    SUBSCRIBE | {"book": "single_ticket", "updates": "delta", "size": 5_000_000},
    SUBSCRIBE | {"view": "bands", "amounts": ["1m", 2_000_000, "5,000,000"], "legs": True},
    SUBSCRIBE | {"symbol": "usdjpy@1m", "tenor": "M1", "updates": "delta", "depth": 1},
    {"op": "price", "id": 1, "symbol": "EUR/USD", "amount": "1500000", "lps": ["lp"]},
    SUBSCRIBE | {"symbol": "EUR/JPY", "view": "entries", "updates": "delta"},
    SUBSCRIBE | {"symbol": "USD/EUR", "book": "single_ticket", "depth": 1},
    SUBSCRIBE | {"symbol": "USD/EUR", "view": "bands", "amounts": ["1m"], "currency": "EUR"},
    SUBSCRIBE | {"pool": "a", "view": "entries"},
    {"op": "price", "symbol": "JPY/EUR", "via": "USD", "amount": "1m", "exclude_lps": ["lp:A"]},
    {"op": "status", "id": "a"},
    {"op": "instruments", "id": "i"},
    {"op": "ping"},
    {"op": "ready", "id": "r"},
]

change_payload = change_document


class Transport:
    """Keeps what is written."""

    def __init__(self):
        self.writes = []
        self.closing = False

    def write(self, data):
        self.writes.append(data)

    def close(self):
        self.closing = True

    abort = write_eof = close

    def is_closing(self):
        return self.closing

    def can_write_eof(self):
        return True

    def get_extra_info(self, name):
        sock = SimpleNamespace(family=socket.AF_UNIX, setsockopt=lambda *_: None, fileno=lambda: 3)
        return sock if name == "socket" else None

    def set_write_buffer_limits(self, high, low):
        pass

    def pause_reading(self):
        pass

    resume_reading = pause_reading


@cache
def _secrets():
    folder = tempfile.TemporaryDirectory(prefix="fxagg-fuzz-")
    Path(folder.name, "token").write_text(TOKEN)
    return folder


@cache
def _config(setup):
    client = inputs.pick(CLIENTS, setup)
    named = {"name": "pricer", "secret_file": f"{_secrets().name}/token"}
    return read_config({"server": SERVER, "client": [named | client] if client else []} | PRICING)


def run(data):
    return asyncio.run(_converse(*inputs.split(data)))


async def _converse(setup, steps):
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    node, transport = Node(_config(setup)), Transport()
    node.hub.offer("lp", BOOKS)
    streams = [Stream(node.market.book(key)) for key in BOOKS]
    session = SocketSession(node, transport)
    session.open()
    _quote(node, streams, 0)
    for number, (action, payload) in enumerate(steps, 1):
        if action == b"q":
            _quote(node, streams, number)
        elif action == b"e":
            session.on_eof()
            break
        else:
            framed = {b"j": payload + b"\n", b"m": LENGTH.pack(len(payload)) + payload}
            session.on_data(framed.get(action, payload))
        while session._answering:
            await asyncio.sleep(0)
    session.release()
    assert not (errors or node.hub.channels or node.hub.topics or node.connections)
    messages = list(_messages(b"".join(transport.writes)))
    assert all(message["type"] != "error" or message["code"] for message in messages)
    return sum(len(message.get("bids", ())) for message in messages)


def _quote(node, streams, turn):
    for stream in streams:
        for side in SIDES:
            for level, name in enumerate(("lp:A", "lp:B")):
                price = 1_085_000_000 + (side * 2 - 1) * (level + 1) * 10_000 + turn
                key = b"%d%d" % (side, level)
                stream.put(StreamEntry(key, side, price, (level + 1) * 10**14, name), Lp(name))
        stream.commit(turn, turn)
    node.hub.publish_now()


def _messages(data):
    while data:
        if data.startswith(b"{"):
            line, _, data = data.partition(b"\n")
            yield msgspec.json.decode(line)
        else:
            end = LENGTH.size + LENGTH.unpack_from(data)[0]
            yield msgspec.msgpack.decode(data[LENGTH.size : end])
            data = data[end:]


def seeds():
    for encoding, action in (("json", b"j"), ("msgpack", b"m")):
        encode = getattr(msgspec, encoding).encode
        hello = msgspec.json.encode({"op": "hello", "token": TOKEN, "encoding": encoding})
        leave = encode({"op": "unsubscribe", "id": "a"})
        for setup in range(len(CLIENTS)):
            for request in REQUESTS:
                steps = [(b"j", hello), (action, encode(request)), (b"q", b""), (action, leave)]
                yield inputs.join(setup, steps)
    yield inputs.join(0, [(b"r", msgspec.json.encode(SUBSCRIBE)), (b"e", b"")])
