"""What the hop through NATS adds, what one node can carry, and what a large desk would need.

A feed node, a NATS server and a gateway run on loopback, and their books must agree. On two CPUs
the three share one, so the figures include their interrupting each other.

An update is timed at 10,000 incrementals a second over 50 feeds and 100 pairs, against a lone node
in the same round. Most of a feed node's extra cost is the write to NATS, and the switches between
processes. Latency is timed at 1,000 messages a second, where no ticks are gathered. The desk's LPs
update each pair five times a second, and each of its shards has at least two gateways.
"""

import contextlib
import math
import selectors
import socket
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from benchmarks import workloads
from benchmarks.cluster_nodes import NO_PROBES, Trio, cluster_metric, cluster_of
from benchmarks.harness import Service, WrongResult, cpu_seconds, daemon, subscriptions
from benchmarks.latency import Latency, measure
from benchmarks.report import Report
from benchmarks.throughput import daemon_seconds
from benchmarks.workloads import Workload

LATENCY_RATE = 1000
LOAD_RATE = 10_000
FAN_OUT_RATE, FAN_OUT_SUBSCRIBERS = 500, 100
FLOOD_TICKS = 200_000
SECONDS = 3

LPS, PAIRS, SUBSCRIBERS = 50, 200, 2000
UPDATES_A_STREAM, PAIRS_A_SUBSCRIBER, INTERVAL_MS = 5, 10, 50
HEADROOM = 0.5


@dataclass(frozen=True)
class Load:
    """Each subscriber takes the top five of every pair. Ticks are sent each `gap_s`."""

    name: str
    subscribers: int
    gap_s: float
    rate: int = LOAD_RATE


# Ticks that come one by one are the dearest for a cluster, since none shares a turn with another.
LOADS = [
    Load("Ten ticks each millisecond", 0, 0.001),
    Load("Ten each millisecond, with a subscriber", 1, 0.001),
    Load("Ticks evenly spaced", 0, 0),
    Load("Evenly spaced, with a subscriber", 1, 0),
]


@dataclass(frozen=True)
class Costs:
    """Microseconds of CPU: for an update at each process, and for a book to one subscriber."""

    origin: float
    nats: float
    gateway: float
    book: float
    update_bytes: float
    gateway_mb: float


def latencies(rounds: int) -> list[Latency]:
    """Return it with no cluster, at the origin of a cluster, and at its gateway."""
    workload = workloads.marked_ticks(LATENCY_RATE * SECONDS)
    runs = []
    for _ in range(rounds):
        with daemon(workload, feed=NO_PROBES) as alone:
            turn = [measure(alone, workload, LATENCY_RATE, SECONDS)]
        with cluster_of(workload) as trio:
            for node in (trio.origin, trio.gateway):
                turn.append(measure(node, workload, LATENCY_RATE, SECONDS, source=trio.origin))
        runs.append(turn)
    return [Latency.median_of(each) for each in zip(*runs, strict=True)]


def update_costs(alone: Service, trio: Trio, rounds: int) -> dict[Load, list[dict[str, float]]]:
    """Return the microseconds that an update cost each process, in each round."""
    runs = defaultdict(list)
    for _ in range(rounds):
        for load in LOADS:
            used, _ = _play(trio.workload, load, alone, [alone], {"alone": alone.process.pid})
            used += _play_through(trio, load, [trio.origin, trio.gateway])[0]
            runs[load].append({name: us / (load.rate * SECONDS) for name, us in used.items()})
    return runs


def book_cost(trio: Trio) -> float:
    (one, few_books), (many, books) = (
        _play_through(trio, Load("", subscribers, 0.001, FAN_OUT_RATE), [trio.gateway])
        for subscribers in (1, FAN_OUT_SUBSCRIBERS)
    )
    return (many["gateway"] - one["gateway"]) / (books - few_books)


def update_bytes(trio: Trio) -> float:
    received = 'bytes_total{direction="received"}'
    trio.origin.play(trio.workload.opening)
    trio.await_equal_books()
    before, ticks = cluster_metric(trio.gateway, received), LOAD_RATE * SECONDS
    _send(_tape(trio.origin, trio.workload, ticks), LOADS[0], selectors.DefaultSelector())
    return (cluster_metric(trio.gateway, received) - before) / ticks


def flood(trio: Trio) -> float:
    """Return the LP messages a CPU second that the origin takes, conflating for the gateway."""
    seconds = daemon_seconds(trio.origin, trio.workload)
    trio.await_equal_books()
    return len(trio.workload.ticks) / seconds


def _play_through(trio: Trio, load: Load, watched: list[Service]) -> tuple[Counter[str], int]:
    result = _play(trio.workload, load, trio.origin, watched, trio.pids())
    trio.await_equal_books()
    return result


def _play(
    workload: Workload, load: Load, source: Service, watched: list[Service], pids: dict[str, int]
) -> tuple[Counter[str], int]:
    """Send ticks; return the microseconds that each process took, and the books that came out."""

    def cpu_us() -> Counter[str]:
        return Counter({name: round(cpu_seconds(pid) * 1e6) for name, pid in pids.items()})

    source.play(workload.opening)
    tape = _tape(source, workload, load.rate * SECONDS)
    with contextlib.ExitStack() as stack:
        readers = stack.enter_context(selectors.DefaultSelector())
        for service in watched * load.subscribers:
            sock = stack.enter_context(service.connect())
            sock.sendall(subscriptions(workload, depth=5))
            readers.register(sock, selectors.EVENT_READ)
        first_books = 0
        while first_books < len(watched) * load.subscribers * len(workload.pairs):
            first_books += _read_books(readers)
        before = cpu_us()
        books = _send(tape, load, readers)
        return cpu_us() - before, books


