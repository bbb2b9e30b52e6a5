"""A cluster at 50 feeds x 200 pairs x 20 entries, under 10,000 snapshots a second.

A run fails if a book goes empty or a lease lapses during the join or the reload. `cluster-steady`
keeps the load up for ten minutes.
"""

import contextlib
import json
import signal
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice
from statistics import median

from benchmarks.cluster_nodes import (
    GATEWAY_CPU,
    Nats,
    Trio,
    cluster_metric,
    nats_server,
    without_feeds,
)
from benchmarks.harness import PATIENCE_S, Service, WrongResult, subscriptions
from benchmarks.report import Report
from benchmarks.turns import Metered, deep_books, metered
from benchmarks.turns_desk import FEEDS, MAX_ROUNDS, PAIRS
from benchmarks.workloads import Workload

RATE = 10_000
STAY_S = 3
STEADY_S = 600
DEADLINE_MS = 1000
UNMETERED = "aggregator"

Figures = dict[str, float]


class Watcher:
    """Subscribes to the best price of every pair, and notes when books change or are empty."""

    def __init__(self, node: Service, workload: Workload) -> None:
        self.emptied = 0
        self.shown: set[str] = set()
        self.changed_s = 0.0
        self._sock = node.connect()
        self._sock.sendall(subscriptions(workload, depth=1))
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        with contextlib.suppress(OSError), self._sock, self._sock.makefile("rb") as lines:
            for message in map(json.loads, lines):
                if message["type"] != "book":
                    continue
                self.changed_s = time.monotonic()
                if message["bids"] and message["offers"]:
                    self.shown.add(message["symbol"])
                elif message["symbol"] in self.shown:
                    self.emptied += 1
                    self.shown.remove(message["symbol"])

    def await_pairs(self, count: int) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while len(self.shown) != count:
            if time.monotonic() > deadline:
                raise WrongResult(f"{len(self.shown)} pairs have prices, not {count}")
            time.sleep(0.01)


def big_jobs(report: Report) -> None:
    workload, runs = deep_books(FEEDS, PAIRS), defaultdict(list)
    for _ in range(min(report.rounds, MAX_ROUNDS)):
        for name, figure in (_turns(workload) | _times(workload) | _takeover(workload)).items():
            runs[name].append(figure)
    for name, each in runs.items():
        if name.startswith("Longest turn"):
            report.target(name.removesuffix(", ms"), max(each), 50, 5, " ms")
    report.target("A gateway's join", max(runs[_JOIN]), 5, 1, " s")
    report.target(
        "A dead node's prices", max(runs[_DEATH] + runs[_TAKEOVER]), DEADLINE_MS, 900, " ms"
    )
    rows = ((name, f"{median(each):.1f}", f"{max(each):.1f}") for name, each in runs.items())
    report.table(("A cluster at a desk", "Median run", "Worst run"), rows)


def steady_load(report: Report) -> None:
    workload = deep_books(FEEDS, PAIRS)
    with (
        _feed_node(workload, module=UNMETERED) as (nats, origin),
        _gateway(nats, workload, "gateway", module=UNMETERED) as gateway,
    ):
        trio = Trio(origin.service, nats, gateway.service, workload)
        trio.await_equal_books()
        watcher, nodes = Watcher(gateway.service, workload), (trio.origin, trio.gateway)
        watcher.await_pairs(PAIRS)
        before = [node.cpu_s() for node in nodes]
        with _ticking(origin) as sent:
            time.sleep(STEADY_S)
        used = [(node.cpu_s() - s) / STEADY_S for node, s in zip(nodes, before, strict=True)]
        trio.await_equal_books()
        rows = [
            ("Ticks a second", f"{sent[0] / STEADY_S:,.0f}"),
            ("Cores used by the feed node; by the gateway", f"{used[0]:.2f}; {used[1]:.2f}"),
            ("Leases lapsed", f"{sum(cluster_metric(n, 'lapses_total') for n in nodes):.0f}"),
            ("Gaps", f"{cluster_metric(trio.gateway, 'gaps_total'):.0f}"),
            ("Books that went empty", watcher.emptied),
        ]
    report.table((f"{STEADY_S} s of steady load at a desk", "Result"), rows)


_JOIN = "From a gateway's connecting to its having every stream, s"
_DEATH = "From a feed node's freezing to the last empty book, ms"
_TAKEOVER = "From a feed node's freezing to the last book of its standby, ms"


def _times(workload: Workload) -> Figures:
    """With no meter, since that keeps a CPU busy."""
    with (
        _feed_node(workload, module=UNMETERED) as (nats, origin),
        _gateway(nats, workload, "first", module=UNMETERED) as first,
    ):
        Trio(origin.service, nats, first.service, workload).await_equal_books()
        watcher = Watcher(first.service, workload)
        watcher.await_pairs(PAIRS)
        with contextlib.ExitStack() as stack:
            with _ticking(origin):
                joiner = stack.enter_context(_gateway(nats, workload, "next", module=UNMETERED))
                join_s = _join(joiner, workload)
                _reload(origin)
            Trio(origin.service, nats, joiner.service, workload).await_equal_books()
            _check_unnoticed(watcher, first, joiner)
        with origin.at_one_moment():
            frozen_s = time.monotonic()
            watcher.await_pairs(0)
        return {_JOIN: join_s, _DEATH: (watcher.changed_s - frozen_s) * 1000}


