"""Runs the daemon as shipped, in a process of its own, and plays its LPs and subscribers."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.workloads import Tick, Workload
from feeds.fix import tags
from feeds.fix.message import FixMessage, format_timestamp, frame
from feeds.fix.scanner import Scanner

ROOT = Path(__file__).parents[1]
PATIENCE_S = 60
_LISTENING = r"listening: .*\n"
_CPUS = sorted(os.sched_getaffinity(0))
SERVICE_CPU, DRIVER_CPU = _CPUS[0], _CPUS[-1]


class WrongResult(Exception):
    """The books or the ticks that came out are not those that went in."""


class Lp:
    """The LP's end of one feed."""

    def __init__(self, sock: socket.socket, name: str) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.settimeout(PATIENCE_S)
        self.sock = sock
        self.name = name
        self.requests: dict[str, str] = {}
        self._scanner = Scanner()
        self.seq = 0

    def log_on(self, pairs: int) -> None:
        self.expect(b"A")
        self.answer_logon()
        self.take_requests(pairs)

    def answer_logon(self) -> None:
        self.sock.sendall(self.message("A", "98=0|108=30|141=Y|"))

    def take_requests(self, pairs: int) -> None:
        while len(self.requests) < pairs:
            request = self.expect(b"V", b"R")
            tag = tags.MD_REQ_ID if request.type == b"V" else tags.QUOTE_REQ_ID
            self.requests[request.text(tags.SYMBOL)] = f"{tag}={request.text(tag)}|"

    def expect(self, *types: bytes) -> FixMessage:
        while True:
            while (raw := self._scanner.next()) is None:
                data = self.sock.recv(1 << 16)
                if not data:
                    raise WrongResult(f"the daemon hung up on {self.name}")
                self._scanner.feed(data)
            message = FixMessage(raw)
            if message.type in types:
                return message
            if message.type not in (b"0", b"1"):
                raise WrongResult(f"the daemon sent {self.name} {raw!r}")

    def message(self, msg_type: str, body: str, sent: str = "") -> bytes:
        self.seq += 1
        sent = sent or format_timestamp(time.time_ns()).decode()
        text = f"35={msg_type}|34={self.seq}|49={self.name}|52={sent}|56=FXAGG|{body}"
        return frame(b"FIX.4.4", text.replace("|", "\x01").encode())

    def render(self, ticks: Iterable[Tick]) -> list[bytes]:
        sent = format_timestamp(time.time_ns()).decode()
        return [
            self.message(t.msg_type, self.requests.get(t.pair, "") + t.body, sent) for t in ticks
        ]

    def barrier(self) -> bytes:
        """Return a TestRequest. Its answer shows that all before it has been applied."""
        return self.message("1", "112=barrier|")

    def await_barrier(self) -> None:
        while self.expect(b"0").get(tags.TEST_REQ_ID) != b"barrier":
            pass


