"""The longest turn of the loop in each big job, at 50 feeds x 200 pairs x 20 entries.

Every pair has a top-five and a full-depth subscriber. LPs that log on, drop or skip a number all do
so in the same turn.
"""

import signal
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from benchmarks.harness import WrongResult, subscriptions
from benchmarks.report import Report
from benchmarks.turns import ENTRIES, Metered, deep_books, metered

FEEDS, PAIRS = 50, 200
MAX_ROUNDS = 3


def big_jobs(report: Report) -> None:
    workload = deep_books(FEEDS, PAIRS)
    longest = defaultdict(list)
    for _ in range(min(report.rounds, MAX_ROUNDS)):
        with metered(workload) as daemon:
            for job, feeds_on_show in _jobs(daemon):
                daemon.attend(1.2)
                longest[job].append(daemon.longest_turn_ms())
                _check_books(daemon, job, feeds_on_show)
                daemon.longest_turn_ms()
    for job, each in longest.items():
        report.target(f"Longest turn at a desk: {job}", max(each), 50, 5, " ms")
    rows = ((job, f"{median(each):.1f}", f"{max(each):.1f}") for job, each in longest.items())
    report.table(("Longest turn at a desk, CPU ms", "Median run", "Worst run"), rows)


def _jobs(daemon: Metered) -> Iterator[tuple[str, int]]:
    """Do each job, and give its name and how many feeds it leaves on show."""
    service, workload = daemon.service, daemon.workload
    for view in ({"depth": 5}, {"view": "by_lp", "updates": "delta"}):
        daemon.add(service.connect(), subscriptions(workload, **view))
    daemon.attend(0.2)
    daemon.log_on_together()
    yield "Start-up", FEEDS

    service.process.send_signal(signal.SIGHUP)
    service.logged("reloaded ")
    yield "A SIGHUP that changes nothing", FEEDS

    config = service.log.with_name("fxagg.toml")
    config.write_text(config.read_text() + "[guards]\nmax_spread_bps = 500\nmax_age_ms = 600_000\n")
    service.process.send_signal(signal.SIGHUP)
    service.logged("reloaded ", 2)
    yield "A SIGHUP that changes every feed's guards", FEEDS

    daemon.ask_http("POST", "/api/lps/LP7/disable")
    yield "The kill switch, off", FEEDS - 1
    daemon.ask_http("POST", "/api/lps/LP7/enable")
    yield "The kill switch, on", FEEDS

    daemon.ask_http("POST", "/api/feeds/LP7/resubscribe")
    yield "A feed is resubscribed", FEEDS - 1

    daemon.ask_http("GET", "/api/status")
    daemon.attend(1.2)
    if "LP7" not in [each["name"] for each in daemon.ask_http("GET", "/api/status")["troubles"]]:
        raise WrongResult("the feed that has not answered is not among the troubles")
    yield "A status with troubles", FEEDS - 1

    with daemon.at_one_moment():
        for lp in service.lps:
            lp.sock.close()
    yield "All LPs drop", 0

    daemon.log_on_together()
    yield "All LPs reconnect", FEEDS

    with daemon.at_one_moment():
        for lp in service.lps:
            lp.seq += 1
            lp.sock.sendall(lp.message("0", ""))
    yield "A sequence gap on every feed", 0


def _check_books(daemon: Metered, job: str, feeds: int) -> None:
    for pair, book in daemon.service.books(daemon.workload).items():
        if (found := sum(row[2] for row in book["bids"] + book["offers"])) != feeds * ENTRIES:
            raise WrongResult(f"{job}: {pair} has {found} entries, not {feeds * ENTRIES}")