def _tape(source: Service, workload: Workload, ticks: int) -> list[tuple[socket.socket, bytes]]:
    lps = source.lps
    return [(lps[t.feed].sock, lps[t.feed].render([t])[0]) for t in workload.ticks[:ticks]]


def _send(
    tape: list[tuple[socket.socket, bytes]], load: Load, readers: selectors.BaseSelector
) -> int:
    start, sent, books = time.monotonic(), 0, 0
    while (elapsed := time.monotonic() - start) < SECONDS + 0.1 or sent < len(tape):
        due = int(elapsed * load.rate)
        for sock, message in tape[sent:due]:
            sock.sendall(message)
        sent = due
        books += _read_books(readers)
        if load.gap_s:
            time.sleep(load.gap_s)
    return books


def _read_books(readers: selectors.BaseSelector) -> int:
    books = 0
    for key, _ in readers.select(0):
        assert isinstance(key.fileobj, socket.socket)
        if not (data := key.fileobj.recv(1 << 20)):
            raise WrongResult("the gateway hung up")
        books += data.count(b'"bids"')
    return books


def sizing(report: Report) -> None:
    rounds = min(report.rounds, 3)
    workload = workloads.incrementals(FLOOD_TICKS, feeds=LPS, pairs=PAIRS // 2)
    with daemon(workload, feed=NO_PROBES) as alone, cluster_of(workload) as trio:
        runs = update_costs(alone, trio, report.rounds)
        header = ("CPU for an update, µs", "Lone node", "Feed node", "Gateway", "NATS")
        report.table(header, [_cost_row(report, load, each) for load, each in runs.items()])
        # The desk is sized by the dearest way for ticks to come, with no subscriber's share in it.
        costs = Costs(
            *(
                max(median(run[name] for run in runs[load]) for load in LOADS[::2])
                for name in ("origin", "nats", "gateway")
            ),
            book=median(book_cost(trio) for _ in range(rounds)),
            update_bytes=update_bytes(trio),
            gateway_mb=trio.gateway.resident_mb(),
        )
        steady = cluster_metric(trio.gateway, "lapses_total")
        flooded = median(flood(trio) for _ in range(rounds))
        in_floods = cluster_metric(trio.gateway, "lapses_total") - steady
    lapses = f"{steady:.0f}; {in_floods:.0f}"
    rows = [
        *_latency_rows(*latencies(rounds)),
        *_sizing(costs),
        ("Feed node under a flood, conflating", f"{flooded:,.0f} messages/s", ""),
        (f"Leases lapsed: in steady load; in {rounds} floods of {FLOOD_TICKS:,}", lapses, ""),
    ]
    report.table(("Measure", "Result", "For the desk"), rows)


def _cost_row(report: Report, load: Load, runs: list[dict[str, float]]) -> list[str]:
    def us(name: str) -> str:
        return f"{median(run[name] for run in runs):.1f}"

    cells = [load.name, us("alone")]
    for name, node, required, goal in (
        ("origin", "Feed node", 1.5, 1.2),
        ("gateway", "Gateway", 1, 0.7),
    ):
        ratio = median(run[name] / run["alone"] for run in runs)
        report.target(f"{node} against a lone node: {load.name.lower()}", ratio, required, goal)
        cells.append(f"{us(name)} ({ratio:.2f}x)")
    return [*cells, us("nats")]


def _latency_rows(alone: Latency, near: Latency, far: Latency) -> Iterator[tuple[str, str, str]]:
    yield "LP to subscriber with no cluster, µs: p50 / p99 / p99.9", str(alone), ""
    yield "The same at a node that also publishes", str(near), ""
    added = f"The hop adds {far.p50 - alone.p50:.0f} µs at p50, plus the network"
    yield "The same through NATS and a gateway", str(far), added


def _sizing(cost: Costs) -> Iterator[tuple[str, str, str]]:
    updates = LPS * PAIRS * UPDATES_A_STREAM
    books = SUBSCRIBERS * PAIRS_A_SUBSCRIBER * 1000 // INTERVAL_MS

    def cores(count: int, us: float) -> float:
        return count * us / 1e6

    def row(name: str, count: int, us: float, follows: str) -> tuple[str, str, str]:
        arithmetic = f"{count:,}/s x {us:.1f} µs = {cores(count, us):.2f} cores{follows}"
        return name, f"{us:.1f} µs; ceiling {1e6 / us:,.0f}/s", arithmetic

    feed_nodes = math.ceil(cores(updates, cost.origin) / HEADROOM)
    yield row("Feed node, an update", updates, cost.origin, f": **{feed_nodes} feed nodes**")
    # Merging and writing get half of a gateway's budget each.
    shards = math.ceil(cores(updates, cost.gateway) / (HEADROOM / 2))
    yield row("Gateway, an update", updates, cost.gateway, f": **{shards} shards** of pairs")
    copies = max(2, math.ceil(cores(books, cost.book) / shards / (HEADROOM / 2)))
    follows = f": **{copies} gateways a shard**, {copies * shards} in all"
    yield row("Gateway, a book to one subscriber", books, cost.book, follows)
    yield row("NATS, an update to one gateway", updates * copies, cost.nats, " over three servers")
    megabits = updates * copies * cost.update_bytes * 8 / 1e6
    arithmetic = f"{updates * copies:,}/s x {cost.update_bytes:.0f} B = {megabits:,.0f} Mbit/s"
    yield "Size of an update", f"{cost.update_bytes:.0f} bytes", arithmetic
    yield f"Gateway's memory, {LPS * PAIRS // 2:,} streams", f"{cost.gateway_mb:.0f} MB", ""
