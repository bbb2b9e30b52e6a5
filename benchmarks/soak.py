"""Runs the daemon through faults and churn, and fails if it grows or ends with wrong books.

The journal is on, and proxies cut, stall, garble and drop the venues' bytes. At the end, the served
books, a subscriber's books and the journal's replay must equal the venues'. Resident memory may
grow by 1.5 MB from the second quarter to the last, and descriptors must return to where they began.
"""

import argparse
import asyncio
import contextlib
import json
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import aiohttp
import uvloop

from benchmarks.fault_proxy import FaultProxy
from benchmarks.harness import PATIENCE_S, ROOT, Service, WrongResult, spawned
from benchmarks.soak_venue import Row, Venue
from benchmarks.soak_visitors import STALL_TIMEOUT_S, Visitors
from benchmarks.workloads import PAIRS

SOAKED_PAIRS = PAIRS[:8]
# Seconds between faults on each feed. The last one's sessions live to meet max_originators.
FAULT_GAPS_S = (5, 15, 45, 600)
MESSAGES_A_SECOND = 1000
TURN_S = 0.02
VISITORS = 6
SCRAPE_EVERY_S = 5
ROWS = 10
# A stream that has failed again and again waits a minute to be requested.
RECOVERY_S = 90
# The allocator's own drift.
MAX_GROWTH_MB = 1.5

CONFIG = f"""
[server]
tcp = "127.0.0.1:0"
http = "127.0.0.1:0"
fix = "127.0.0.1:0"
stall_timeout_ms = {STALL_TIMEOUT_S * 1000}

[journal]
directory = "journal"
rotate_mb = 2
keep_mb = 8
"""


class Sample(NamedTuple):
    resident_mb: float
    descriptors: int


