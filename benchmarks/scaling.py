"""How the daemon's CPU time and memory grow when one side of its job is made ten times as large."""

import contextlib
import json
import random
import select
import socket
import time
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, permutations
from operator import truediv
from statistics import median

from benchmarks.harness import PATIENCE_S, Service, WrongResult, daemon, subscriptions
from benchmarks.report import Report
from benchmarks.workloads import PAIRS, SIZES, Tick, Workload
from feeds.fix import tags

FACTOR = 10
# A job that is exactly linear gives FACTOR, and a little more once it outgrows the CPU's caches.
MAX_GROWTH = 13
PASSES = 4
IDLE_S = 1
SIDES = {"entries": "Entries", "lps": "LPs", "pairs": "Pairs", "subscribers": "Subscribers"}
COSTS = ("Prices", "Subscribing", "Resubscribing", "Scrape and status", "Idle second")
_CURRENCIES = list(dict.fromkeys("/".join(PAIRS).split("/")))


@dataclass(frozen=True)
class Job:
    """Each LP is a feed, with `entries` in each pair. Each subscriber has every pair's top five."""

    entries: int = 20
    lps: int = 8
    pairs: int = 30
    subscribers: int = 10

    def workload(self) -> Workload:
        """A snapshot of each stream, and an incremental that gives a third of it new ids."""
        chance = random.Random(4)
        pairs = ["/".join(each) for each in islice(permutations(_CURRENCIES, 2), self.pairs)]

        def entry(side: int, id: int) -> str:
            away = chance.randint(1, 2 * self.entries)
            price = 50_000 + (away if side else -away)
            return f"269={side}|278={id}|270=1.{price}|271={chance.choice(SIZES)}|"

        streams = [(feed, pair) for feed in range(self.lps) for pair in pairs]
        opening, ticks = [], []
        for feed, pair in streams:
            entries = [entry(id % 2, id) for id in range(self.entries)]
            body = f"55={pair}|268={len(entries)}|{''.join(entries)}"
            opening.append(Tick(feed, pair, "W", body))
            changes = [
                f"279=2|278={id}|279=0|{entry(id % 2, id + self.entries)}"
                for id in range(0, self.entries, 3)
            ]
            ticks.append(Tick(feed, pair, "X", f"268={2 * len(changes)}|{''.join(changes)}"))
        return Workload("Scaling", self.lps, pairs, opening, ticks)


