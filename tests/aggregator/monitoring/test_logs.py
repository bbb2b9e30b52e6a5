import json
import logging
import os
import re
import signal

import pytest

from aggregator.config.logs import LogSettings
from aggregator.monitoring import logs
from aggregator.monitoring.logs import BackgroundHandler, RepeatLimit
from tests.support.daemon import DaemonProcess, config_tables, feed_table, toml
from tests.support.lp import PATIENCE_S, ScriptedLp

THIS_FILE = "{0.st_dev}:{0.st_ino}"


@pytest.fixture(autouse=True)
def _patient_flush(monkeypatch):
    monkeypatch.setattr(logs, "FLUSH_WAIT_S", PATIENCE_S)


def logger_to(descriptor, name="test", **settings):
    handler = BackgroundHandler(descriptor, LogSettings(**settings))
    log = logging.Logger(name)
    log.addHandler(handler)
    return log, handler


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Return the lines that a function logs. `stream` is a pattern for JOURNAL_STREAM."""

    def run(use, stream="", **options):
        path = tmp_path / "log"
        with path.open("wb") as file:
            monkeypatch.setenv("JOURNAL_STREAM", stream.format(path.stat()))
            log, handler = logger_to(file.fileno(), **options)
            use(log)
            handler.close()
        return path.read_text().splitlines()

    return run


def test_a_peers_text_cannot_start_a_line_or_move_the_cursor(written):
    (line,) = written(lambda log: log.warning("said %s", "a\nERROR b\x1b[2J\u2028\udc80"))
    time, _, rest = line.partition(" ")
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", time)
    assert rest == r"WARNING said a\nERROR b\x1b[2J\u2028\udc80"


def test_a_json_line_has_its_details_and_traceback_as_fields(written):
    def fail(log):
        try:
            raise KeyError("oops")
        except KeyError:
            log.exception("two\nlines", extra={"feed": "ebs"})

    (line,) = map(json.loads, written(fail, format="json"))
    assert line.pop("exception").endswith("KeyError: 'oops'")
    assert line.pop("time").endswith("Z")
    assert line == {"level": "error", "logger": "test", "message": "two\nlines", "feed": "ebs"}


@pytest.mark.parametrize("format", ["text", "json"])
def test_under_journald_each_line_has_the_priority_of_its_level(written, format):
    def each_level(log):
        for say in (log.debug, log.info, log.warning, log.error, log.critical):
            say("a peer said\n<0>this")

    lines = written(each_level, THIS_FILE, format=format)
    assert [line[:3] for line in lines] == ["<7>", "<6>", "<4>", "<3>", "<2>"]
    start = '{"time"' if format == "json" else "20"
    assert all(line[3:].startswith(start) for line in lines)


def test_under_journald_every_line_of_a_traceback_is_an_error(written):
    def fail(log):
        try:
            raise KeyError("oops")
        except KeyError:
            log.exception("internal error")

    lines = written(fail, THIS_FILE)
    assert lines[-1] == "<3>    KeyError: 'oops'"
    assert {line[:3] for line in lines} == {"<3>"}


@pytest.mark.parametrize("stream", ["", "{0.st_dev}:1{0.st_ino}", "1{0.st_dev}:{0.st_ino}", "x"])
def test_a_log_that_is_not_the_journal_has_no_priorities(written, stream):
    (line,) = written(lambda log: log.error("said"), stream, format="json")
    assert json.loads(line)["message"] == "said"


def test_a_flood_from_one_feed_is_cut_and_counted_and_hides_no_other(written):
    def flood(log):
        for feed in ["noisy"] * 10 + ["quiet"]:
            log.warning("%s", feed, extra={"feed": feed})

    said = [line.split(" ", 2)[2] for line in written(flood, max_repeats=2)]
    assert said == ["noisy", "noisy", "quiet", "log lines discarded: 8 rate_limit"]


def test_what_an_operator_did_is_never_cut(written):
    def switch(log):
        for _ in range(5):
            log.warning("disabled")

    for name in ("fxagg.kill_switch", "fxagg.orders"):
        assert len(written(switch, name=name, max_repeats=1)) == 5


def test_the_limit_starts_afresh_in_each_window():
    limit = RepeatLimit()
    assert [limit.allows("kind", 1, at) for at in (0, 9, 10, 11)] == [True, False, True, False]


def test_a_reader_that_stalls_or_goes_costs_lines_and_never_holds_up_the_caller(monkeypatch):
    monkeypatch.setattr(logs, "MAX_QUEUED", 10)
    before = logs.discards.copy()
    reading, writing = os.pipe()
    log, handler = logger_to(writing, max_repeats=0)
    for _ in range(1000):
        log.info("x" * 1000)
    os.close(reading)
    handler.close()
    os.close(writing)
    assert logs.discards["queue_full"] - before["queue_full"] > 800
    assert logs.discards["write_failed"] > before["write_failed"]


async def test_a_reload_changes_the_format_and_the_last_line_is_flushed_at_exit(tmp_path):
    async with ScriptedLp() as lp:
        tables = config_tables(feed_table(lp.address))
        async with DaemonProcess(tmp_path / "fxagg.toml", tables) as running:
            running.path.write_text(toml(tables | {"log": {"format": "json"}}))
            running.process.send_signal(signal.SIGHUP)
            assert json.loads(await running.logged("reloaded"))["level"] == "info"
            running.process.terminate()
            assert await running.process.wait() == 0
    assert any('"stopping"' in line for line in running.log)