class Service:
    """A process that logs `listening:` and its addresses, with its LPs connected."""

    def __init__(
        self, process: subprocess.Popen[bytes], log: Path, lps: list[Lp], started: str = _LISTENING
    ) -> None:
        self.process, self.log, self.lps = process, log, lps
        line = self.logged(started)[0]
        self.ports = {key: int(n) for key, n in re.findall(r"(\w+)=[\d.]+:(\d+)", line)}

    def logged(self, pattern: str, times: int = 1) -> list[str]:
        """Wait until the log has at least so many matches, and return them."""
        deadline = time.monotonic() + PATIENCE_S
        while len(found := re.findall(pattern, self.log.read_text())) < times:
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise WrongResult(f"it did not log {pattern}:\n{self.log.read_text()[-2000:]}")
            time.sleep(0.02)
        return found

    def cpu_s(self) -> float:
        return cpu_seconds(self.process.pid)

    def connect(self, listener: str = "tcp") -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.ports[listener]), PATIENCE_S)

    def by_feed(self, ticks: list[Tick]) -> list[bytes]:
        return [
            b"".join(lp.render(tick for tick in ticks if tick.feed == feed))
            for feed, lp in enumerate(self.lps)
        ]

    def play(self, ticks: list[Tick]) -> None:
        """Send ticks, untimed, and wait until they are applied."""
        for lp, tape in zip(self.lps, self.by_feed(ticks), strict=True):
            lp.sock.sendall(tape + lp.barrier())
        for lp in self.lps:
            lp.await_barrier()

    def books(self, workload: Workload, **options: Any) -> dict[str, dict[str, Any]]:
        """Return each pair's book as a new subscriber gets it."""
        with self.connect() as sock, sock.makefile("rb") as lines:
            sock.sendall(subscriptions(workload, **options))
            books = {}
            while len(books) < len(workload.pairs):
                if (message := json.loads(lines.readline()))["type"] == "book":
                    books[message["symbol"]] = message
                elif message["type"] == "error":
                    raise WrongResult(message["message"])
            return books

    def resident_mb(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(r"VmRSS:\s+(\d+)", status)[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """Read a process's CPU clock, whose id Linux makes from the pid. It is exact while it rests."""
    return time.clock_gettime(~pid << 3 | 2)


def subscriptions(workload: Workload, **options: Any) -> bytes:
    requests = (
        {"op": "subscribe", "id": pair, "symbol": pair, "book": workload.book, **options}
        for pair in workload.pairs
    )
    return "".join(json.dumps(request) + "\n" for request in requests).encode()


@contextlib.contextmanager
def spawned(command: list[str], folder: Path, cpu: int = SERVICE_CPU) -> Iterator[tuple[Any, Path]]:
    log = folder / "log"
    with log.open("wb") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, cwd=ROOT)
    try:
        os.sched_setaffinity(process.pid, {cpu})
        yield process, log
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def daemon(workload: Workload, **settings: Any) -> Iterator[Service]:
    """Start the daemon as `launched` does, with its LPs logged on and the opening played."""
    with launched(workload, **settings) as (service, listeners), contextlib.ExitStack() as stack:
        for number, listener in enumerate(listeners):
            service.lps.append(Lp(stack.enter_context(listener.accept()[0]), f"LP{number}"))
            service.lps[-1].log_on(len(workload.pairs))
        service.play(workload.opening)
        yield service


@contextlib.contextmanager
def launched(
    workload: Workload,
    server: str = "",
    feed: str = "",
    tables: str = "",
    cpu: int = SERVICE_CPU,
    module: str = "aggregator",
) -> Iterator[tuple[Service, list[socket.socket]]]:
    """Start `fxagg run`, and give it with the socket that each feed will connect to.

    The text arguments add TOML.
    """
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            for _ in range(workload.feeds)
        ]
        config = f'[server]\ntcp = "127.0.0.1:0"\nhttp = "127.0.0.1:0"\n{server}\n{tables}\n'
        # Messages are stamped before a run, and LPs rest between runs while others cross them.
        # These two guards still do their work, but hold nothing, so that books can be compared.
        for key in ("max_behind_ms", "frozen_after_ms"):
            feed += "" if key in feed else f"\n{key} = 600_000"
        for number, listener in enumerate(listeners):
            config += (
                f'[[feed]]\nname = "LP{number}"\nsender_comp_id = "FXAGG"\n'
                f'target_comp_id = "LP{number}"\n'
                f'connect = ["127.0.0.1:{listener.getsockname()[1]}"]\n'
                f'symbols = {json.dumps(workload.pairs)}\nbooks = ["{workload.book}"]\n'
                f'request = "{workload.request}"\n{feed}\n'
            )
        (folder / "fxagg.toml").write_text(config)
        command = [sys.executable, "-m", module, "run", str(folder / "fxagg.toml")]
        for listener in listeners:
            listener.settimeout(PATIENCE_S)
        yield Service(*stack.enter_context(spawned(command, folder, cpu)), []), listeners


def native_program(name: str, *libraries: str) -> Path:
    """Compile one of our C++ programs, if it has changed."""
    source, program = ROOT / "benchmarks" / "native" / f"{name}.cpp", ROOT / "build" / name
    changed = max(each.stat().st_mtime for each in (source, ROOT / "aggregator/client/fxagg_shm.h"))
    if not program.exists() or program.stat().st_mtime < changed:
        program.parent.mkdir(exist_ok=True)
        command = ["g++", "-std=c++14", "-O3", "-Wno-deprecated", source, "-o", program]
        if subprocess.run([*command, *(f"-l{each}" for each in libraries)]).returncode:
            sys.exit(f"cannot build {name}; it needs g++, libquickfix-dev and libssl-dev")
    return program
