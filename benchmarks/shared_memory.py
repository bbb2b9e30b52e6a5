"""Shared memory: its latency against the relay's, and what a view costs the daemon.

The latency driver spins on a top-five view with the C reader, and reads the relay from a socket. A
daemon that sleeps mostly misses the target, because most of a tick's time has passed before the
daemon reads it, and the relay pays that too. Shared memory saves only the write to a subscriber and
its read.

At a desk, a tick's wait runs from the turn that reads it to the turn that writes it.
"""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from aggregator.client import SharedBooks
from benchmarks import turns_desk, workloads
from benchmarks.harness import Service, WrongResult, daemon
from benchmarks.latency import Latency, measure, relay
from benchmarks.latency_tables import RATE, SECONDS, UNIT, ratio
from benchmarks.report import Report
from benchmarks.turns import deep_books, metered
from benchmarks.workloads import Workload

TICKS = 2000
TICK_GAP_S = 0.0002
MANY_READERS = 200
DESK_RATE = 2000
DESK_LOOKS, LOOK_EVERY_S = 50, 0.06
VIEWS = {
    "Depth 5": "depth = 5",
    "`by_lp`, depth 5": 'view = "by_lp"\ndepth = 5',
    "`by_lp`, full depth": 'view = "by_lp"',
    "`entries`, full depth": 'view = "entries"',
}


@contextlib.contextmanager
def memory_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield Path(folder)


def shared_view(path: Path, options: str) -> str:
    return f'[[shared_view]]\npath = "{path}"\n{options}\n'


def against_relay(report: Report) -> None:
    workload = workloads.marked_ticks(RATE * SECONDS)
    with memory_folder() as folder:
        path = folder / "books"
        rounds = [list(_latencies(workload, path)) for _ in range(report.rounds)]
        ours, theirs, ours_spinning, theirs_spinning = map(list, zip(*rounds, strict=True))
        rows = [
            (name, Latency.median_of(a), Latency.median_of(b), f"{ratio(a, b, 'p50'):.2f}x")
            for name, a, b in (
                ("Both sleep between ticks", ours, theirs),
                ("`busy_poll` in the daemon", ours_spinning, theirs),
                ("`busy_poll` in both", ours_spinning, theirs_spinning),
            )
        ]
        report.table((f"{RATE:,} a second, {UNIT}", "Shared memory", "Relay", "p50"), rows)
        for name, each in (("Shared memory", ours), ("The same with `busy_poll`", ours_spinning)):
            report.target(f"{name}, p50 against the relay", ratio(each, theirs, "p50"), 0.7, 0.5)
        header = ("The daemon's CPU for a lone tick, against the relay", "No reader")
        report.table((*header, f"{MANY_READERS} readers"), _costs(report, path))
        header = ("A view at a desk", "File, MB", "Longest turn, CPU ms", "A tick's wait, p50 ms")
        report.table(header, _at_a_desk(report, path))


def _latencies(workload: Workload, path: Path) -> Iterator[Latency]:
    """Each has new processes, since one that spins would disturb another's turn."""
    for busy_poll in (False, True):
        server = f"busy_poll = {str(busy_poll).lower()}"
        with daemon(workload, server=server, tables=shared_view(path, "depth = 5")) as service:
            yield measure(service, workload, RATE, SECONDS, shared_view=path)
        with relay(service, busy_poll=busy_poll) as floor:
            yield measure(floor, workload, RATE, SECONDS)


def _costs(report: Report, path: Path) -> Iterator[tuple[str, ...]]:
    workload = workloads.best_bid_moves(TICKS)
    for name, options in VIEWS.items():
        ratios: dict[int, list[float]] = {0: [], MANY_READERS: []}
        with (
            daemon(workload, tables=shared_view(path, options)) as service,
            relay(service) as floor,
            floor.connect(),
        ):
            for _ in range(report.rounds):
                for readers, found in ratios.items():
                    with _reading(path, workload, readers):
                        found.append(_cost(service, workload) / _cost(floor, workload))
        yield name, *(f"{median(found):.2f}x" for found in ratios.values())


def _at_a_desk(report: Report, path: Path) -> Iterator[tuple[str, ...]]:
    """The turns take in every LP's logon, the ticks and a kill switch."""
    workload = deep_books(turns_desk.FEEDS, turns_desk.PAIRS)
    for name, options in VIEWS.items():
        with (
            metered(workload, tables=shared_view(path, options)) as desk,
            SharedBooks(path) as books,
        ):
            desk.longest_turn_ms()
            desk.log_on_together()
            desk.attend(2)
            ages_ms = []
            for pair in workload.pairs[:DESK_LOOKS]:
                desk.tick(DESK_RATE, LOOK_EVERY_S)
                if not (book := books.latest(pair)).bids:
                    raise WrongResult(f"{name}: {pair} is empty, for {book.reason}")
                ages_ms.append((book.time_ns - book.recv_ns) / 1e6)
            desk.switch_off_and_on(0.5)
            longest_ms, megabytes = desk.longest_turn_ms(), path.stat().st_size / 1e6
        report.target(
            f"Longest turn at a desk with a shared view: {name}", longest_ms, 50, 5, " ms"
        )
        yield name, f"{megabytes:.1f}", f"{longest_ms:.1f}", f"{median(ages_ms):.2f}"


@contextlib.contextmanager
def _reading(path: Path, workload: Workload, count: int) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        readers = [stack.enter_context(SharedBooks(path)) for _ in range(count)]
        before = {each.latest(workload.pairs[0]).seq for each in readers}
        yield
        if before & {each.latest(workload.pairs[0]).seq for each in readers}:
            raise WrongResult("a reader of shared memory saw no tick")


def _cost(service: Service, workload: Workload) -> float:
    lp = service.lps[0]
    ticks = lp.render(workload.ticks)
    start = service.cpu_s()
    for tick in ticks:
        lp.sock.sendall(tick)
        time.sleep(TICK_GAP_S)
    return service.cpu_s() - start
