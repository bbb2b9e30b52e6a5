"""From bytes to merged books, in the daemon and in the baselines, with the books compared.

Eight feeds write 30 pairs as fast as the daemon reads. A run fails unless the daemon's books equal
the baseline's, and were published all through the flood.

QuickFIX reads from memory, and its maps are sorted after each message. The daemon conflates, which
saves little in a news burst, where every LP reprices every pair once. The daemon also wakes from
idle for a burst, while QuickFIX runs without a break.

No one step has much of an incremental's 5,100 instructions. About 27% of the time goes on finding
and applying entries, 13% on the merged book and its views, 10% on splitting fields, 10% on framing
and the header, 11% in the system and 13% in Python. A build for AVX2 is no faster, so the kernel
keeps to SSE2.
"""

import contextlib
import json
import select
import socket
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from benchmarks.harness import (
    PATIENCE_S,
    SERVICE_CPU,
    Service,
    WrongResult,
    native_program,
    subscriptions,
)
from benchmarks.workloads import Tick, Workload

# (pair, side, price in billionths) to (total size, entries)
Levels = dict[tuple[str, int, int], tuple[int, int]]

# A daemon that saved its books up for the end of a flood would be spared most of its publishing.
MAX_CPU_S_A_BOOK = 0.02
REST_S = 0.002


def daemon_seconds(service: Service, workload: Workload) -> float:
    """Return the CPU time for a flood of the ticks, while a top-5 subscriber reads every pair.

    The clock stops when every feed has answered a TestRequest that follows its last tick.
    """
    with _subscribed(service, workload) as (subscriber, heard):
        unsent = {
            lp.sock: memoryview(tape + lp.barrier())
            for lp, tape in zip(service.lps, service.by_feed(workload.ticks), strict=True)
        }
        start = service.cpu_s()
        _flood(unsent, subscriber, heard)
        time.sleep(REST_S)
        seconds = service.cpu_s() - start
        for pair in workload.pairs:
            books = heard.count(f'"symbol":"{pair}"'.encode()) - 1
            if books < seconds // MAX_CPU_S_A_BOOK:
                raise WrongResult(f"{pair} was published {books} times in {seconds:.2f} s of flood")
        _await_books(service.books(workload, depth=5), subscriber, heard)
    return seconds


def burst_seconds(service: Service, workload: Workload) -> float:
    """The same for a few ticks, beside which the answers to TestRequests would be much of the cost.

    So the clock stops a moment after the subscriber has the books that they lead to.
    """
    service.play(workload.ticks)
    final = service.books(workload, depth=5)
    with _subscribed(service, workload) as (subscriber, heard):
        tapes = service.by_feed(workload.ticks)
        time.sleep(REST_S)
        start = service.cpu_s()
        for lp, tape in zip(service.lps, tapes, strict=True):
            lp.sock.sendall(tape)
        _await_books(final, subscriber, heard)
        time.sleep(REST_S)
        return service.cpu_s() - start


def daemon_levels(service: Service, workload: Workload) -> Levels:
    levels: Levels = defaultdict(lambda: (0, 0))
    for pair, book in service.books(workload, view="by_lp").items():
        for side, rows in enumerate((book["bids"], book["offers"])):
            for price, size, _ in rows:
                key = pair, side, int(Decimal(price).scaleb(9))
                levels[key] = levels[key][0] + int(size), levels[key][1] + 1
    return dict(levels)


def quickfix(service: Service, workload: Workload, repeats: int = 1) -> tuple[float, Levels]:
    """Return QuickFIX's CPU seconds for the ticks, and its books."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "opening"), Path(folder, "ticks")]
        files[0].write_bytes(offline_bytes(service, workload.opening))
        files[1].write_bytes(offline_bytes(service, workload.ticks))
        program = native_program("quickfix_books", "quickfix", "pthread")
        command = ["taskset", "-c", str(SERVICE_CPU), program, *files, str(repeats)]
        seconds, *lines = subprocess.check_output(command, text=True).splitlines()
    rows = (line.split() for line in lines)
    levels = {(pair, int(side), int(px)): (int(size), int(n)) for pair, side, px, size, n in rows}
    return float(seconds), levels


def offline_bytes(service: Service, ticks: list[Tick]) -> bytes:
    """Return what the LPs would send next, one feed after another, leaving their sessions be."""
    numbers = [lp.seq for lp in service.lps]
    tapes = service.by_feed(ticks)
    for lp, number in zip(service.lps, numbers, strict=True):
        lp.seq = number
    return b"".join(tapes)


def require_same(ours: Levels, theirs: Levels, whose: str) -> None:
    if not ours or ours != theirs:
        differing = sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key))
        raise WrongResult(f"the books differ from {whose}'s, first at {differing[:1]}")


@contextlib.contextmanager
def _subscribed(service: Service, workload: Workload) -> Iterator[tuple[socket.socket, bytearray]]:
    service.play(workload.opening)
    with service.connect() as subscriber:
        subscriber.sendall(subscriptions(workload, depth=5))
        heard = bytearray()
        while heard.count(b'"type":"book"') < len(workload.pairs):
            heard += subscriber.recv(1 << 20)
        yield subscriber, heard


def _flood(
    unsent: dict[socket.socket, memoryview], subscriber: socket.socket, heard: bytearray
) -> None:
    answers = dict.fromkeys(unsent, b"")
    while answers:
        readable, writable, _ = select.select([subscriber, *answers], unsent, (), PATIENCE_S)
        if not readable and not writable:
            raise WrongResult("the daemon stopped reading")
        for sock in writable:
            unsent[sock] = unsent[sock][sock.send(unsent[sock]) :]
            if not unsent[sock]:
                del unsent[sock]
        for sock in readable:
            if not (data := sock.recv(1 << 18)):
                raise WrongResult("the daemon hung up")
            if sock is subscriber:
                heard += data
            elif b"\x01112=barrier\x01" in (answer := answers.pop(sock) + data):
                if b"\x01263=2\x01" in answer:
                    raise WrongResult("the daemon withdrew a stream")
            else:
                answers[sock] = answer


def _await_books(books: dict[str, Any], subscriber: socket.socket, heard: bytearray) -> None:
    """Read until these are the last books that the subscriber has got."""

    def rows(book: dict[str, Any]) -> object:
        return book["bids"], book["offers"]

    final = {pair: rows(book) for pair, book in books.items()}
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        messages = map(json.loads, heard.split(b"\n")[:-1])
        if {m["symbol"]: rows(m) for m in messages if m["type"] == "book"} == final:
            return
        heard += subscriber.recv(1 << 20)
    raise WrongResult("the subscriber never got the final books")