class Soak:
    def __init__(self, folder: Path, seed: int) -> None:
        self.counts: Counter[str] = Counter()
        self.samples: list[Sample] = []
        self._folder = folder
        self._seed = seed
        self._venues = [
            Venue(f"LP{n}", SOAKED_PAIRS, seed + n, self.counts) for n in range(len(FAULT_GAPS_S))
        ]
        self._proxies: list[FaultProxy] = []
        self._metrics = ""
        self._steady_books: dict[str, list[Row]] = {}

    async def run(self, seconds: float) -> None:
        async with contextlib.AsyncExitStack() as stack:
            # Last of all, the venues and proxies get a moment to see that the daemon has gone.
            stack.push_async_callback(asyncio.sleep, 0.2)
            config = self._folder / "fxagg.toml"
            feeds = [await self._open_feed(number, stack) for number in range(len(self._venues))]
            config.write_text(CONFIG + "".join(feeds))
            command = [sys.executable, "-m", "aggregator", "run", str(config)]
            self._service = Service(*stack.enter_context(spawned(command, self._folder)), [])
            steady = asyncio.create_task(self._subscribe_throughout())
            stack.callback(steady.cancel)
            before = await self._settle()
            await self._churn(seconds)
            after = await self._settle(before)
            await self._scrape()
            self._summarize(before, after)
            await asyncio.to_thread(self._stop_and_replay)

    async def _open_feed(self, number: int, stack: contextlib.AsyncExitStack) -> str:
        """Serve a venue behind a proxy, and return its `[[feed]]`."""
        venue = self._venues[number]
        far = await venue.listen()
        proxy = FaultProxy(_port(far), FAULT_GAPS_S[number], self._seed + number)
        near = await proxy.listen()
        self._proxies.append(proxy)
        stack.callback(far.close)
        stack.callback(near.close)
        return (
            f'\n[[feed]]\nname = "{venue.name}"\nconnect = ["127.0.0.1:{_port(near)}"]\n'
            f'sender_comp_id = "FXAGG"\ntarget_comp_id = "{venue.name}"\n'
            f"symbols = {json.dumps(SOAKED_PAIRS)}\nreconnect_max_ms = 2000\n"
        )

    async def _churn(self, seconds: float) -> None:
        visitors = Visitors(self._service.ports, SOAKED_PAIRS, self._seed, self.counts)
        for proxy in self._proxies:
            proxy.faulty = True
        async with asyncio.TaskGroup() as group:
            work = [self._quote(), self._keep_scraping()]
            work += [visitors.keep_visiting() for _ in range(VISITORS)]
            tasks = [group.create_task(each) for each in work]
            await self._watch(seconds)
            for task in tasks:
                task.cancel()
        for proxy in self._proxies:
            proxy.faulty = False

    async def _quote(self) -> None:
        while True:
            for venue in self._venues:
                venue.tick(round(MESSAGES_A_SECOND * TURN_S / len(self._venues)))
            await asyncio.sleep(TURN_S)

    async def _keep_scraping(self) -> None:
        while True:
            await self._scrape()
            await asyncio.sleep(SCRAPE_EVERY_S)

    async def _scrape(self) -> None:
        self._metrics = await self._get("/metrics")
        await self._get("/api/status")
        self.counts["scrapes"] += 1

    async def _watch(self, seconds: float) -> None:
        """Sample each second, and print the medians of each tenth of the run."""
        header = "Minute", "Resident MB", "Descriptors", "Messages", "Originators", "Subscribers"
        print(f"| {' | '.join(header)} | Faults |\n|{'---|' * 7}")
        started = time.monotonic()
        for row in range(1, ROWS + 1):
            first = len(self.samples)
            while len(self.samples) == first or time.monotonic() < started + seconds * row / ROWS:
                await asyncio.sleep(min(1, seconds / ROWS))
                self.samples.append(Sample(self._service.resident_mb(), self._descriptors()))
            usual, counts = _median(self.samples[first:]), self.counts
            subscribers = sum(n for name, n in counts.items() if name.endswith("subscribers"))
            faults = sum(proxy.counts.total() for proxy in self._proxies)
            totals = (counts["messages"], counts["originators"], subscribers, faults)
            cells = [f"{seconds * row / ROWS / 60:g}", f"{usual.resident_mb:.1f}"]
            cells += [f"{each:,}" for each in (usual.descriptors, *totals)]
            print(f"| {' | '.join(cells)} |", flush=True)

    async def _settle(self, max_descriptors: int = sys.maxsize) -> int:
        """Wait for the books to be the venues', and return the descriptors open at rest."""
        deadline = time.monotonic() + RECOVERY_S
        while time.monotonic() < deadline:
            await asyncio.sleep(1)
            descriptors = self._descriptors()
            books = [await self._get(f"/api/book?symbol={p}&view=by_lp") for p in SOAKED_PAIRS]
            if _rows(map(json.loads, books)) != self._showing():
                problem = "the books are not what the venues show"
            elif self._steady_books != self._showing():
                problem = "the subscriber that stayed throughout has other books than the venues"
            elif descriptors > max_descriptors:
                problem = f"{descriptors} descriptors are open at rest, up from {max_descriptors}"
            else:
                return descriptors
        raise WrongResult(problem)

    async def _subscribe_throughout(self) -> None:
        address = "127.0.0.1", self._service.ports["tcp"]
        reader, writer = await asyncio.open_connection(*address, limit=1 << 20)
        for pair in SOAKED_PAIRS:
            request = {"op": "subscribe", "id": pair, "symbol": pair, "view": "by_lp"}
            writer.write(json.dumps(request | {"interval_ms": 250}).encode() + b"\n")
        async for line in reader:
            if (message := json.loads(line))["type"] == "book":
                self._steady_books |= _rows([message])

    def _summarize(self, before: int, after: int) -> None:
        faults = sum((proxy.counts for proxy in self._proxies), Counter[str]())
        seen = {
            "logons": self._metric("feed_logons_total"),
            "gaps": self._metric("feed_gaps_total"),
            "resubscriptions": self._metric("feed_resyncs_total"),
            "books conflated": self._metric("subscriber_events_total", 'event="conflated"'),
            "subscribers dropped": self._metric("subscriber_events_total", 'event="dropped"'),
            "journal files": self._metric("journal_files_total"),
            "CPU seconds": self._metric("process_cpu_seconds_total"),
        }
        print()
        for title, counts in (("Sent", self.counts), ("Faults", faults), ("The daemon", seen)):
            print(f"{title}: {', '.join(f'{name} {n:,}' for name, n in counts.items())}.")
        print(f"Descriptors at rest: {before} before, {after} after.")
        if any(self._metric("subscriber_events_total", each) for each in ("bad_", "refused")):
            raise WrongResult("subscribers were refused, so their views went untried")
        if (channels := self._metric("channels")) != len(SOAKED_PAIRS):
            raise WrongResult(f"{channels} channels are open for {len(SOAKED_PAIRS)} subscriptions")

    def _stop_and_replay(self) -> None:
        process = self._service.process
        process.send_signal(signal.SIGTERM)
        status, log = process.wait(PATIENCE_S), self._service.log.read_text()
        if status or "Traceback" in log:
            raise WrongResult(f"exit status {status}:\n{log[log.find('Traceback') :][:4000]}")
        files = sorted((self._folder / "journal").iterdir())
        command = [sys.executable, "-m", "aggregator", "replay", "--json", *files]
        lines = subprocess.run(command, cwd=ROOT, capture_output=True).stdout.splitlines()
        if _rows(map(json.loads, lines)) != self._showing():
            raise WrongResult("the journal replays to other books than the venues show")
        print("The final books are the venues': served, held by a subscriber, and replayed.")

    def _showing(self) -> dict[str, list[Row]]:
        return {p: sorted(row for v in self._venues for row in v.showing(p)) for p in SOAKED_PAIRS}

    def _descriptors(self) -> int:
        if self._service.process.poll() is not None:
            raise WrongResult(f"the daemon died:\n{self._service.log.read_text()[-4000:]}")
        return len(list(Path(f"/proc/{self._service.process.pid}/fd").iterdir()))

    def _metric(self, name: str, label: str = "") -> int:
        samples = re.findall(rf"^fxagg_{name}(\{{.*\}})? (\S+)$", self._metrics, re.MULTILINE)
        return round(sum(float(value) for labels, value in samples if label in labels))

    async def _get(self, path: str) -> str:
        url = f"http://127.0.0.1:{self._service.ports['http']}{path}"
        timeout = aiohttp.ClientTimeout(PATIENCE_S)
        async with aiohttp.request("GET", url, raise_for_status=True, timeout=timeout) as response:
            return await response.text()