class Trial:
    """One daemon on one job. `costs` has CPU seconds, each less what idling would have used."""

    def __init__(self, service: Service, job: Job, workload: Workload) -> None:
        self.costs: dict[str, list[float]] = {name: [] for name in COSTS}
        self.resident_mb = 0.0
        self._service = service
        self._job = job
        self._workload = workload
        self._subscribers: dict[socket.socket, bytearray] = {}
        self._idle_share = 0.0

    def take_turn(self) -> None:
        self._idle_share = 0.0
        self._idle_share = self._cost(lambda: time.sleep(IDLE_S)) / IDLE_S
        self.costs["Idle second"].append(self._idle_share)
        self.costs["Subscribing"].append(self._cost(self._subscribe))
        self.costs["Prices"].append(self._prices())
        self._check_books()
        self.costs["Scrape and status"].append(self._cost(self._scrape))

    def resubscribe(self) -> None:
        """Once only, since from the second time on a stream waits before it is requested again."""
        self.costs["Resubscribing"].append(self._cost(self._break_every_stream))
        self._check_books()
        self.resident_mb = self._service.resident_mb()

    def close(self) -> None:
        while self._subscribers:
            self._subscribers.popitem()[0].close()

    def _cost(self, work: Callable[[], object]) -> float:
        spent, started = self._service.cpu_s(), time.monotonic()
        work()
        return self._service.cpu_s() - spent - (time.monotonic() - started) * self._idle_share

    def _subscribe(self) -> None:
        self.close()
        for _ in range(self._job.subscribers):
            sock = self._service.connect()
            self._subscribers[sock] = bytearray()
            sock.sendall(subscriptions(self._workload, depth=5))
        self._drain()

    def _prices(self) -> float:
        """One feed at a time, so that how much is conflated does not hang on the scheduler."""
        service, workload = self._service, self._workload
        turns = [
            (lp, tape + lp.barrier())
            for _ in range(PASSES)
            for ticks in (workload.ticks, workload.opening)
            for lp, tape in zip(service.lps, service.by_feed(ticks), strict=True)
        ]

        def play() -> None:
            for lp, tape in turns:
                lp.sock.sendall(tape)
                lp.await_barrier()
                self._read_what_has_come(0)
            self._drain()

        return self._cost(play)

    def _scrape(self) -> None:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for path in ("metrics", "api/status"):
            url = f"http://127.0.0.1:{self._service.ports['http']}/{path}"
            with opener.open(url, timeout=PATIENCE_S) as response:
                response.read()

    def _break_every_stream(self) -> None:
        for feed, lp in enumerate(self._service.lps):
            unknown_id = "268=1|279=2|278=unknown|"
            faults = [Tick(feed, pair, "X", unknown_id) for pair in self._workload.pairs]
            lp.sock.sendall(b"".join(lp.render(faults)))
            lp.requests.clear()
            while len(lp.requests) < self._job.pairs:
                if (request := lp.expect(b"V")).get(tags.SUBSCRIPTION_REQUEST_TYPE) == b"1":
                    lp.requests[request.text(tags.SYMBOL)] = f"262={request.text(tags.MD_REQ_ID)}|"
            opening = (tick for tick in self._workload.opening if tick.feed == feed)
            lp.sock.sendall(b"".join(lp.render(opening)) + lp.barrier())
            lp.await_barrier()
            self._read_what_has_come(0)
        self._drain()

    def _read_what_has_come(self, wait_s: float) -> None:
        for sock in select.select(self._subscribers, (), (), wait_s)[0]:
            if not (data := sock.recv(1 << 20)):
                raise WrongResult("the daemon hung up on a subscriber")
            self._subscribers[sock] += data

    def _drain(self) -> None:
        pong = b'"id":%d}' % (mark := time.monotonic_ns())
        unread_from = {sock: len(heard) for sock, heard in self._subscribers.items()}
        for sock in self._subscribers:
            sock.sendall(b'{"op":"ping","id":%d}\n' % mark)
        deadline = time.monotonic() + PATIENCE_S
        while any(self._subscribers[sock].find(pong, at) < 0 for sock, at in unread_from.items()):
            if time.monotonic() > deadline:
                raise WrongResult("a subscriber's ping was not answered")
            self._read_what_has_come(1)

    def _check_books(self) -> None:
        job = self._job
        for pair, book in self._service.books(self._workload).items():
            if sum(row[2] for row in book["bids"] + book["offers"]) != job.lps * job.entries:
                raise WrongResult(f"{pair} lacks some of its entries")
            for heard in self._subscribers.values():
                at = heard.rfind(f'"symbol":"{pair}"'.encode())
                last = json.loads(heard[heard.rfind(b"\n", 0, at) + 1 : heard.find(b"\n", at)])
                if (last["bids"], last["offers"]) != (book["bids"][:5], book["offers"][:5]):
                    raise WrongResult(f"a subscriber's last {pair} is not the daemon's")


def scaling(report: Report) -> None:
    usual = Job()
    bare_mb = _measure(1, Job(entries=2, lps=1, pairs=1, subscribers=1))[0].resident_mb

    def rows() -> Iterator[tuple[str, ...]]:
        for number, (side, title) in enumerate(SIDES.items()):
            larger = replace(usual, **{side: getattr(usual, side) * FACTOR})
            less, more = _measure(report.rounds, usual, larger)
            if number == 0:
                sizes = (f"{getattr(usual, each)} {each.replace('lp', 'LP')}" for each in SIDES)
                times = (f"{median(less.costs[name]) * 1000:.1f} ms" for name in COSTS)
                yield ", ".join(sizes), *times, f"{less.resident_mb - bare_mb:.1f} MB"
            ratios = [median(map(truediv, more.costs[name], less.costs[name])) for name in COSTS]
            ratios.append((more.resident_mb - bare_mb) / (less.resident_mb - bare_mb))
            name = f"Steepest growth at {FACTOR} times the {title.lower().replace('lp', 'LP')}"
            report.target(name, max(ratios), MAX_GROWTH, FACTOR)
            yield f"{title} x {FACTOR}", *(f"{ratio:.1f}x" for ratio in ratios)

    report.table(("CPU time", *COSTS, f"Memory over a bare {bare_mb:.0f} MB"), rows())


def _measure(rounds: int, *jobs: Job) -> list[Trial]:
    with contextlib.ExitStack() as stack:
        trials = []
        for job in jobs:
            workload = job.workload()
            # The LPs here answer no TestRequest while they wait for their turn.
            service = stack.enter_context(daemon(workload, feed="probe_after_ms = 0"))
            trials.append(stack.enter_context(contextlib.closing(Trial(service, job, workload))))
        for _ in range(rounds):
            for trial in trials:
                trial.take_turn()
        for trial in trials:
            trial.resubscribe()
        return trials
