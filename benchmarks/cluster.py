"""What the hop through NATS adds, what one node can carry, and what a large desk would need."""

import contextlib
import math
import os
import re
import selectors
import shutil
import socket
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from http.client import HTTPConnection
from pathlib import Path
from statistics import median

from benchmarks import workloads
from benchmarks.harness import (
    DRIVER_CPU,
    PATIENCE_S,
    SERVICE_CPU,
    Service,
    WrongResult,
    cpu_seconds,
    daemon,
    spawned,
    subscriptions,
)
from benchmarks.latency import Latency, measure
from benchmarks.report import Report
from benchmarks.throughput import daemon_levels, daemon_seconds
from benchmarks.workloads import Workload

LATENCY_RATE = 1000
LOAD_RATE = 10_000
FAN_OUT_RATE, FAN_OUT_SUBSCRIBERS = 500, 100
FLOOD_TICKS = 200_000
SECONDS = 3
# These LPs answer no TestRequest, and are quiet between measures.
NO_PROBES = "probe_after_ms = 0"

LPS, PAIRS, SUBSCRIBERS = 50, 200, 2000
UPDATES_A_STREAM, PAIRS_A_SUBSCRIBER, INTERVAL_MS = 5, 10, 50
HEADROOM = 0.5

# With four CPUs or more, each process has its own. With two, the three share one.
_SPARE_CPUS = sorted(os.sched_getaffinity(0) - {SERVICE_CPU, DRIVER_CPU})
GATEWAY_CPU, NATS_CPU = (*_SPARE_CPUS, SERVICE_CPU, SERVICE_CPU)[:2]


