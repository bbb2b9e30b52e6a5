import asyncio
import contextlib
import fcntl
import os
import pty
import re
import signal
import socket
import sys
import termios
from subprocess import DEVNULL, PIPE

import aiohttp
import pytest

from aggregator.cli import build_parser
from tests.support import cued
from tests.support.daemon import subscriber
from tests.support.lp import PATIENCE_S, eventually
from tests.support.needs import ROOT

ADDRESSES = re.compile(r"console http://(\S+)/ +tcp (\S+)")
ESCAPES = re.compile(rb"\x1b\[[0-9;?]*[a-zA-Z]")
TOP = re.compile(r"EUR/USD sweepable: ok, value \S+ +bid (\S+) x \S+ +offer (\S+) x")


@contextlib.asynccontextmanager
async def demo(folder, *arguments, program=(sys.executable, "-m", "aggregator"), **options):
    keep = {name: os.environ[name] for name in ("PATH", "LANG") if name in os.environ}
    places = {"HOME": str(folder), "TMPDIR": str(folder), "PYTHONPATH": str(ROOT)}
    process = await asyncio.create_subprocess_exec(
        *(*program, "demo", *arguments),
        cwd=folder,
        env=keep | places | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"},
        **{"stdin": DEVNULL, "stdout": PIPE, "stderr": PIPE} | options,
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def line_matching(process, pattern):
    async with asyncio.timeout(4 * PATIENCE_S):
        async for line in process.stdout:
            if found := re.search(pattern, line.decode()):
                return found
    raise AssertionError(f"no {pattern}; it said {await process.stderr.read()}")


async def test_with_no_terminal_it_prints_moving_books_ends_on_time_and_leaves_no_files(tmp_path):
    seconds = f"--seconds={cued.SECONDS}"
    async with demo(tmp_path, seconds, program=cued.COMMAND, stdin=PIPE) as process:
        out = b""
        async with asyncio.timeout(4 * PATIENCE_S):
            while len(set(TOP.findall(out.decode()))) < 2:
                out += (line := await process.stdout.readline())
                assert line, await process.stderr.read()
        process.stdin.close()
        rest, err = await process.communicate()
    assert process.returncode == 0, err
    assert ADDRESSES.search(out.decode())
    assert b"\x1b" not in out + rest
    assert list(tmp_path.iterdir()) == []


async def test_with_the_usual_ports_taken_it_serves_on_others_and_ctrl_c_is_clean(tmp_path):
    with contextlib.ExitStack() as taken:
        for port in (9870, 9871):
            with contextlib.suppress(OSError):
                taken.enter_context(socket.create_server(("127.0.0.1", port)))
        async with demo(tmp_path, "--seconds", "100") as process:
            _, tcp = (await line_matching(process, ADDRESSES)).groups()
            async with subscriber(tcp) as client:
                await client.subscribe("XAU/USD")
                await client.until(lambda book: book["state"] == "ok")
            process.send_signal(signal.SIGINT)
            _, err = await process.communicate()
    assert process.returncode == 0
    assert b"Traceback" not in err


async def test_it_ends_quietly_when_its_reader_goes(tmp_path):
    reading, writing = os.pipe()
    async with demo(tmp_path, "--seconds", "100", stdout=writing) as process:
        os.close(writing)
        await asyncio.to_thread(os.read, reading, 100)
        os.close(reading)
        _, err = await asyncio.wait_for(process.communicate(), PATIENCE_S)
    assert process.returncode == 0
    assert b"Traceback" not in err


async def test_on_a_terminal_keys_break_and_mend_an_lp_and_the_terminal_is_put_back(tmp_path):
    ours, theirs = pty.openpty()
    settings, written = termios.tcgetattr(theirs), bytearray()
    loop = asyncio.get_running_loop()
    loop.add_reader(ours, lambda: written.extend(os.read(ours, 1 << 16)))

    async def press(keys, pattern):
        written.clear()
        os.write(ours, keys)
        await eventually(lambda: re.search(pattern, ESCAPES.sub(b"", written)), pattern)

    def take_terminal():
        os.setsid()
        fcntl.ioctl(theirs, termios.TIOCSCTTY, 0)

    terminal = {"stdin": theirs, "stdout": theirs, "preexec_fn": take_terminal}
    try:
        async with demo(tmp_path, "--seconds", "100", **terminal) as process:
            await press(b"", rb"bravo +sweepable snapshots +\d+ prices live")
            await press(b"\x1b[Bc", rb"> bravo .* cross +held: self_crossed")
            await press(b"c", rb"> bravo +sweepable snapshots +\d+ prices live")
            await press(b"\x1b[Cvv", rb"USD/JPY single-ticket: ok")
            await press(b"\x1b[Cv", rb"(?s)EUR/JPY via USD sweepable: \w+.*\w\+\w.*prices live")
            os.write(ours, b"q")
            assert await process.wait() == 0
        await eventually(lambda: b"\x1b[?1049l" in written, "the normal screen")
        assert termios.tcgetattr(theirs) == settings
    finally:
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)


async def test_it_serves_on_the_addresses_that_it_is_given(tmp_path):
    tcp = f"unix:{tmp_path}/tcp"
    async with demo(tmp_path, "--tcp", tcp, "--http", "127.0.0.2:0", "--seconds=100") as process:
        http, said = (await line_matching(process, ADDRESSES)).groups()
        assert (http.partition(":")[0], said) == ("127.0.0.2", tcp)
        await line_matching(process, TOP)
        async with aiohttp.request("GET", f"http://{http}/") as page:
            assert (page.status, page.content_type) == (200, "text/html")


@pytest.mark.parametrize("option", ["--tcp", "--http"])
async def test_an_address_that_was_asked_for_and_is_taken_is_an_error(tmp_path, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        async with demo(tmp_path, option, address, "--seconds=1") as process:
            out, err = await process.communicate()
    assert (process.returncode, out) == (1, b"")
    (line,) = err.decode().splitlines()
    assert line.startswith(f"fxagg: {option}: cannot listen on {address}: ")
    assert "address already in use" in line.lower()


@pytest.mark.parametrize("option", ["--tcp", "--http"])
@pytest.mark.parametrize(
    ("address", "problem"),
    [
        ("8080", "is not an address"),
        ("127.0.0.1:65536", "is not an address"),
        ("unix:", "is not an address"),
        ("0.0.0.0:8080", "is not on loopback"),
        ("[::]:8080", "is not on loopback"),
    ],
)
def test_a_bad_or_open_address_is_refused_before_anything_starts(capsys, option, address, problem):
    with pytest.raises(SystemExit, match="2"):
        build_parser("demo").parse_args(["demo", option, address])
    assert re.search(f"argument {option}: .* {problem}", capsys.readouterr().err)
