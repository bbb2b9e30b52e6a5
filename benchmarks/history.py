"""Reading a desk's journal back: `Replay`, export and `explain`, against a plain replay of it.

The journal is an hour of 50 feeds x 200 pairs, in which each message was read and published alone.
That is the costliest kind to replay. Each job is a process of its own, and its start-up counts. A
job for one pair spends most of its time inflating and searching the rest. A Parquet writer keeps a
note of each group of rows, so an export's memory rises a little with the journal. Three rounds take
about 20 minutes.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import workloads
from benchmarks.harness import ROOT, SERVICE_CPU, WrongResult
from benchmarks.recording import write_journal
from benchmarks.report import Report
from feeds.runtime.playback import iso_time

RATE = 2000
HOUR_S = 3600
TIMES_SMALLER = 10
PAIR = "EUR/USD"
BASELINE = "`replay`, the final books"

_REPLAY = """
import sys
from aggregator.history import Replay
count = sum(1 for _ in Replay(sys.argv[1]).books({symbols!r}, **{options!r}))
print(f"fxagg: {{count}} books", file=sys.stderr)
"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float
    made: int


def reading_back(report: Report) -> None:
    """The short journal is read in turns with the baseline, and the hour's once."""
    workload = workloads.incrementals(400_000, feeds=50, pairs=200)
    with tempfile.TemporaryDirectory() as name:
        short, hour = Path(name, "short"), Path(name, "hour")
        short_jobs = _jobs(short, write_journal(short, workload, RATE, HOUR_S // TIMES_SMALLER))
        hour_jobs = _jobs(hour, write_journal(hour, workload, RATE, HOUR_S))
        files = list(hour.iterdir())
        size = f"{sum(each.stat().st_size for each in files) / 1e6:,.0f} MB in {len(files)} files"
        print(f"An hour is {RATE * HOUR_S:,} messages, {size}.\n")
        rounds = [{job: _run(*c) for job, c in short_jobs.items()} for _ in range(report.rounds)]

        def rows() -> Iterator[tuple[str, ...]]:
            for job, command in hour_jobs.items():
                long, peak_mb = _run(*command), median(each[job].peak_mb for each in rounds)
                ratio = median(each[job].cpu_s / each[BASELINE].cpu_s for each in rounds)
                yield (
                    job,
                    f"{ratio:.2f}x",
                    f"{long.cpu_s:.1f}",
                    f"{long.made / long.cpu_s:,.0f}" if long.made else "",
                    f"{peak_mb:.0f}; {long.peak_mb:.0f}",
                )

        header = "CPU against `replay`", "CPU for the hour, s", "Rows or books a second"
        report.table(("Job", *header, "Peak MB: 6 minutes; the hour"), rows())


def _jobs(folder: Path, last_ns: int) -> dict[str, tuple[object, ...]]:
    fxagg = ("-m", "aggregator")
    export = (*fxagg, "export", folder, "--to", folder.with_suffix(".parquet"), "--table")

    def replay(symbols: object, **options: object) -> tuple[object, ...]:
        return "-c", _REPLAY.format(symbols=symbols, options=options), folder

    return {
        BASELINE: (*fxagg, "replay", folder, "--json"),
        "`replay --symbol`, one pair": (*fxagg, "replay", folder, "--json", "--symbol", PAIR),
        "`explain` at the end": (*fxagg, "explain", folder, PAIR, "--at", iso_time(last_ns)),
        "`Replay`, one pair at depth 5": replay(PAIR, depth=5),
        "`Replay`, one pair with every entry": replay(PAIR, view="entries"),
        "`Replay`, all pairs at depth 5": replay(workloads.PAIRS[:200], depth=5),
        "`export`, quotes": (*export, "quotes"),
        "`export`, books at depth 5": (*export, "books"),
        "`export`, books each second": (*export, "books", "--interval", "1s"),
        "`export`, events": (*export, "events"),
    }


def _run(*arguments: object) -> Cost:
    """A child's own peak would start from ours, so a small process starts it and tells."""
    teller = (
        "import os, subprocess, sys\n"
        "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)\n"
        "_, status, usage = os.wait4(child.pid, 0)\n"
        "print(status, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", teller, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        preexec_fn=lambda: os.sched_setaffinity(0, {SERVICE_CPU}),
    )
    status, cpu_s, peak_kb = done.stdout.split()
    if int(status):
        raise WrongResult(done.stderr[-2000:])
    made = re.search(r"fxagg: ([\d,]+) (rows|books)", done.stderr)
    return Cost(
        float(cpu_s), int(peak_kb) * 1024 / 1e6, int(made[1].replace(",", "")) if made else 0
    )
