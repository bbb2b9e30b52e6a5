"""How long one LP waits for the daemon while another writes as fast as it can."""

import select
import time
from collections.abc import Iterator
from statistics import median

from benchmarks import workloads
from benchmarks.harness import PATIENCE_S, Lp, WrongResult, daemon
from benchmarks.report import Report

PRICES = 400_000
HEARTBEATS = 60_000


def fairness(report: Report) -> None:
    workload = workloads.marked_ticks(PRICES)

    def rows() -> Iterator[tuple[str, ...]]:
        with daemon(workload, feed="probe_after_ms = 0") as service:
            flooder, other = service.lps[:2]
            for name, make_tape in (
                ("prices", lambda: flooder.render(workload.ticks)),
                ("heartbeats", lambda: [flooder.message("0", "") for _ in range(HEARTBEATS)]),
            ):
                waits = []
                for _ in range(report.rounds):
                    service.play(workload.opening)
                    waits += _waits_ms(flooder, b"".join(make_tape()), other)
                waits.sort()
                figures = median(waits), waits[int(len(waits) * 0.99)], waits[-1]
                yield f"Another LP floods {name}", *(f"{each:.1f}" for each in figures)

    report.table(("Milliseconds to answer a TestRequest", "p50", "p99", "Longest"), rows())


def _waits_ms(flooder: Lp, tape: bytes, other: Lp) -> list[float]:
    """Time one round trip after another, for as long as the flood is being written."""
    unsent, waits, asked = memoryview(tape + flooder.barrier()), [], 0.0
    while unsent or asked:
        if not asked:
            asked = time.perf_counter()
            other.sock.sendall(other.barrier())
        writing = [flooder.sock] if unsent else []
        readable, writable, _ = select.select([other.sock], writing, (), PATIENCE_S)
        if readable:
            other.await_barrier()
            waits.append((time.perf_counter() - asked) * 1000)
            asked = 0.0
        elif writable:
            unsent = unsent[flooder.sock.send(unsent[: 1 << 18]) :]
        else:
            raise WrongResult("the daemon stopped reading")
    flooder.await_barrier()
    return waits
