"""From an LP's write to a subscriber's read, through the daemon and through the bare relay.

`native/driver.cpp` writes ticks on a schedule and reads a top-five subscription. Each tick is timed
from when it was due, and the first tenth of a run is dropped. The tails are mostly the machine's
own, as the relay's show. With 100 subscribers, neither program can write every tick separately, so
both batch. A busier core answers sooner, because it sleeps less.
"""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from benchmarks.harness import (
    DRIVER_CPU,
    Lp,
    Service,
    WrongResult,
    native_program,
    spawned,
    subscriptions,
)
from benchmarks.workloads import MARKER, Workload

_MARKER_START = str(MARKER)[:3]
WARM_UP = 0.1

Side = tuple[socket.socket, str]


@dataclass(frozen=True)
class Latency:
    """Microseconds."""

    p50: float
    p99: float
    p999: float

    @classmethod
    def median_of(cls, runs: Sequence["Latency"]) -> "Latency":
        return cls(*(median(getattr(run, name) for run in runs) for name in ("p50", "p99", "p999")))

    def __str__(self) -> str:
        return f"{self.p50:.1f} / {self.p99:.0f} / {self.p999:.0f}"


class Relay(Service):
    """It has no session, so there is nothing to play before the ticks."""

    def play(self, ticks: list) -> None:
        pass


@contextlib.contextmanager
def relay(like: Service, *, busy_poll: bool = False) -> Iterator[Relay]:
    """Start the relay, to be sent just what a daemon's first LP sends."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        command = [sys.executable, "-m", "benchmarks.relay", str(listener.getsockname()[1])]
        command += ["--busy-poll"] if busy_poll else []
        with spawned(command, Path(folder)) as (process, log), listener.accept()[0] as sock:
            lp = Lp(sock, like.lps[0].name)
            lp.requests = like.lps[0].requests
            yield Relay(process, log, [lp])


def measure(
    service: Service,
    workload: Workload,
    rate: int,
    seconds: float,
    *,
    subscribers: int = 1,
    tls: bool = False,
    sides: Sequence[Side] = (),
    source: Service | None = None,
    shared_view: Path | None = None,
) -> Latency:
    """Play marked ticks at a rate, into `source` if the LP is another process's.

    Each of `sides` is a socket to drain meanwhile, and a request to send on it each second.
    With `shared_view`, the reader polls that file in place of a socket.
    """
    source = source or service
    lp = source.lps[0]
    ticks = workload.ticks[: int(rate * seconds)]
    source.play(workload.opening)
    marker = f"271={_MARKER_START}" if isinstance(service, Relay) else f'","{_MARKER_START}'
    greeting = subscriptions(workload, depth=5).decode()
    reading = (service.ports["tcp"], subscribers, int(tls), greeting, marker)
    if shared_view:
        reading = (shared_view, 0, 0, " ".join(workload.pairs), MARKER)
    with tempfile.NamedTemporaryFile() as tape:
        tape.write(b"\n".join(lp.render(ticks)))
        tape.flush()
        arguments = [
            *(lp.sock.fileno(), tape.name, rate, len(workload.pairs), *reading),
            *(part for sock, request in sides for part in (sock.fileno(), request)),
        ]
        result = subprocess.run(
            [native_program("driver", "ssl", "crypto"), *map(str, arguments)],
            stdout=subprocess.PIPE,
            pass_fds=[lp.sock.fileno(), *(sock.fileno() for sock, _ in sides)],
            preexec_fn=lambda: os.sched_setaffinity(0, {DRIVER_CPU}),
        )
    if result.returncode:
        raise WrongResult(f"the driver failed; the service said:\n{service.log.read_text()}")
    times = sorted(array("q", result.stdout)[int(len(ticks) * WARM_UP) :])
    return Latency(*(times[int(len(times) * share)] / 1000 for share in (0.5, 0.99, 0.999)))
