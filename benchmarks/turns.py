"""A daemon whose turns are timed, and the LPs and clients that keep it busy."""

import contextlib
import json
import selectors
import signal
import socket
import time
from collections import Counter
from collections.abc import Iterator
from itertools import cycle, islice
from typing import Any

from benchmarks import workloads
from benchmarks.harness import PATIENCE_S, Lp, Service, WrongResult, launched
from benchmarks.subscribers import WITH_FIX
from benchmarks.workloads import Workload

# Each entry is in a snapshot, and each tick is one, which is the dearest way to change a book.
ENTRIES = 20
TAIL_BYTES = 200


def deep_books(feeds: int, pairs: int) -> Workload:
    levels = range(ENTRIES // 2, ENTRIES // 2 + 1)
    return workloads.snapshots(20_000, feeds, pairs, levels)


class Metered:
    """Clients' sockets are written to and drained together. `heard` counts each one's bytes."""

    def __init__(self, service: Service, listeners: list[socket.socket], workload: Workload):
        self.service = service
        self.workload = workload
        self.heard: Counter[socket.socket] = Counter()
        self._tails: dict[socket.socket, bytes] = {}
        self._listeners = listeners
        self._unsent: dict[socket.socket, memoryview] = {}
        self._selector = selectors.DefaultSelector()
        self._answered: set[socket.socket] = set()
        self._readings = 0
        self._ticks = cycle(workload.ticks)

    def longest_turn_ms(self) -> float:
        """Return the longest turn since this was last called."""
        self.service.process.send_signal(signal.SIGUSR1)
        readings = self.service.logged(r"longest turn: (.*)\n", self._readings + 1)
        new, self._readings = readings[self._readings :], len(readings)
        return max(map(float, new)) * 1000

    def log_on_together(self) -> None:
        """Have every LP answer its Logon at one moment, and then send all of its prices."""
        lps = [Lp(each.accept()[0], f"LP{number}") for number, each in enumerate(self._listeners)]
        self.service.lps = lps
        for lp in lps:
            lp.expect(b"A")
        with self.at_one_moment():
            for lp in lps:
                lp.answer_logon()
        for lp in lps:
            lp.take_requests(len(self.workload.pairs))
        self.service.play(self.workload.opening)

    @contextlib.contextmanager
    def at_one_moment(self) -> Iterator[None]:
        """Stop the daemon for a moment, so that all that is done meanwhile meets one turn."""
        self.service.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.service.process.send_signal(signal.SIGCONT)

    def add(self, sock: socket.socket, requests: bytes) -> socket.socket:
        sock.setblocking(False)
        self._unsent[sock], self._tails[sock] = memoryview(requests), b""
        self._selector.register(sock, selectors.EVENT_READ | selectors.EVENT_WRITE)
        return sock

    def attend(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            for key, events in self._selector.select(left):
                self._serve(key.fileobj, events)

    def await_answer(self, sock: socket.socket) -> None:
        """Attend until a client's ping or TestRequest has been answered."""
        deadline = time.monotonic() + PATIENCE_S
        while sock not in self._answered:
            if time.monotonic() > deadline:
                raise WrongResult("a client's requests were not all answered")
            self.attend(0.02)

    def tick(self, a_second: int, seconds: float, gap_s: float = 0.01) -> None:
        """Play the workload's ticks at a rate, while the clients are attended to."""
        step = round(a_second * gap_s)
        for _ in range(round(seconds / gap_s)):
            tapes = self.service.by_feed(list(islice(self._ticks, step)))
            for lp, tape in zip(self.service.lps, tapes, strict=True):
                lp.sock.sendall(tape)
            self.attend(gap_s)

    def ask_http(self, method: str, path: str) -> Any:
        request = f"{method} {path} HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n".encode()
        with self.service.connect("http") as sock, sock.makefile("rb") as answer:
            sock.sendall(request)
            head, _, body = answer.read().partition(b"\r\n\r\n")
        if b" 200 " not in head:
            raise WrongResult(f"{path}: {head!r} {body!r}")
        return json.loads(body)

    def switch_off_and_on(self, seconds_each: float) -> None:
        """Use the kill switch on the first LP."""
        for verb in ("disable", "enable"):
            self.ask_http("POST", f"/api/lps/LP0/{verb}")
            self.attend(seconds_each)

    def drop_clients(self) -> None:
        for sock in self._tails:
            self._selector.unregister(sock)
            sock.close()
        self._tails.clear()
        self.heard.clear()

    def close(self) -> None:
        self.drop_clients()
        self._selector.close()
        for lp in self.service.lps:
            lp.sock.close()

    def _serve(self, sock: Any, events: int) -> None:
        if events & selectors.EVENT_WRITE:
            self._unsent[sock] = self._unsent[sock][sock.send(self._unsent[sock]) :]
            if not self._unsent[sock]:
                self._selector.modify(sock, selectors.EVENT_READ)
        if events & selectors.EVENT_READ:
            if not (data := sock.recv(1 << 20)):
                raise WrongResult(f"a client was dropped after {self._tails[sock]!r}")
            if any(refusal in data for refusal in (b'"type":"error"', b"\x0135=Y\x01")):
                raise WrongResult(f"a request was refused: {data[-300:]!r}")
            self.heard[sock] += len(data)
            data = self._tails[sock] + data
            self._tails[sock] = data[-TAIL_BYTES:]
            if b'"pong"' in data or b"\x01112=barrier" in data:
                self._answered.add(sock)


@contextlib.contextmanager
def metered(workload: Workload, **more: Any) -> Iterator[Metered]:
    # The LPs here answer no TestRequest.
    settings = {"server": WITH_FIX, "feed": "probe_after_ms = 600_000"}
    settings |= {"module": "benchmarks.turn_meter", **more}
    with (
        launched(workload, **settings) as (service, listeners),
        contextlib.closing(Metered(service, listeners, workload)) as daemon,
    ):
        yield daemon
