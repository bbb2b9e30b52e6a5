"""The tables of throughput, scaling and memory.

`guards` gives the cost of a message against that with every guard off. `lps` has ten feeds with one
LP or ten on each, and misses its target on cache misses: 30,000 entries hold about 6 MB, and a
message's entries, levels and LP are each somewhere else in it. `memory` is the highest reading
between floods of snapshots. About 74 MB of it is there at rest, and the floods' buffers leave the
rest in the heap.
"""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from benchmarks import workloads
from benchmarks.harness import Service, daemon, subscriptions
from benchmarks.plain_python import Books
from benchmarks.report import Report
from benchmarks.throughput import (
    burst_seconds,
    daemon_levels,
    daemon_seconds,
    offline_bytes,
    quickfix,
    require_same,
)
from benchmarks.workloads import Workload

PLAIN_PYTHON_TICKS = 10_000
BURSTS = 10
NO_GUARDS = """guards_off = ["indicative", "expired", "self_crossed", "value_date", "halted"]
frozen_after_ms = 0
max_behind_ms = 0
probe_after_ms = 0"""
# Too loose to hold anything, so that the books can still be checked.
EVERY_GUARD = """[guards]
max_age_ms = 60000
max_lag_ms = 60000
max_spread_bps = 500
max_deviation_bps = 500"""


def throughput(report: Report) -> None:
    def rows() -> Iterator[tuple[str, ...]]:
        for make, count, is_target in (
            (workloads.incrementals, 300_000, True),
            (workloads.snapshots, 120_000, True),
            (workloads.ticket_ladders, 80_000, False),
            (workloads.mass_quotes, 80_000, False),
        ):
            workload = make(count)
            with daemon(workload) as service:
                turns = [_against_quickfix(service, workload) for _ in range(report.rounds)]
                plain = f"{_plain_python_rate(service, workload):,.0f}" if is_target else ""
            ratio = median(theirs / ours for ours, theirs in turns)
            if is_target:
                report.target(f"{workload.name}, against QuickFIX C++", ratio, 5.5, 10)
            rates = (f"{count / median(seconds):,.0f}" for seconds in zip(*turns, strict=True))
            yield workload.name, *rates, f"{ratio:.1f}x", plain

    header = ("Messages a CPU second", "fxagg", "QuickFIX C++", "Ratio", "simplefix + SortedDict")
    report.table(header, rows())


def burst(report: Report) -> None:
    workload = workloads.news_burst()
    turns = []
    with daemon(workload) as service:
        for _ in range(report.rounds):
            ours = median(burst_seconds(service, workload) for _ in range(BURSTS))
            levels = daemon_levels(service, workload)
            theirs, their_levels = quickfix(service, workload, BURSTS)
            require_same(levels, their_levels, "QuickFIX")
            turns.append((ours, theirs))
    ratio = median(theirs / ours for ours, theirs in turns)
    report.target("A news burst, against QuickFIX C++", ratio, 2, 4)
    times = (f"{median(each) * 1000:.2f}" for each in zip(*turns, strict=True))
    row = f"News burst of {len(workload.ticks)} snapshots", *times, f"{ratio:.1f}x"
    report.table(("CPU milliseconds", "fxagg", "QuickFIX C++", "Ratio"), [row])


def guards(report: Report) -> None:
    def rows() -> Iterator[tuple[str, ...]]:
        for workload in workloads.incrementals(300_000), workloads.snapshots(120_000):
            with (
                daemon(workload, feed=NO_GUARDS) as bare,
                daemon(workload) as usual,
                daemon(workload, tables=EVERY_GUARD) as strict,
            ):
                turns = [
                    [daemon_seconds(each, workload) for each in (bare, usual, strict)]
                    for _ in range(3 * report.rounds)
                ]
                for each in bare, usual, strict:
                    _against_quickfix(each, workload)
            ratios = [median(turn[n] / turn[0] for turn in turns) for n in (1, 2)]
            report.target(f"{workload.name}, default guards against none", ratios[0], 1.1, 1.05)
            cost = median(turn[0] for turn in turns) / len(workload.ticks) * 1e9
            yield workload.name, f"{cost:.0f} ns", *(f"{ratio:.2f}x" for ratio in ratios)

    report.table(("Cost of a message", "No guards", "The defaults", "Every guard"), rows())


def many_lps(report: Report) -> None:
    """The second row is small enough for the CPU's cache, so it shows the cost of depth alone."""

    def rows() -> Iterator[tuple[str, ...]]:
        for pairs, is_target in (30, True), (3, False):
            few, many = (workloads.incrementals(300_000, 10, pairs, lps) for lps in (1, 10))
            with daemon(few) as few_service, daemon(many) as many_service:
                turns = [
                    (daemon_seconds(few_service, few), daemon_seconds(many_service, many))
                    for _ in range(report.rounds)
                ]
                _against_quickfix(few_service, few)
                _against_quickfix(many_service, many)
            ratio = median(with_many / with_few for with_few, with_many in turns)
            if is_target:
                report.target("Cost of a message with 100 LPs, against 10", ratio, 1.5, 1.2)
            costs = (median(each) / len(few.ticks) * 1e9 for each in zip(*turns, strict=True))
            yield f"{few.name}, {pairs} pairs", *(f"{ns:.0f}" for ns in costs), f"{ratio:.2f}x"

    report.table(("Nanoseconds a message", "10 LPs", "100 LPs", "Ratio"), rows())


def memory(report: Report) -> None:
    workload = workloads.snapshots(40_000, feeds=20, pairs=100, levels=range(10, 11))
    with daemon(workload) as service:
        sizes = []
        for _ in range(2 * report.rounds):
            daemon_seconds(service, workload)
            with service.connect() as subscriber:
                subscriber.sendall(subscriptions(workload, depth=5))
                subscriber.recv(1)
                sizes.append(service.resident_mb())
    report.target("Resident memory, 20 feeds x 100 pairs x 20 entries", max(sizes), 80, 60, " MB")
    played = f"After {len(sizes) * len(workload.ticks):,} snapshots"
    row = "20 feeds x 100 pairs x 20 entries", f"{sizes[1]:.1f}", f"{sizes[-1]:.1f}"
    report.table(("Resident MB", "Warmed up", played), [row])


def _against_quickfix(service: Service, workload: Workload) -> tuple[float, float]:
    ours = daemon_seconds(service, workload)
    levels = daemon_levels(service, workload)
    theirs, their_levels = quickfix(service, workload)
    require_same(levels, their_levels, "QuickFIX")
    return ours, theirs


def _plain_python_rate(service: Service, workload: Workload) -> float:
    workload = replace(workload, ticks=workload.ticks[:PLAIN_PYTHON_TICKS])
    daemon_seconds(service, workload)
    levels, books = daemon_levels(service, workload), Books()
    books.play(offline_bytes(service, workload.opening))
    seconds = books.play(offline_bytes(service, workload.ticks))
    require_same(levels, books.levels(), "simplefix")
    return len(workload.ticks) / seconds
