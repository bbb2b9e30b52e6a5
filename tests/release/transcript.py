"""What a daemon says on each wire. `python -m tests.release.transcript` prints it as JSON."""

import json
import os
import re
import socket
import tempfile
from functools import partial
from types import SimpleNamespace

import uvloop

from tests.support import fix_desk
from tests.support.api import Api, until
from tests.support.readers import WIRES, reader

ANY = "<any>"
_VARYING = re.compile(r"_(ns|ms|s|bytes)$|^(version|peer|file|channel)$")
_VIEWS = (
    {},
    {"view": "by_lp", "depth": 1, "updates": "delta"},
    {"book": "single_ticket"},
    {"view": "bands", "amounts": ["2m"], "legs": True},
)
_OTHER_REQUESTS = (
    {"op": "price", "symbol": "EUR/USD", "amount": "2m"},
    {"op": "instruments"},
    {"op": "status"},
    {"op": "unsubscribe"},
    {"op": "ping"},
    {"op": "price", "symbol": "GBP/USD", "amount": "2m"},
)
_FIX_REQUESTS = (
    fix_desk.request(id="w"),
    fix_desk.request("265=1", id="x"),
    fix_desk.request("55=GBP/USD", id="y"),
    "35=c|320=c|321=3",
    "35=x|320=x|559=4",
    "35=e|324=e|55=EUR/USD|263=0",
    "35=g|335=g|263=0",
    "35=D|11=order",
)
_OPENING = ("b 1.1 1000000 A", "b 1.09 3000000 B", "o 1.2 5000000 A")


def steady(value):
    """Mask what differs from one run to the next."""
    if isinstance(value, dict):
        return {key: ANY if _VARYING.search(key) else steady(each) for key, each in value.items()}
    return [steady(each) for each in value] if isinstance(value, list) else value


def shape(value):
    """Keep only the keys, and one member of each list."""
    if isinstance(value, dict):
        return {key: shape(each) for key, each in value.items()}
    return [shape(each) for each in value[:1]] if isinstance(value, list) else ANY


async def _opened(desk):
    await desk.show(*_OPENING)
    await desk.show("b 1.08 2000000 A", book="1104")


async def subscriptions(wire):
    async with fix_desk.desk() as desk:
        await _opened(desk)
        heard = []
        async with reader(SimpleNamespace(**desk.node.addresses), wire) as client:
            for view in _VIEWS:
                client.send(op="subscribe", id=len(heard), symbol="EUR/USD", **view)
                heard += [await client.next(), await client.next()]
            await desk.show("b 1.11 2000000 A", *_OPENING[1:])
            heard += sorted([await client.next() for _ in range(3)], key=lambda m: m["type"])
            for request in _OTHER_REQUESTS:
                client.send(id="s", **request)
                heard += [await client.next() for _ in range(1 + (request["op"] == "status"))]
        return steady(heard)


async def fix():
    async with fix_desk.desk() as desk:
        await _opened(desk)
        client = await desk.client()
        for request in _FIX_REQUESTS:
            client.send(request)
        heard = await client.drained()
        await desk.show("b 1.11 2000000 A", _OPENING[2])
        return [message.without() for message in heard + await client.drained()]


async def operations():
    """Return the HTTP answers' keys, and each metric's type and labels."""
    with tempfile.TemporaryDirectory() as folder, socket.socket() as no_server:
        no_server.bind(("127.0.0.1", 0))
        cluster = {"node": "a", "servers": [f"nats://127.0.0.1:{no_server.getsockname()[1]}"]}
        async with fix_desk.desk(journal={"directory": folder}, cluster=cluster) as desk:
            api = Api(desk.node.addresses["http"])
            await desk.client()
            await desk.show(*_OPENING, "b 1.3 1000000 C", "o 1.2 1000000 C")
            answers = {"disable": (await api.post("/api/lps/lp:B/disable"))[1]}
            answers["status"] = await api.status(lambda status: status["scorecards"])
            answers["book"] = await api.get("/api/book?symbol=EUR/USD")
            text = await until(lambda: api.get("/metrics"), lambda t: "held_seconds_total{" in t)
            answers["enable"] = (await api.post("/api/lps/lp:B/enable"))[1]
    metrics = {name: {"type": kind} for name, kind in re.findall(r"# TYPE (\w+) (\w+)", text)}
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", text, re.MULTILINE):
        metrics.setdefault(name, {})["labels"] = " ".join(re.findall(r'(\w+)="', labels))
    return [{name: each} for name, each in (shape(answers) | metrics).items()]


PARTS = {wire: partial(subscriptions, wire) for wire in WIRES}
PARTS |= {"fix": fix, "operations": operations}


async def _print():
    """One message or metric a line, so that a change reads well."""
    sections = []
    for name, part in PARTS.items():
        lines = ",\n".join(map(json.dumps, await part()))
        sections.append(f'"{name}": [\n{lines}\n]')
    print("{", ",\n".join(sections), "}", sep="\n")


if __name__ == "__main__":
    os.environ["FEED_SECRET"] = "secret"
    uvloop.run(_print())
