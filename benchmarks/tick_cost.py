"""The CPU time for one tick, read and published alone, to each kind of subscriber.

The book has 10 LPs x 10 entries, and each tick moves the best bid. A cross's other leg is as large.

Most of the relay's time is the system's, in waking, reading and writing, so the ratios are lower on
a busier host. What fxagg adds is mostly the fetching of code and data that left the CPU's caches
while it slept. The dearer kinds have messages of several kilobytes. A cross is walked again from
its best price whenever a leg changes within what it shows, so its cost grows with depth, deltas or
not.
"""

import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import Any

from benchmarks import workloads
from benchmarks.harness import Service, WrongResult, daemon
from benchmarks.latency import relay
from benchmarks.report import Report
from benchmarks.subscribers import (
    WITH_FIX,
    market_data_request,
    open_fix,
    open_websocket,
    request,
    text_frame,
)
from benchmarks.throughput_tables import EVERY_GUARD
from benchmarks.workloads import PAIRS, Workload

TICKS = 420
TURNS_A_ROUND = 3
SETTLE_S = 0.02
PAIR = PAIRS[0]
# From the first two pairs, which are EUR/GBP and EUR/AUD, so one leg is inverted.
CROSS = {"symbol": "GBP/AUD", "via": "EUR"}
STANDARD_FIX = f'{WITH_FIX}\nfix_dialect = "standard"'
FOUR_AMOUNTS = ["1m", "5m", "10m", "25m"]

Subscribe = Callable[[Service], socket.socket]


def _tcp(encoding: str = "json", **view: Any) -> Subscribe:
    def subscribe(service: Service) -> socket.socket:
        sock = service.connect()
        hello = request("hello", encoding=encoding)
        sock.sendall(hello + request("subscribe", id=1, **{"symbol": PAIR} | view))
        return sock

    return subscribe


def _websocket(service: Service) -> socket.socket:
    sock = open_websocket(service)
    sock.sendall(text_frame(request("subscribe", id=1, symbol=PAIR, depth=5)))
    return sock


def _fix(options: str, *, ebs: bool = True) -> Subscribe:
    def subscribe(service: Service) -> socket.socket:
        client = open_fix(service, f"C{time.monotonic_ns()}")
        client.sock.sendall(market_data_request(client, 1, PAIR, options, ebs=ebs))
        return client.sock

    return subscribe


@dataclass(frozen=True)
class Kind:
    """`mark` is in each message that a tick brings, once. With no `required`, it has no target."""

    name: str
    subscribe: Subscribe
    mark: bytes = b"recv_ns"
    required: float = 0
    daemon: str = "usual"


