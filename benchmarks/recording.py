"""What the journal costs a busy daemon, and writing a long one without waiting for it.

Eight feeds send incrementals at a steady rate, and nobody subscribes. The CPU time includes the
journal's thread. A message with a secret in it costs more, since it is written again without it.
"""

import contextlib
import json
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path
from statistics import median
from urllib.request import urlopen

from benchmarks import workloads
from benchmarks.harness import PATIENCE_S, Service, WrongResult, daemon
from benchmarks.report import Report
from benchmarks.workloads import Tick, Workload
from book.guards.limits import GuardPolicy, GuardSettings
from book.market import Market
from book.records import MILLISECOND, SECOND, Instant
from feeds.feed import Feed
from feeds.fix.message import format_timestamp, frame
from feeds.journal.journal import Journal
from feeds.journal.settings import MEGABYTE, JournalSettings
from feeds.settings.feed import read_feed

RATE = 80_000
SECONDS = 3
PASSWORD = "open-sesame"
TEXTS = {
    "No Text(58)": "",
    "A Text in each message": "58=firm for 250 ms, last look=none|",
    "A Text with the password in each": f"58=stream for {PASSWORD}|",
}


def with_text(report: Report) -> None:
    plain = workloads.incrementals(RATE * SECONDS)
    costs: dict[str, list[float]] = {name: [] for name in TEXTS}
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        Path(folder, "password").write_text(PASSWORD)
        feed = f'probe_after_ms = 0\nheartbeat_s = 600\npassword_file = "{folder}/password"'
        services = {
            name: stack.enter_context(
                daemon(plain, feed=feed, tables=f'[journal]\ndirectory = "{folder}/{number}"')
            )
            for number, name in enumerate(TEXTS)
        }
        for _ in range(report.rounds):
            for name, service in services.items():
                ticks = [replace(each, body=TEXTS[name] + each.body) for each in plain.ticks]
                service.play(plain.opening)
                costs[name].append(_paced_seconds(service, ticks) / len(ticks) * 1e6)
        holes = {name: _journal_status(service)["holes"] for name, service in services.items()}
    first = costs[next(iter(TEXTS))]
    ratios = {n: median(a / b for a, b in zip(c, first, strict=True)) for n, c in costs.items()}
    report.table(
        (f"Recording {RATE:,} messages a second", "CPU a message, µs", "Against none", "Holes"),
        ((n, f"{median(costs[n]):.1f}", f"{ratios[n]:.2f}x", holes[n]) for n in TEXTS),
    )


def _paced_seconds(service: Service, ticks: list[Tick]) -> float:
    """Return the daemon's CPU time for ticks that are written a millisecond's worth at a time."""
    writes = []
    for start in range(0, len(ticks), RATE // 1000):
        writes.append(service.by_feed(ticks[start : start + RATE // 1000]))
    cpu_s, began = service.cpu_s(), time.perf_counter()
    for number, tapes in enumerate(writes):
        time.sleep(max(began + number / 1000 - time.perf_counter(), 0))
        for lp, tape in zip(service.lps, tapes, strict=True):
            lp.sock.sendall(tape)
    service.play([])
    deadline = time.monotonic() + PATIENCE_S
    while _journal_status(service)["backlog_bytes"]:
        if time.monotonic() > deadline:
            raise WrongResult("the journal never caught up")
        time.sleep(0.02)
    return service.cpu_s() - cpu_s


def _journal_status(service: Service) -> dict[str, int]:
    with urlopen(f"http://127.0.0.1:{service.ports['http']}/api/status") as answer:
        return dict(json.load(answer)["journal"])


class _ScriptedFeed:
    """A real feed, whose LP is played with no socket."""

    def __init__(self, name: str, pairs: list[str], market: Market) -> None:
        ids = {"sender_comp_id": "FXAGG", "target_comp_id": name}
        self.feed = Feed(read_feed({"name": name, "symbols": pairs} | ids), market)
        self.requests: dict[str, str] = {}
        self._seq = 0

    def log_on(self, now: Instant) -> None:
        self.feed.connect(self, now)
        self.send("A", "98=0|108=30|141=Y|", now)
        while not all(each.request for each in self.feed.subscriptions.all):
            self.feed.tick(now)
        for each in self.feed.subscriptions.all:
            self.requests[each.instruments[0].symbol] = f"262={each.request.decode()}|"

    def send(self, msg_type: str, body: str, now: Instant) -> None:
        self._seq += 1
        head = f"35={msg_type}|34={self._seq}|49={self.feed.name}|56=FXAGG"
        text = f"{head}|52={format_timestamp(now.wall).decode()}|{body}"
        self.feed.receive(frame(b"FIX.4.4", text.replace("|", "\x01").encode()), now)

    def write(self, data: bytes) -> None:
        pass

    def close(self) -> None:
        raise WrongResult(f"{self.feed.name} ended its session")


def write_journal(folder: Path, workload: Workload, rate: int, seconds: int) -> int:
    """Record ticks that each come and are published alone, and return the time of the last."""
    wall_ns, mono_ns = time.time_ns() - seconds * SECOND, SECOND
    now = Instant(wall_ns, mono_ns)
    market = Market(GuardPolicy(GuardSettings(frozen_after_ms=600_000)))
    journal = Journal(JournalSettings(directory=str(folder)), market, now)
    feeds = [_ScriptedFeed(f"LP{n}", workload.pairs, market) for n in range(workload.feeds)]
    for each in feeds:
        journal.watch(each.feed)
        each.log_on(now)
        journal.published(market.take_changed(now), now)
    due_ns = 0
    for number, tick in enumerate(islice(_endless(workload), rate * seconds), 1):
        # Real arrivals are uneven, and times that were not would pack too well.
        passed_ns = number * SECOND // rate + number * 7919 % (SECOND // rate)
        now = Instant(wall_ns + passed_ns, mono_ns + passed_ns)
        lp = feeds[tick.feed]
        lp.send(tick.msg_type, lp.requests[tick.pair] + tick.body, now)
        journal.published(market.take_changed(now), now)
        if now.mono >= due_ns:
            due_ns = journal.tick(now)
            while journal.writer.backlog_bytes > 8 * MEGABYTE:
                time.sleep(MILLISECOND / SECOND)
    journal.flush(now)
    faults = sum(each.feed.counts["faults"] for each in feeds)
    if not journal.writer.close(PATIENCE_S) or journal.holes or faults:
        raise WrongResult("the journal is not whole")
    return now.wall


def _endless(workload: Workload) -> Iterator[Tick]:
    return chain.from_iterable(repeat([*workload.opening, *workload.ticks]))
