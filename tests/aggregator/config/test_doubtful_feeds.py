"""What `check`, `run`, a reload and `replay` do with a feed that is wrong, or likely to be."""

import signal

import pytest

from aggregator.cli import main
from tests.support.daemon import DaemonProcess, config_tables, feed_table, toml
from tests.support.logs import Log, replay, snapshot
from tests.support.lp import ScriptedLp
from tests.support.recorded import Recorded, replayed

INVERTED = {"symbols": ["USD/JPY"], "symbol_map": {"USD/JPY": "JPY/USD"}}
REFUSAL = 'feed "lp".symbol_map: "JPY/USD" is the inverse of USD/JPY'


def config(folder, address="127.0.0.1:1", **settings):
    path = folder / "fxagg.toml"
    path.write_text(toml(config_tables(feed_table(address, **settings))))
    return path


@pytest.mark.parametrize("command", ["check", "run"])
def test_an_inverted_name_is_refused(tmp_path, capsys, command):
    assert main([command, str(config(tmp_path, **INVERTED))]) == 2
    assert REFUSAL in capsys.readouterr().err


def test_a_log_is_not_replayed_with_a_config_that_has_an_inverted_name(tmp_path):
    log = Log().lp(snapshot("0.006365", "0.006366", "55=JPY/USD"))
    result = replay(tmp_path, log, "--config", config(tmp_path, **INVERTED))
    assert (result.status, result.out) == (2, "")
    assert REFUSAL in result.err


def test_a_journal_that_was_made_with_an_inverted_name_still_opens(tmp_path):
    rig = Recorded(tmp_path, **INVERTED)
    rig.log_on()
    rig.send(snapshot("0.006365", "0.006366", "262={id}|55=JPY/USD"))
    [book] = replayed(*rig.finish()).values()
    assert book[2][0][0] == "0.006365"


def test_check_prints_warnings_and_still_succeeds(tmp_path, capsys):
    path = config(tmp_path, sizes=["1m", "5m"], entry_key="position", depth=5)
    assert main(["check", str(path)]) == 0
    out, err = capsys.readouterr()
    assert out.endswith("warnings: 2)\n")
    assert [line.split(": ")[:4] for line in err.splitlines()] == [
        ["fxagg", "warning", str(path), f'feed "lp".{key}'] for key in ("sizes", "trim_depth")
    ]


async def test_the_daemon_warns_at_start_and_reload_and_refuses_an_inverted_name(tmp_path):
    async with (
        ScriptedLp() as lp,
        DaemonProcess(config(tmp_path, lp.address, sizes=["1m", "5m"])) as running,
    ):
        await running.logged('WARNING config: feed "lp".sizes: ')
        config(tmp_path, lp.address, subscribe_lps=["ALL", "A"])
        running.process.send_signal(signal.SIGHUP)
        await running.logged('WARNING config: feed "lp".subscribe_lps: ')
        config(tmp_path, lp.address, **INVERTED)
        running.process.send_signal(signal.SIGHUP)
        assert REFUSAL in await running.logged("reload refused")


def test_a_log_is_not_replayed_with_an_inverted_name_that_is_set(tmp_path):
    log = Log().lp(snapshot("0.006365", "0.006366", "55=JPY/USD"))
    for more in ((), ("--config", config(tmp_path))):
        result = replay(tmp_path, log, "--set", "symbol_map.USD/JPY=JPY/USD", *more)
        assert (result.status, result.out) == (2, "")
        assert 'symbol_map: "JPY/USD" is the inverse of USD/JPY' in result.err