@dataclass
class Trio:
    """A node with the workload's feeds, a NATS server, and a node with none."""

    origin: Service
    nats_pid: int
    gateway: Service
    workload: Workload

    def cpu_us(self) -> Counter[str]:
        pids = {"origin": self.origin.process.pid, "gateway": self.gateway.process.pid}
        pids["nats"] = self.nats_pid
        return Counter({name: round(cpu_seconds(pid) * 1e6) for name, pid in pids.items()})

    def await_equal_books(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        wanted = daemon_levels(self.origin, self.workload)
        while not wanted or daemon_levels(self.gateway, self.workload) != wanted:
            if time.monotonic() > deadline:
                raise WrongResult("the gateway's books differ from the origin's")
            time.sleep(0.1)

    def metric(self, name: str) -> float:
        with contextlib.closing(HTTPConnection("127.0.0.1", self.gateway.ports["http"])) as http:
            http.request("GET", "/metrics")
            text = http.getresponse().read().decode()
        return float(re.findall(rf"^fxagg_cluster_{re.escape(name)} (\S+)", text, re.MULTILINE)[0])


@dataclass(frozen=True)
class Costs:
    """Microseconds of CPU: for an update at each process, and for a book to one subscriber."""

    origin: float
    nats: float
    gateway: float
    book: float
    update_bytes: float
    gateway_mb: float


@contextlib.contextmanager
def cluster_of(workload: Workload) -> Iterator[Trio]:
    program = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")
    command = [program or sys.exit("needs nats-server"), "--addr", "127.0.0.1", "--port", "-1"]
    with (
        tempfile.TemporaryDirectory() as folder,
        spawned(["taskset", "-c", str(NATS_CPU), *command], Path(folder), NATS_CPU) as (nats, log),
    ):
        while not (port := re.search(r"client connections on [\d.]+:(\d+)\n", log.read_text())):
            if nats.poll() is not None:
                raise WrongResult(f"nats-server did not start:\n{log.read_text()}")
            time.sleep(0.02)
        table = f'[cluster]\nservers = ["nats://127.0.0.1:{port[1]}"]\nnode = '
        no_feeds = replace(workload, feeds=0, opening=[])
        with (
            daemon(no_feeds, tables=f'{table}"gateway"', cpu=GATEWAY_CPU) as gateway,
            daemon(workload, feed=NO_PROBES, tables=f'{table}"origin"') as origin,
        ):
            trio = Trio(origin, nats.pid, gateway, workload)
            trio.await_equal_books()
            yield trio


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


def costs(trio: Trio) -> Costs:
    received = 'bytes_total{direction="received"}'
    before = trio.metric(received)
    load, _ = _play(trio, LOAD_RATE, 1)
    ticks = LOAD_RATE * SECONDS
    update_bytes = (trio.metric(received) - before) / (ticks + len(trio.workload.opening))
    one, few_books = _play(trio, FAN_OUT_RATE, 1)
    many, books = _play(trio, FAN_OUT_RATE, FAN_OUT_SUBSCRIBERS)
    return Costs(
        *(load[name] / ticks for name in ("origin", "nats", "gateway")),
        book=(many["gateway"] - one["gateway"]) / (books - few_books),
        update_bytes=update_bytes,
        gateway_mb=trio.gateway.resident_mb(),
    )


def flood(trio: Trio) -> float:
    """Return the LP messages a CPU second that the origin takes, conflating for the gateway."""
    seconds = daemon_seconds(trio.origin, trio.workload)
    trio.await_equal_books()
    return len(trio.workload.ticks) / seconds


def _play(trio: Trio, rate: int, subscribers: int) -> tuple[Counter[str], int]:
    """Send ticks each millisecond; return the CPU that it took, and the books that came out."""
    origin, workload = trio.origin, trio.workload
    origin.play(workload.opening)
    trio.await_equal_books()
    ticks = workload.ticks[: rate * SECONDS]
    tape = [(lp.sock, lp.render([tick])[0]) for tick in ticks for lp in [origin.lps[tick.feed]]]
    with contextlib.ExitStack() as stack:
        readers = stack.enter_context(selectors.DefaultSelector())
        for _ in range(subscribers):
            sock = stack.enter_context(trio.gateway.connect())
            sock.sendall(subscriptions(workload, depth=5))
            readers.register(sock, selectors.EVENT_READ)
        first_books = 0
        while first_books < subscribers * len(workload.pairs):
            first_books += _read_books(readers)
        before, start, sent, books = trio.cpu_us(), time.monotonic(), 0, 0
        while (elapsed := time.monotonic() - start) < SECONDS + 0.1:
            due = int(elapsed * rate)
            for sock, message in tape[sent:due]:
                sock.sendall(message)
            sent = due
            books += _read_books(readers)
            time.sleep(0.001)
        used = trio.cpu_us() - before
    for sock, message in tape[sent:]:
        sock.sendall(message)
    trio.await_equal_books()
    return used, books


def _read_books(readers: selectors.BaseSelector) -> int:
    books = 0
    for key, _ in readers.select(0):
        assert isinstance(key.fileobj, socket.socket)
        if not (data := key.fileobj.recv(1 << 20)):
            raise WrongResult("the gateway hung up")
        books += data.count(b'"bids"')
    return books


def figures(rounds: int) -> Iterator[tuple[str, str, str]]:
    """Yield each measure, its result, and what follows from it for the desk."""
    alone, near, far = latencies(rounds)
    yield "LP to subscriber with no cluster, µs: p50 / p99 / p99.9", str(alone), ""
    yield "The same at a node that also publishes", str(near), ""
    added = f"The hop adds {far.p50 - alone.p50:.0f} µs at p50, plus the network"
    yield "The same through NATS and a gateway", str(far), added

    workload = workloads.incrementals(FLOOD_TICKS, feeds=LPS, pairs=PAIRS // 2)
    with cluster_of(workload) as trio:
        runs = [costs(trio) for _ in range(rounds)]
        steady = trio.metric("lapses_total")
        flooded = median(flood(trio) for _ in range(rounds))
        in_floods = trio.metric("lapses_total") - steady
    yield from _sizing(Costs(*map(median, zip(*map(astuple, runs), strict=True))))
    yield "Feed node under a flood, conflating", f"{flooded:,.0f} messages/s", ""
    lapses = f"{steady:.0f}; {in_floods:.0f}"
    yield f"Leases lapsed: in steady load; in {rounds} floods of {FLOOD_TICKS:,}", lapses, ""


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


def sizing(report: Report) -> None:
    report.table(("Measure", "Result", "For the desk"), figures(min(report.rounds, 3)))