def _takeover(workload: Workload) -> Figures:
    """Only the first node is sent ticks, so that the standby's books differ."""
    with (
        _feed_node(workload, module=UNMETERED) as (nats, origin),
        _gateway(nats, workload, "gateway", module=UNMETERED) as gateway,
    ):
        origin.service.play(workload.ticks)
        Trio(origin.service, nats, gateway.service, workload).await_equal_books()
        tables = nats.table("standby") + "symbols = []\n"
        with metered(workload, tables=tables, module=UNMETERED) as standby:
            standby.log_on_together()
            _await_streams(gateway, "standby")
            watcher = Watcher(gateway.service, workload)
            watcher.await_pairs(PAIRS)
            with origin.at_one_moment():
                frozen_s = time.monotonic()
                time.sleep(2 * DEADLINE_MS / 1000)
                Trio(standby.service, nats, gateway.service, workload).await_equal_books()
                if watcher.emptied or watcher.changed_s < frozen_s:
                    raise WrongResult("books went empty in a takeover, or none changed")
                return {_TAKEOVER: (watcher.changed_s - frozen_s) * 1000}


def _turns(workload: Workload) -> Figures:
    figures = {}
    with _feed_node(workload) as (nats, origin), contextlib.ExitStack() as stack:

        def note(job: str) -> None:
            for name, node in (("feed node", origin), ("gateway", gateway)):
                figures[f"Longest turn of the {name}: {job}, ms"] = node.longest_turn_ms()

        with _ticking(origin):
            time.sleep(1)
            origin.longest_turn_ms()
            gateway = stack.enter_context(_gateway(nats, workload, "gateway"))
            _join(gateway, workload)
            note("a join")
            watcher = Watcher(gateway.service, workload)
            watcher.await_pairs(PAIRS)
            _reload(origin)
            note("a SIGHUP that changes nothing")
            _check_unnoticed(watcher, gateway)
        with origin.at_one_moment():
            watcher.await_pairs(0)
        watcher.await_pairs(PAIRS)
        time.sleep(1)
        note("a lapse and return")
        Trio(origin.service, nats, gateway.service, workload).await_equal_books()
    return figures


def _join(gateway: Metered, workload: Workload) -> float:
    """Return how long it took, once the books have stayed for a while."""
    gateway.service.logged("connected to")
    began, watcher = time.monotonic(), Watcher(gateway.service, workload)
    watcher.await_pairs(PAIRS)
    _await_streams(gateway, "shown")
    took_s = time.monotonic() - began
    time.sleep(STAY_S)
    _check_unnoticed(watcher, gateway)
    return took_s


def _await_streams(gateway: Metered, state: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while cluster_metric(gateway.service, f'streams{{state="{state}"}}') != FEEDS * PAIRS:
        if time.monotonic() > deadline:
            raise WrongResult("the gateway never had every stream")


def _reload(origin: Metered) -> None:
    origin.service.process.send_signal(signal.SIGHUP)
    origin.service.logged("reloaded ")
    time.sleep(1.2)


def _check_unnoticed(watcher: Watcher, *gateways: Metered) -> None:
    names = ("lapses_total", "gaps_total", "behind_total")
    counts = [cluster_metric(each.service, name) for each in gateways for name in names]
    if watcher.emptied or any(counts):
        raise WrongResult(f"{watcher.emptied} books went empty; {names} are {counts}")


@contextlib.contextmanager
def _feed_node(workload: Workload, **settings: str) -> Iterator[tuple[Nats, Metered]]:
    with nats_server() as nats, metered(workload, tables=nats.table("origin"), **settings) as node:
        node.log_on_together()
        yield nats, node


def _gateway(
    nats: Nats, workload: Workload, name: str, **settings: str
) -> contextlib.AbstractContextManager[Metered]:
    return metered(without_feeds(workload), tables=nats.table(name), cpu=GATEWAY_CPU, **settings)


@contextlib.contextmanager
def _ticking(origin: Metered) -> Iterator[list[int]]:
    """Play ticks from a thread, each millisecond. The list has how many have been sent."""
    sent, stopped = [0], threading.Event()

    def play() -> None:
        ticks, began = cycle(origin.workload.ticks), time.monotonic()
        while not stopped.wait(0.001):
            for tick in islice(ticks, int((time.monotonic() - began) * RATE) - sent[0]):
                lp = origin.service.lps[tick.feed]
                lp.sock.sendall(lp.render([tick])[0])
                sent[0] += 1
        if sent[0] < 0.95 * RATE * (time.monotonic() - began):
            raise WrongResult("the feed node did not take the ticks as fast as they were due")

    with ThreadPoolExecutor(1) as pool:
        playing = pool.submit(play)
        try:
            yield sent
        finally:
            stopped.set()
        playing.result()
    origin.service.play([])
