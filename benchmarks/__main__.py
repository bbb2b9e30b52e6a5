"""Runs the benchmarks, each in turns with its baseline, and prints them as Markdown tables."""

import argparse
import os
import platform
import re
import sys
from pathlib import Path

from benchmarks import (
    cluster,
    cluster_desk,
    console,
    flood,
    history,
    latency_tables,
    python_client,
    recording,
    scaling,
    shared_memory,
    throughput_tables,
    tick_cost,
    turns_desk,
    turns_greedy,
)
from benchmarks.harness import DRIVER_CPU, SERVICE_CPU, WrongResult
from benchmarks.report import Report

PARTS = {
    "throughput": throughput_tables.throughput,
    "burst": throughput_tables.burst,
    "subscribers": tick_cost.by_subscriber,
    "greedy": turns_greedy.greedy_clients,
    "desk": turns_desk.big_jobs,
    "guards": throughput_tables.guards,
    "lps": throughput_tables.many_lps,
    "memory": throughput_tables.memory,
    "scaling": scaling.scaling,
    "latency": latency_tables.against_relay,
    "client": python_client.against_bare_reader,
    "shm": shared_memory.against_relay,
    "load": latency_tables.under_load,
    "effects": latency_tables.effects,
    "flood": flood.fairness,
    "journal": recording.with_text,
    "history": history.reading_back,
    "console": console.frame_rate,
    "cluster": cluster.sizing,
    "cluster-desk": cluster_desk.big_jobs,
}
# These take too long to run unless they are named.
LONG_PARTS = {"cluster-steady": cluster_desk.steady_load}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parts = PARTS | LONG_PARTS
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--rounds", type=int, default=5, help="turns each; medians are shown")
    parser.add_argument("--chart", type=Path, help="where `load` saves its chart, as a PNG")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    if SERVICE_CPU == DRIVER_CPU:
        parser.error("needs two CPUs: one for the service, and one to drive it")

    os.sched_setaffinity(0, {DRIVER_CPU})
    cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or ["unknown CPU"]
    print(f"{cpu[0]}, {os.cpu_count()} CPUs, Python {platform.python_version()}\n")
    report = Report(arguments.rounds, arguments.chart)
    try:
        for part in arguments.parts or PARTS:
            parts[part](report)
    except WrongResult as error:
        print(f"wrong result: {error}", file=sys.stderr)
        return 1
    report.print_targets()
    return 0


sys.exit(main())
