"""Writes down one connection to a real daemon, whose prices come over FIX from a scripted venue."""

import asyncio
import contextlib
import io
import json
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from tests.support.daemon import daemon, feed_table
from tests.support.lp import PATIENCE_S, ScriptedLp
from tests.support.readers import pack, reader, unpack

SYMBOLS = ["EUR/USD", "USD/JPY"]
CHANNEL_TYPES = ("book", "delta", "bands", "status")
HELD_FIELDS = ("state", "reason", "value_date", "bids", "offers", "bands", "feeds", "lps")


def compact(value):
    return json.dumps(value, separators=(",", ":"))


class Recorder:
    """What a reader holds is not worked out from the deltas, since a mistake could be in both.

    It is the daemon's own snapshot of the same view, which `_witness` asks for on the side.
    """

    def __init__(self, running, peer, requests, client, witness):
        self.daemon, self.peer = running, peer
        self.lines = []
        self._requests, self._client, self._witness = requests, client, witness
        self._sent = self._subscription = self._held = None
        self._date = f"{datetime.now(UTC) + timedelta(days=2):%Y%m%d}"
        self._lost = False  # a delta is missing, and no book has come since

    def note(self, text):
        self.lines += [""] * bool(self.lines) + [f"# {line}" for line in text.split("\n")]

    def send(self, **request):
        if self._client.binary:
            data = len(pack(request)).to_bytes(4) + pack(request)
            self.lines += [f"send_hex {data.hex()}", f"decoded {compact(request)}"]
        else:
            data = compact(request).encode() + b"\n"
            self.lines.append(f"send {compact(request)}")
        self._client.writer.write(data)
        self._sent = request

    async def ask(self, **request):
        """Record a request and its reply, and the first message of a subscription."""
        self.send(**request)
        reply = await self.hear()
        if reply["type"] == "subscribed":
            await self.hear()
        self._client.binary |= "price_decimals" in reply

    async def subscribe(self, symbol="EUR/USD", **options):
        await self.ask(op="subscribe", id="book", symbol=symbol, **options)

    async def quote(self, bids="", offers="", symbol="EUR/USD"):
        """Replace the venue's prices, each written as "LP price size" with commas between."""
        rows = [
            (side, *row.split())
            for side, text in enumerate((bids, offers))
            for row in filter(None, text.split(","))
        ]
        entries = "".join(
            f"|269={side}|278={lp}-{side}-{price}-{size}|270={price}|271={size}|282={lp}"
            f"|64={self._date}"
            for side, lp, price, size in rows
        )
        self.peer.send(f"35=W|262={self._requests[symbol]}|55={symbol}|268={len(rows)}{entries}")
        await self.peer.drained()

    async def tick(self, note, *prices, edit=None, **where):
        """Record the one message that new prices bring."""
        self.note(note)
        await self.quote(*prices, **where)
        await self.hear(edit)

    async def hear(self, edit=None):
        """Record the next message but for heartbeats. `edit` may change it, or return None."""
        async with asyncio.timeout(PATIENCE_S):
            while (heard := await self._read())[1]["type"] == "heartbeat":
                pass
        data, message = heard
        if edit:
            if (message := edit(message)) is None:
                self._lost = True
                return None
            data = compact(message).encode()
        await self._write_down(data, message)
        return message

    async def hear_heartbeat(self):
        async with asyncio.timeout(PATIENCE_S):
            data, message = await self._read()
        assert message["type"] == "heartbeat"
        await self._write_down(data, message)

    async def insert(self, message):
        await self._write_down(compact(message).encode(), message)

    async def hear_close(self):
        assert await self._client.next() is None
        self.lines += ["close", "holds null"]

    async def check_nothing_was_missed(self):
        assert "close" in self.lines or await self._client.drain() == []

    async def _read(self):
        stream = self._client.reader
        if not self._client.binary:
            line = await stream.readuntil(b"\n")
            return line[:-1], json.loads(line)
        length = await stream.readexactly(4)
        payload = await stream.readexactly(int.from_bytes(length))
        return length + payload, unpack(io.BytesIO(payload))

    async def _write_down(self, data, message):
        if self._client.binary:
            self.lines += [f"recv_hex {data.hex()}", f"decoded {compact(message)}"]
        else:
            self.lines.append(f"recv {data.decode()}")
        if message["type"] == "subscribed":
            self._subscription = self._sent
        self._lost &= message["type"] != "book"
        if self._lost or message["type"] in ("unsubscribed", "shutdown"):
            self._held = None
        elif message["type"] in CHANNEL_TYPES:
            self._held = await self._snapshot()
        self.lines.append(f"holds {compact(self._held)}")

    async def _snapshot(self):
        witness = self._witness
        if self._client.binary and not witness.binary:
            await witness.ask(op="hello", encoding="msgpack")
            witness.binary = True
        request = {key: each for key, each in self._subscription.items() if key != "updates"}
        witness.send(**request)
        witness.send(op="unsubscribe", id=request["id"])
        _, whole, _ = await witness.drain()
        return {field: whole[field] for field in HELD_FIELDS if field in whole}


@contextlib.asynccontextmanager
async def recorder(**tables):
    async with (
        ScriptedLp() as lp,
        daemon(feed_table(lp.address, "ecn", symbols=SYMBOLS), **tables) as running,
    ):
        peer = await lp.log_on()
        asked = [await peer.expect("V") for _ in SYMBOLS]
        requests = {request[55]: request[262] for request in asked}
        addresses = SimpleNamespace(**running.node.addresses)
        async with reader(addresses) as client, reader(addresses) as witness:
            with contextlib.closing(peer):
                yield Recorder(running, peer, requests, client, witness)
