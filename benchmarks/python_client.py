"""The Python client under load, against a bare asyncio reader that decodes each line.

One LP ticks 30 pairs, and the reader has each by LP at depth 5 unless its row says otherwise. The
bare reader uses msgspec and makes no Decimals. `SharedBooks` is polled in a loop, so it takes a
whole core at any rate. Once the reader's core is full it skips books, but must still read and split
each line, so its rate falls from its peak.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from statistics import median

from benchmarks import workloads
from benchmarks.harness import DRIVER_CPU, SERVICE_CPU, Service, daemon, spawned
from benchmarks.report import Report
from benchmarks.shared_memory import memory_folder, shared_view
from benchmarks.workloads import Workload

RATE = 20_000
LOADS = (10_000, 20_000, 30_000, 60_000, 120_000)
COUNTED_S = 1.0
PLAYED_S = 1.5
# The LP sleeps between its writes, since it shares the daemon's core.
WRITE_EVERY_S = 0.0005

BARE = "bare"
WITH_TARGETS = {
    "changes": "`Client.changes()`",
    "tasks": "A task for each subscription",
    "blocking": "`BlockingClient.changes()`",
}
OTHERS = {
    "max-age": "`changes()`, `max_age_ms=50`",
    "deltas": "`changes()`, deltas",
    "entries": "`changes()`, `entries`",
    "deep": "`changes()`, full depth",
    "deep-deltas": "`changes()`, full-depth deltas",
    "shared": "`SharedBooks`, polled without rest",
}
NAMES = {BARE: "The bare reader"} | WITH_TARGETS | OTHERS


@dataclass(frozen=True)
class Reading:
    books_a_second: float
    age_ms: float
    cpu_us: float

    @classmethod
    def median_of(cls, runs: list["Reading"]) -> "Reading":
        return cls(*map(median, zip(*map(astuple, runs), strict=True)))


def against_bare_reader(report: Report) -> None:
    workload = workloads.marked_ticks(int(max(LOADS) * PLAYED_S))
    with daemon(workload) as plain, memory_folder() as folder:
        path = folder / "books"
        with daemon(workload, tables=shared_view(path, 'view = "by_lp"\ndepth = 5')) as sharing:

            def read(way: str) -> Reading:
                if way == "shared":
                    return _read(sharing, workload, way, RATE, str(path))
                return _read(plain, workload, way, RATE)

            rounds = [{way: read(way) for way in NAMES} for _ in range(report.rounds)]
        header = (f"{RATE:,} ticks a second", "Books a second", "Median age, ms", "µs a book")
        report.table((*header, "Against the bare reader"), _rows(report, rounds))
        header = ("Ticks a second: books a second, and median age", *map(NAMES.get, WITH_TARGETS))
        report.table(header, _rows_by_load(report, plain, workload))


def _rows(report: Report, rounds: list[dict[str, Reading]]) -> Iterator[tuple[object, ...]]:
    for way, name in NAMES.items():
        rate, age_ms, cpu_us = astuple(Reading.median_of([each[way] for each in rounds]))
        cost = median(each[way].cpu_us / each[BARE].cpu_us for each in rounds)
        yield name, f"{rate:,.0f}", f"{age_ms:.2f}", f"{cpu_us:.1f}", f"{cost:.2f}x"
        if way in WITH_TARGETS:
            report.target(f"{name}: books a second", rate, 8000, RATE, "")
            report.target(f"{name}: median age", age_ms, 3, 0.5, " ms")
            report.target(f"{name}: CPU a book, against the bare reader", cost, 4, 2)


def _rows_by_load(
    report: Report, service: Service, workload: Workload
) -> Iterator[tuple[object, ...]]:
    rounds = [
        {(way, load): _read(service, workload, way, load) for way in WITH_TARGETS for load in LOADS}
        for _ in range(report.rounds)
    ]
    for load in LOADS:
        readings = (Reading.median_of([each[way, load] for each in rounds]) for way in WITH_TARGETS)
        yield f"{load:,}", *(f"{it.books_a_second:,.0f}, {it.age_ms:.2f} ms" for it in readings)
    for way, name in WITH_TARGETS.items():
        least = min(
            median(
                each[way, load].books_a_second / each[way, RATE].books_a_second for each in rounds
            )
            for load in LOADS
            if load > RATE
        )
        report.target(f"{name}: least rate under more load, against its own", least, 1, 1.25)


def _read(service: Service, workload: Workload, way: str, rate: int, where: str = "") -> Reading:
    """The reader has a core of its own. The LP shares the daemon's."""
    lp = service.lps[0]
    service.play(workload.opening)
    ticks = lp.render(workload.ticks[: int(rate * PLAYED_S)])
    arguments = (way, where or f"127.0.0.1:{service.ports['tcp']}", str(COUNTED_S), *workload.pairs)
    command = [sys.executable, "-m", "benchmarks.python_reader", *arguments]
    with tempfile.TemporaryDirectory() as folder, spawned(command, Path(folder), DRIVER_CPU) as run:
        reader = Service(*run, [], started="ready\n")
        os.sched_setaffinity(0, {SERVICE_CPU})
        try:
            began, sent = time.monotonic(), 0
            while sent < len(ticks):
                time.sleep(WRITE_EVERY_S)
                due = int((time.monotonic() - began) * rate)
                lp.sock.sendall(b"".join(ticks[sent:due]))
                sent = due
        finally:
            os.sched_setaffinity(0, {DRIVER_CPU})
        return Reading(*json.loads(reader.logged(r"\[.*\]\n")[0]))
