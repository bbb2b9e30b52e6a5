import asyncio
import socket
import subprocess
import sys
import tomllib

import pytest

from tests.support.api import Api
from tests.support.daemon import FREE_PORTS, DaemonProcess, subscriber, toml
from tests.support.needs import ROOT

SIM = (sys.executable, "-m", "aggregator", "sim")


def sim(*arguments):
    command = (*SIM, "--port", "0", "--seconds", "0", *map(str, arguments))
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


async def test_the_daemon_runs_on_the_config_that_it_writes_and_sees_its_fault(tmp_path):
    path = tmp_path / "sim.toml"
    options = ("--port", "0", "--seconds", "100", "--fault", "bravo:off-market@0")
    process = await asyncio.create_subprocess_exec(
        *SIM, *options, "--write-config", path, cwd=ROOT, stderr=subprocess.PIPE
    )
    try:
        assert b"bravo: off-market applied" in await process.stderr.readline()
        assert b"listening: alpha=127.0.0.1:" in await process.stderr.readline()
        path.write_text(toml({"server": FREE_PORTS}) + path.read_text())
        async with DaemonProcess(path) as daemon, subscriber(daemon.addresses["tcp"]) as client:
            await client.subscribe(view="by_lp")
            sound = {"alpha", "venue:LP1", "venue:LP2", "venue:LP3"}
            for _ in range(20):
                await client.until(lambda book: {row[2] for row in book["bids"]} == sound)
            await Api(daemon.addresses["http"]).status(
                lambda status: sum(feed["streams_live"] for feed in status["feeds"]) == 30
            )
            process.terminate()
            assert b"stopped: logons=4 subscriptions=30 refusals=0" in await process.stderr.read()
        assert await process.wait() == 0
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


def test_standard_output_is_the_config_and_nothing_else():
    result = sim("--symbols", "eurusd,NOK-SEK")
    assert result.returncode == 0
    feeds = tomllib.loads(result.stdout)["feed"]
    assert [feed["symbols"] for feed in feeds] == [["EUR/USD", "NOK/SEK"]] * 4


def test_it_replaces_its_own_config_and_no_other_file(tmp_path):
    path = tmp_path / "fxagg.toml"
    assert sim("--write-config", path).returncode == 0
    assert sim("--write-config", path, "--symbols", "NOK/SEK").returncode == 0
    assert "NOK/SEK" in path.read_text()
    path.write_text("# mine\n")
    result = sim("--write-config", path)
    assert (result.returncode, path.read_text()) == (2, "# mine\n")
    assert "name another file" in result.stderr


def test_a_port_in_use_is_named_with_the_fix():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = sim("--port", port)
    assert result.returncode == 1
    assert str(port) in result.stderr
    assert "--port 0" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (("--fault", "alpha:melt@1"), 'no fault "melt"'),
        (("--fault", "zulu:freeze@1"), 'no feed or LP "zulu"'),
        (("--seconds", "nan"), "not a number of seconds"),
        (("--port", "65535"), "the port must be from 0 to 65532"),
        (("--write-config", "no/such/folder.toml"), "cannot write no/such/folder.toml"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(arguments, error):
    result = sim(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert error in result.stderr
