"""A NATS server on loopback, and nodes that use it."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from http.client import HTTPConnection
from pathlib import Path

from benchmarks.harness import (
    DRIVER_CPU,
    PATIENCE_S,
    SERVICE_CPU,
    Service,
    WrongResult,
    daemon,
    spawned,
)
from benchmarks.throughput import daemon_levels
from benchmarks.workloads import Workload

# These LPs answer no TestRequest, and are quiet between measures.
NO_PROBES = "probe_after_ms = 0"

# With four CPUs or more, each process has its own. With two, the three share one.
_SPARE_CPUS = sorted(os.sched_getaffinity(0) - {SERVICE_CPU, DRIVER_CPU})
GATEWAY_CPU, NATS_CPU = (*_SPARE_CPUS, SERVICE_CPU, SERVICE_CPU)[:2]


@dataclass(frozen=True)
class Nats:
    pid: int
    port: int

    def table(self, node: str) -> str:
        return f'[cluster]\nservers = ["nats://127.0.0.1:{self.port}"]\nnode = "{node}"\n'


@dataclass
class Trio:
    """A node with the workload's feeds, a NATS server, and a node with none."""

    origin: Service
    nats: Nats
    gateway: Service
    workload: Workload

    def pids(self) -> dict[str, int]:
        nodes = {"origin": self.origin.process.pid, "gateway": self.gateway.process.pid}
        return nodes | {"nats": self.nats.pid}

    def await_equal_books(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        wanted = daemon_levels(self.origin, self.workload)
        while not wanted or daemon_levels(self.gateway, self.workload) != wanted:
            if time.monotonic() > deadline:
                raise WrongResult("the gateway's books differ from the origin's")
            time.sleep(0.1)


def cluster_metric(node: Service, name: str) -> float:
    with contextlib.closing(HTTPConnection("127.0.0.1", node.ports["http"])) as http:
        http.request("GET", "/metrics")
        text = http.getresponse().read().decode()
    return float(re.findall(rf"^fxagg_cluster_{re.escape(name)} (\S+)", text, re.MULTILINE)[0])


def without_feeds(workload: Workload) -> Workload:
    return replace(workload, feeds=0, opening=[])


@contextlib.contextmanager
def nats_server() -> Iterator[Nats]:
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
        yield Nats(nats.pid, int(port[1]))


@contextlib.contextmanager
def cluster_of(workload: Workload) -> Iterator[Trio]:
    with (
        nats_server() as nats,
        daemon(without_feeds(workload), tables=nats.table("gateway"), cpu=GATEWAY_CPU) as gateway,
        daemon(workload, feed=NO_PROBES, tables=nats.table("origin")) as origin,
    ):
        trio = Trio(origin, nats, gateway, workload)
        trio.await_equal_books()
        yield trio
