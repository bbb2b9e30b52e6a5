"""The longest turn of the loop while a client asks for as much as its limits allow.

No `[[client]]` is configured, so each connection has a budget of its own. Another connection's ping
is timed meanwhile.

These cases can miss the target. With 10,000 FIX subscriptions to one pair, a client that is behind
has each skipped book counted in one turn. With 10,000 filters, a garbage collection can share a
turn with other work. With 900 HTTP connections, the collector walks all their requests at once. A
first `status` message at a desk is one step of a megabyte, which can share a turn with a kill
switch. Bands with `legs` for 200 crosses make messages of up to several megabytes.

Many TLS handshakes at once, and over 10,000 subscriptions to one book, are not measured.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, groupby, islice, permutations
from statistics import median
from typing import Any

from benchmarks.harness import WrongResult
from benchmarks.report import Report
from benchmarks.subscribers import (
    market_data_request,
    open_fix,
    open_websocket,
    request,
    subscribe_requests,
    text_frame,
)
from benchmarks.turns import Metered, deep_books, metered
from benchmarks.workloads import PAIRS

PAIR = PAIRS[0]
SECONDS = 3
MAX_SUBSCRIPTIONS = 10_000
CONNECTIONS = 900
PINGS = 50
CROSSES = 200

Ask = Callable[[Metered], None]


def _subscribes(views: Callable[[], Iterable[dict[str, Any]]]) -> Ask:
    def ask(daemon: Metered) -> None:
        requests = subscribe_requests({"symbol": PAIR} | view for view in views())
        sock = daemon.add(daemon.service.connect(), b"".join(requests) + request("ping"))
        daemon.await_answer(sock)

    return ask


def _bands(**options: Any) -> Ask:
    return _subscribes(
        lambda: (
            {"view": "bands", "amounts": [n * 30_000_000 + first for n in range(1, 33)], **options}
            for first in range(60)
        )
    )


def _lps_filters(**options: Any) -> Ask:
    def views() -> Iterator[dict[str, Any]]:
        for lps in islice(combinations(range(50), 3), MAX_SUBSCRIPTIONS):
            yield {"view": "by_lp", "lps": [f"LP{number}" for number in lps], **options}

    return _subscribes(views)


def _crosses(**options: Any) -> Ask:
    """These share 15 legs, so a tick on one of those changes over 25 of them."""
    currencies = [pair.removeprefix("EUR/") for pair in PAIRS if pair.startswith("EUR/")]
    pairs = islice(permutations(currencies[:15], 2), CROSSES)
    views = [{"symbol": "/".join(pair), "via": "EUR", **options} for pair in pairs]
    return _subscribes(lambda: views)


def _fix(options: str, pairs: Iterable[str], resends: int = 0) -> Ask:
    def ask(daemon: Metered) -> None:
        client = open_fix(daemon.service, f"C{time.monotonic_ns()}")
        asked = [market_data_request(client, id, pair, options) for id, pair in enumerate(pairs)]
        asked += [client.message("2", "7=2|16=0|") for _ in range(resends)]
        sock = daemon.add(client.sock, b"".join(asked) + client.barrier())
        daemon.await_answer(sock)

    return ask


def _floods(endpoint: str, requests: bytes, connections: int = 1) -> Ask:
    def ask(daemon: Metered) -> None:
        connect = daemon.service.connect
        for _ in range(connections):
            sock = open_websocket(daemon.service) if endpoint == "ws" else connect(endpoint)
            daemon.add(sock, requests)

    return ask


def _floods_fix(msg_type: str, body: str) -> Ask:
    def ask(daemon: Metered) -> None:
        client = open_fix(daemon.service, f"C{time.monotonic_ns()}")
        daemon.add(client.sock, b"".join(client.message(msg_type, body) for _ in range(20_000)))

    return ask


def _get(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode()


def _status(number: int) -> bytes:
    return request("status", id=number) + request("unsubscribe", id=number)


@dataclass(frozen=True)
class Case:
    name: str
    ask: Ask
    feeds: int = 50
    pairs: int = 10
    ticks_a_second: int = 2500


_PRICE = request("price", symbol=PAIR, amount="1000m")
_LONG_PRICE = request("price", symbol=PAIR, amount="1000m", lps=[f"LP{n}" for n in range(7000)])
_DESK = {"pairs": 200, "ticks_a_second": 2000}
_MANY_BANDS = {"view": "bands", "amounts": [n * 30_000_000 for n in range(1, 33)], "legs": True}
CASES = [
    Case("60 bands of 32 amounts", _bands(), 30, 5, 150),
    Case("The same with `legs`", _bands(legs=True), 30, 5, 150),
    Case("FIX X for 10 pairs", _fix("264=0|265=1|", PAIRS[:10])),
    Case("10,000 FIX X for one pair", _fix("264=0|265=1|", [PAIR] * MAX_SUBSCRIPTIONS)),
    Case("The same, with ResendRequests", _fix("264=0|265=1|", [PAIR] * MAX_SUBSCRIPTIONS, 500)),
    Case("10,000 `lps` filters", _lps_filters()),
    Case("The same with `uncross` and `interval_ms`", _lps_filters(uncross=True, interval_ms=100)),
    Case(
        "900 connections, full depth",
        _floods("tcp", request("subscribe", id=1, symbol=PAIR, view="by_lp"), CONNECTIONS),
    ),
    Case("Requests of 64 KB", _floods("tcp", _LONG_PRICE * 1000)),
    Case("A flood of `price`", _floods("tcp", _PRICE * 100_000)),
    Case("The same on 900 connections", _floods("tcp", _PRICE * 1000, CONNECTIONS)),
    Case("The same over WebSocket", _floods("ws", text_frame(_PRICE) * 100_000)),
    Case("The same on 900 WebSockets", _floods("ws", text_frame(_PRICE) * 1000, CONNECTIONS)),
    Case("A flood of `/api/book`", _floods("http", _get(f"/api/book?symbol={PAIR}") * 100_000)),
    Case(
        "The same on 900 HTTP connections",
        _floods("http", _get(f"/api/book?symbol={PAIR}") * 2000, CONNECTIONS),
    ),
    Case(
        "`status` at a desk, again and again",
        _floods("tcp", b"".join(map(_status, range(1000)))),
        **_DESK,
    ),
    Case("`instruments` at a desk", _floods("tcp", request("instruments") * 100_000), **_DESK),
    Case(
        "`/api/status` and `/metrics` at a desk",
        _floods("http", (_get("/api/status") + _get("/metrics")) * 50, 20),
        **_DESK,
    ),
    Case("FIX security definitions at a desk", _floods_fix("c", "320=1|321=3|"), **_DESK),
    Case("200 crosses, depth 5", _crosses(depth=5), **_DESK),
    Case("200 crosses, full-depth `entries`", _crosses(view="entries"), **_DESK),
    Case("200 crosses, 32 bands with `legs`", _crosses(**_MANY_BANDS), **_DESK),
]


def greedy_clients(report: Report) -> None:
    def rows() -> Iterator[tuple[str, ...]]:
        for (feeds, pairs), cases in groupby(CASES, lambda case: (case.feeds, case.pairs)):
            with metered(deep_books(feeds, pairs)) as daemon:
                daemon.log_on_together()
                daemon.attend(1)
                for case in cases:
                    longest_ms, wait_ms = _measure(daemon, case)
                    report.target(f"Longest turn: {case.name}", longest_ms, 20, 2, " ms")
                    size = f"{feeds} LPs x {pairs} pairs, {case.ticks_a_second:,} ticks/s"
                    yield case.name, size, f"{longest_ms:.1f}", f"{wait_ms:.1f}"

    header = ("One client asks for", "Market", "Longest turn, CPU ms", "Another's ping, p50 ms")
    report.table(header, rows())


def _measure(daemon: Metered, case: Case) -> tuple[float, float]:
    """Time the asking, the ticks, a withdrawal, and the client's leaving."""
    daemon.longest_turn_ms()
    case.ask(daemon)
    waits = []
    with daemon.service.connect() as bystander:
        before = daemon.heard.total()
        for _ in range(PINGS):
            daemon.tick(case.ticks_a_second, SECONDS / PINGS, 0.02)
            asked = time.perf_counter()
            bystander.sendall(request("ping"))
            while b"pong" not in bystander.recv(1 << 16):
                pass
            waits.append(time.perf_counter() - asked)
    if daemon.heard.total() - before < 100_000:
        raise WrongResult(f"{case.name}: the client was sent next to nothing")
    daemon.switch_off_and_on(0.2)
    daemon.drop_clients()
    daemon.attend(1)
    return daemon.longest_turn_ms(), median(waits) * 1000