RELAY = Kind("The relay", Service.connect, b"\x0135=X")
KINDS = [
    Kind("JSON, depth 5", _tcp(depth=5), required=1.5),
    Kind("MessagePack, depth 5", _tcp("msgpack", depth=5), required=1.5),
    Kind("Deltas, depth 5", _tcp(depth=5, updates="delta"), required=1.5),
    Kind("FIX W, depth 5", _fix("264=5|265=0|266=Y|"), b"\x0135=W", 1.5),
    Kind("JSON, depth 5, every guard on", _tcp(depth=5), required=1.6, daemon="strict"),
    Kind("Full-depth `by_lp` deltas", _tcp(view="by_lp", updates="delta"), required=1.7),
    Kind("FIX X", _fix("264=0|265=1|"), b"\x0135=X", 1.7),
    Kind(
        "Standard FIX W, depth 5",
        _fix("264=5|265=0|266=Y|", ebs=False),
        b"\x0135=W",
        1.5,
        "standard",
    ),
    Kind("Standard FIX X", _fix("264=0|265=1|", ebs=False), b"\x0135=X", 1.7, "standard"),
    Kind("Bands of four amounts", _tcp(view="bands", amounts=FOUR_AMOUNTS), required=1.7),
    Kind("WebSocket JSON, depth 5", _websocket),
    Kind("`by_lp`, depth 5", _tcp(view="by_lp", depth=5)),
    Kind("Depth 5, `lps` and `uncross`", _tcp(depth=5, lps=["LP0", "LP4", "LP7"], uncross=True)),
    Kind("Full-depth `by_lp` snapshots", _tcp(view="by_lp")),
    Kind("Full-depth `by_lp` FIX W", _fix("264=0|265=0|"), b"\x0135=W"),
    Kind("Four bands with `legs`", _tcp(view="bands", amounts=FOUR_AMOUNTS, legs=True)),
    Kind("`entries`, depth 5", _tcp(view="entries", depth=5)),
    Kind("A cross, depth 5", _tcp(depth=5, **CROSS), required=2),
    Kind("A cross, `by_lp`, depth 5", _tcp(view="by_lp", depth=5, **CROSS), required=2),
    Kind("A cross, `entries`, depth 5", _tcp(view="entries", depth=5, **CROSS)),
    Kind("A cross, full-depth `by_lp` deltas", _tcp(view="by_lp", updates="delta", **CROSS)),
    Kind("A cross, four bands", _tcp(view="bands", amounts=FOUR_AMOUNTS, **CROSS)),
    Kind("An inverse, depth 5", _tcp(symbol="GBP/EUR", depth=5)),
    Kind(
        "Four bands in the term currency", _tcp(view="bands", amounts=FOUR_AMOUNTS, currency="GBP")
    ),
]


def by_subscriber(report: Report) -> None:
    workload = workloads.best_bid_moves(TICKS, pairs=2)
    quiet = {"server": WITH_FIX, "feed": "probe_after_ms = 600_000"}
    costs: dict[Kind, list[float]] = {kind: [] for kind in (RELAY, *KINDS)}
    ratios: dict[Kind, list[float]] = {kind: [] for kind in KINDS}
    with (
        daemon(workload, **quiet) as usual,
        daemon(workload, tables=EVERY_GUARD, **quiet) as strict,
        daemon(workload, **quiet | {"server": STANDARD_FIX}) as standard,
        relay(usual) as floor,
    ):
        daemons = {"usual": usual, "strict": strict, "standard": standard}
        for _ in range(TURNS_A_ROUND * report.rounds):
            for kind in KINDS:
                costs[RELAY].append(_cost(floor, RELAY, workload))
                costs[kind].append(_cost(daemons[kind.daemon], kind, workload))
                ratios[kind].append(costs[kind][-1] / costs[RELAY][-1])
    rows = [(RELAY.name, f"{median(costs[RELAY]) * 1e6:.1f}", "")]
    for kind in KINDS:
        rows.append((kind.name, f"{median(costs[kind]) * 1e6:.1f}", f"{median(ratios[kind]):.2f}x"))
        if kind.required:
            report.target(f"A lone tick: {kind.name}", median(ratios[kind]), kind.required, 1.2)
    report.table(("CPU for a lone tick", "µs", "Against the relay"), rows)


def _cost(service: Service, kind: Kind, workload: Workload) -> float:
    """Each tick is written when the last one's message has been read, so none shares its costs."""
    lp = service.lps[0]
    service.play(workload.opening)
    with kind.subscribe(service) as sock:
        time.sleep(SETTLE_S)
        while kind is not RELAY and kind.mark not in sock.recv(1 << 20):
            pass
        ticks = lp.render(workload.ticks)
        start = service.cpu_s()
        for tick in ticks:
            lp.sock.sendall(tick)
            while not (messages := (data := sock.recv(1 << 20)).count(kind.mark)):
                if not data:
                    raise WrongResult(f"{kind.name}: the subscriber was dropped")
            if messages > 1:
                raise WrongResult(f"{kind.name}: one tick brought {messages} messages")
        return (service.cpu_s() - start) / len(ticks)
