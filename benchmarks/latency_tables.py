"""The tables of latency. Each cell is p50 / p99 / p99.9 in microseconds."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import trustme

from benchmarks import workloads
from benchmarks.harness import Service, WrongResult, daemon
from benchmarks.latency import Latency, Side, measure, relay
from benchmarks.report import Report
from benchmarks.subscribers import open_websocket, subscribe_requests, text_frame
from benchmarks.throughput_tables import EVERY_GUARD
from benchmarks.workloads import Workload

RATE = 5000
SECONDS = 3
LOADS = (1000, 5000, 20_000, 50_000, 100_000, 200_000, 500_000, 1_000_000, 2_000_000, 4_000_000)
MAX_TICKS = 400_000
SATURATED_US = 20_000
UNIT = "µs: p50 / p99 / p99.9"

Run = Callable[[], Latency]


def in_turns(rounds: int, *runs: Run) -> list[list[Latency]]:
    """Return each run's results, having taken them alternately."""
    return [
        list(each) for each in zip(*([run() for run in runs] for _ in range(rounds)), strict=True)
    ]


def ratio(ours: list[Latency], theirs: list[Latency], share: str) -> float:
    return median(getattr(a, share) / getattr(b, share) for a, b in zip(ours, theirs, strict=True))


def against_relay(report: Report) -> None:
    workload = workloads.marked_ticks(RATE * SECONDS)
    rows = []
    with daemon(workload) as service, relay(service) as floor:
        for subscribers, name in ((1, "One subscriber"), (100, "The last of 100 subscribers")):
            runs = (_run(each, workload, subscribers=subscribers) for each in (service, floor))
            ours, theirs = in_turns(report.rounds, *runs)
            rows.append((name, Latency.median_of(ours), Latency.median_of(theirs)))
            p50 = ratio(ours, theirs, "p50")
            required, goal = (1.25, 1.1) if subscribers == 1 else (1.3, 1.05)
            report.target(f"{name}, p50 against the relay", p50, required, goal)
            if subscribers == 1:
                p99 = ratio(ours, theirs, "p99")
                report.target(f"{name}, p99 against the relay", p99, 1.5, 1.2)
    report.table((f"{RATE:,} messages a second, {UNIT}", "fxagg", "Relay"), rows)


def under_load(report: Report) -> None:
    workload = workloads.marked_ticks(MAX_TICKS)
    curves: dict[str, dict[int, Latency]] = {"fxagg": {}, "relay": {}}

    def rows(service: Service, floor: Service) -> Iterator[tuple[object, ...]]:
        for rate in LOADS:
            runs = (_run(each, workload, rate=rate, seconds=1) for each in (service, floor))
            ours, theirs = map(Latency.median_of, in_turns(min(report.rounds, 3), *runs))
            curves["fxagg"][rate], curves["relay"][rate] = ours, theirs
            yield f"{rate:,}", ours, theirs
            if ours.p50 > SATURATED_US:
                break

    with daemon(workload) as service, relay(service) as floor:
        report.table((f"Messages a second, {UNIT}", "fxagg", "Relay"), rows(service, floor))
    if report.chart:
        from benchmarks.chart import draw

        draw(curves, report.chart)


def effects(report: Report) -> None:
    workload = workloads.marked_ticks(RATE * SECONDS)

    def rows(plain: Service, folder: Path) -> Iterator[tuple[object, ...]]:
        certificate = folder / "certificate.pem"
        trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            certificate
        )
        journal = f'[journal]\ndirectory = "{folder / "journal"}"'
        for name, settings, open_sides in (
            ("A scrape each second", {}, _scraper),
            ("An open console", {}, _console),
            ("The journal", {"tables": journal}, None),
            ("TLS to the subscriber", {"server": f'tls_cert = "{certificate}"'}, None),
            ("Every guard", {"tables": EVERY_GUARD}, None),
            ("`busy_poll`", {"server": "busy_poll = true"}, None),
        ):

            def changed(name: str = name, settings=settings, open_sides=open_sides) -> Latency:
                # A new daemon each turn, as one that spins would disturb the other's turn.
                with daemon(workload, **settings) as service, contextlib.ExitStack() as stack:
                    sides = open_sides(service, workload) if open_sides else []
                    for sock, _ in sides:
                        stack.enter_context(sock)
                    return _run(service, workload, tls=name.startswith("TLS"), sides=sides)()

            results = in_turns(min(report.rounds, 3), changed, _run(plain, workload))
            yield name, *map(Latency.median_of, results)

    with daemon(workload) as plain, tempfile.TemporaryDirectory() as folder:
        report.table((f"{RATE:,} a second, {UNIT}", "With", "Without"), rows(plain, Path(folder)))


def _run(
    service: Service, workload: Workload, rate: int = RATE, seconds: int = SECONDS, **how
) -> Run:
    return lambda: measure(service, workload, rate, seconds, **how)


def _scraper(service: Service, workload: Workload, path: str = "/metrics") -> list[Side]:
    return [(service.connect("http"), f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")]


def _console(service: Service, workload: Workload) -> list[Side]:
    """Ask for what the page does on a screen that shows every pair's tile, with the status."""
    panel = {"symbol": workload.pairs[0], "interval_ms": 100}
    views = [{"symbol": pair, "depth": 1, "interval_ms": 250} for pair in workload.pairs]
    views.append(panel | {"view": "by_lp", "depth": 7})
    views.append(panel | {"view": "bands", "amounts": ["1m", "5m", "10m", "25m"]})
    sock, heard = open_websocket(service), b""
    sock.sendall(b"".join(map(text_frame, subscribe_requests(views))))
    while heard.count(b'"subscribed"') < len(views):
        heard += (data := sock.recv(1 << 16))
        if not data or b'"error"' in heard:
            raise WrongResult(f"the console's requests were refused: {heard[-200:]!r}")
    return [(sock, ""), *_scraper(service, workload, "/api/status?streams=troubled")]