def require_flat(samples: list[Sample]) -> None:
    """Compare the last quarter with the second. In the first, the bounded tables are filling."""
    quarter = len(samples) // 4
    early, late = _median(samples[quarter : 2 * quarter]), _median(samples[-quarter:])
    growth = late.resident_mb - early.resident_mb
    print(f"From the second quarter to the last: {growth:+.2f} MB resident.")
    if growth > MAX_GROWTH_MB:
        raise WrongResult(f"resident memory grew by over {MAX_GROWTH_MB} MB")
    if late.descriptors > early.descriptors + VISITORS:
        raise WrongResult(f"descriptors grew from {early.descriptors} to {late.descriptors}")


def _median(samples: list[Sample]) -> Sample:
    resident, descriptors = map(median, zip(*samples, strict=True))
    return Sample(resident, round(descriptors))


def _rows(books: Iterable[dict[str, Any]]) -> dict[str, list[Row]]:
    return {
        book["symbol"]: sorted(
            (side, Decimal(price), int(size), lp)
            for side, rows in enumerate((book["bids"], book["offers"]))
            for price, size, lp in rows
        )
        for book in books
    }


def _port(server: asyncio.Server) -> int:
    return int(server.sockets[0].getsockname()[1])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20, help="default: 20")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if not 0 < arguments.minutes <= 7 * 24 * 60:
        parser.error("--minutes must be over 0, and a week at most")
    # Or the daemon would be left running.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), arguments.seed)
        try:
            uvloop.run(soak.run(arguments.minutes * 60))
            require_flat(soak.samples)
        except WrongResult as error:
            print(f"failed: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
