"""What the console costs a browser, and its frame rate, with 20 LPs in few pairs and in many."""

import asyncio
import contextlib
import random
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from itertools import combinations, cycle, islice
from pathlib import Path
from statistics import median

from benchmarks.harness import Service, WrongResult, daemon
from benchmarks.report import Report
from benchmarks.workloads import SIZES, VALUE_DATE, Tick, Workload
from tests.support.browser import Page, chromium, tab

LPS = 20
RATE = 4000
SECONDS = 4
BATCHES_A_SECOND = 50
CURRENCIES = (
    "EUR GBP AUD NZD USD CAD CHF NOK SEK DKK PLN CZK SGD HKD ZAR MXN TRY CNH ILS RON BGN AED SAR "
    "QAR KWD BHD OMR MYR BRL PEN TWD MAD EGP"
)

_COUNT_FRAMES = f"""new Promise((done) => {{
    const start = performance.now();
    let frames = 0;
    const count = () => {{
        const seconds = (performance.now() - start) / 1000;
        frames += 1;
        seconds < {SECONDS} ? requestAnimationFrame(count) : done(frames / seconds);
    }};
    requestAnimationFrame(count);
}})"""


def frame_rate(report: Report) -> None:
    """The browser has one CPU and no GPU, and shares that CPU with the LPs."""
    program = shutil.which("chromium") or sys.exit("the console's benchmark needs chromium")

    def rows(devtools: str) -> Iterator[tuple[object, ...]]:
        for pairs in (6, 500):
            workload = quotes(pairs)
            with daemon(workload) as service, ticking(service, workload):
                rounds = asyncio.run(_watch(devtools, service, report.rounds))
            yield pairs, *(f"{median(each):.0f}" for each in zip(*rounds, strict=True))

    header = "Frames a second", "Page's CPU, ms a second", "Subscriptions"
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        chromium(program, Path(profile)) as devtools,
    ):
        report.table(
            (f"Pairs, with {LPS} LPs and {RATE:,} ticks a second", *header), rows(devtools)
        )


def quotes(pairs: int) -> Workload:
    """Snapshots of three prices a side, near enough to each other to keep changing the best."""
    chance = random.Random(1)
    names = ["/".join(each) for each in islice(combinations(CURRENCIES.split(), 2), pairs)]
    mids = {name: chance.randrange(10_100, 99_900) for name in names}

    def snapshot(feed: int, pair: str) -> Tick:
        entries = "".join(
            f"269={side}|270=1.{mids[pair] + away * sign}|271={chance.choice(SIZES)}|"
            for side, sign in enumerate((-1, 1))
            for away in sorted(chance.sample(range(2, 10), 3))
        )
        return Tick(feed, pair, "W", f"55={pair}|64={VALUE_DATE}|268=6|{entries}")

    streams = [(feed, pair) for feed in range(LPS) for pair in names]
    ticks = [snapshot(*each) for _ in range(5) for each in chance.sample(streams, len(streams))]
    return Workload("W of 6 entries", LPS, names, ticks[: len(streams)], ticks)


@contextlib.contextmanager
def ticking(service: Service, workload: Workload) -> Iterator[None]:
    stop, ticks = threading.Event(), cycle(workload.ticks)

    def play() -> None:
        due = time.monotonic()
        while not stop.wait((due := due + 1 / BATCHES_A_SECOND) - time.monotonic()):
            tapes = service.by_feed(list(islice(ticks, RATE // BATCHES_A_SECOND)))
            for lp, tape in zip(service.lps, tapes, strict=True):
                lp.sock.sendall(tape)

    thread = threading.Thread(target=play)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


async def _watch(devtools: str, service: Service, rounds: int) -> list[tuple[float, float, int]]:
    async with tab(devtools) as page:
        await page.open(f"http://127.0.0.1:{service.ports['http']}/", 1440, 900)
        await page.call("Network.disable")  # it would report every message
        await page.call("Performance.enable", timeDomain="threadTicks")
        await page.texts(".tile .price")
        return [await _measure(page) for _ in range(rounds)]


async def _measure(page: Page) -> tuple[float, float, int]:
    async def clocks() -> tuple[float, float]:
        metrics = (await page.call("Performance.getMetrics"))["metrics"]
        by_name = {each["name"]: each["value"] for each in metrics}
        return by_name["TaskDuration"], by_name["Timestamp"]

    cpu_before, before = await clocks()
    frames = await page.value(_COUNT_FRAMES)
    cpu_after, after = await clocks()
    subscribers = await page.value(
        "fetch('api/status?streams=troubled').then((r) => r.json()).then((s) => s.subscribers)"
    )
    if not subscribers:
        raise WrongResult("the console lost its link")
    cpu_ms = 1000 * (cpu_after - cpu_before) / (after - before)
    return frames, cpu_ms, sum(each["subscriptions"] for each in subscribers)
