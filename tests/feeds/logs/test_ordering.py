"""An export that lists messages newest first is played in time order, and no other is turned."""

import gzip
import json
import random
import subprocess
import sys
import tracemalloc
from functools import partial

import pytest

from feeds.logs import ordering
from feeds.logs.reader import read_logs
from feeds.runtime.playback import Input
from tests.support import logs
from tests.support.logs import Log, new_bid, snapshot
from tests.support.needs import ROOT

LOGON = "35=A|98=0|108=30"
REQUEST = "35=V|262=a|263=1|146=1|55=EUR/USD"


@pytest.fixture
def replay(tmp_path):
    return partial(logs.replay, tmp_path)


@pytest.fixture
def played(tmp_path):
    def read(messages):
        (tmp_path / "log").write_bytes(b"\n".join(messages))
        return [logged.raw for logged in read_logs([Input(str(tmp_path / "log"))], 1 << 20)]

    return read


def sessions(step_ms, count=2, prices=6):
    """Return a log of both directions, and each message's time."""
    log, times = Log(), []

    def say(side, body, **options):
        times.append(len(times) * step_ms)
        side(body, ms=times[-1], **options)

    for session in range(count):
        say(log.me, LOGON, seq=1)
        say(log.lp, LOGON, seq=1)
        say(log.me, REQUEST)
        for number in range(prices):
            say(log.lp, new_bid(number, f"1.{session}{number}1"))
        if session < count - 1:
            say(log.me, "35=5")
            say(log.lp, "35=5")
    return log, times


@pytest.mark.parametrize("step_ms", [0, 1, 300, 1000, 5000])
@pytest.mark.parametrize("count", [1, 3])
def test_a_log_is_played_in_the_same_order_from_either_end(played, step_ms, count):
    messages = sessions(step_ms, count)[0].messages
    assert played(messages) == messages
    assert played(messages[::-1]) == messages


@pytest.mark.parametrize("step_ms", [90, 400])
def test_an_export_sorted_by_whole_seconds_may_keep_each_second_in_order(played, step_ms):
    log, times = sessions(step_ms, count=3)
    rows = sorted(zip(times, log.messages, strict=True), key=lambda row: -(row[0] // 1000))
    assert played([message for _, message in rows]) == log.messages


def test_messages_of_the_same_time_may_be_in_any_order(played):
    log = Log()
    for number in range(60):
        log.lp(new_bid(number, "1.1"), ms=number // 10 * 1000)
    for seed in range(20):
        shuffled = random.Random(seed).sample(range(60), 60)
        rows = sorted(shuffled, key=lambda number: -(number // 10))
        assert played([log.messages[number] for number in rows]) == log.messages


def test_turning_round_keeps_the_loggers_order_where_the_two_clocks_disagree(played):
    log = Log().me(LOGON, ms=3000).lp(LOGON, ms=0).me(REQUEST, ms=3100)
    log.lp(snapshot("1.1", "1.3"), ms=200).lp(snapshot("1.2", "1.3"), ms=1200)
    assert played(log.messages) == played(log.messages[::-1]) == log.messages


def test_one_message_from_each_sender_goes_by_its_time(replay):
    log = Log().lp(snapshot("1.1", "1.3")).me("35=5", ms=2000)
    assert replay(b"".join(log.messages[::-1])).bids == {}


def test_logs_joined_end_to_end_are_not_turned_round(played):
    log = Log()
    for sender, start_ms in (("A", 9000), ("B", 5000), ("C", 0)):
        for number in range(3):
            log.lp(new_bid(number, "1.1"), sender, ms=start_ms + number * 700)
    assert played(log.messages) == log.messages


def test_a_senders_clock_may_step_back(played):
    log = Log()
    for number in range(4):
        log.lp(new_bid(number, "1.1"), ms=9000 - number * 2000)
    assert played(log.messages) == log.messages


@pytest.mark.parametrize("step_ms", [0, 400])
def test_a_message_that_was_logged_after_its_successors_is_put_back(played, step_ms):
    log = Log()
    for number in range(8):
        log.lp(new_bid(number, "1.1"), ms=number * step_ms)
    for late in range(7):
        for to in range(late + 1, 8):
            messages = list(log.messages)
            messages.insert(to, messages.pop(late))
            assert played(messages) == log.messages, (late, to)


def test_a_new_session_is_not_taken_for_stragglers(played):
    log = Log().lp(new_bid(1, "1.1"), seq=50).lp("35=0").lp("35=0").lp("35=0").lp(LOGON, seq=1)
    log.lp(new_bid(1, "1.2")).lp(new_bid(1, "1.3"), seq=1, ms=10)
    assert played(log.messages) == log.messages


EXPORTS = {
    "plain": b"\n".join,
    "gzip": lambda rows: gzip.compress(b"\n".join(rows)),
    "csv": lambda rows: b"time,raw\r\n" + b"".join(b'10:00,"%b"\r\n' % row for row in rows),
    "json": lambda rows: json.dumps([{"m": row.decode()} for row in rows], indent=2).encode(),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_latest_books_and_says_that_it_was_turned(replay, export):
    result = replay(EXPORTS[export](sessions(500, prices=2)[0].messages[::-1]), "--strict")
    assert result.bids == {"EUR/USD": ["1.111", "1.101"]}
    assert "newest first" in result.err


def test_an_export_may_come_through_a_pipe(replay):
    log = sessions(500)[0]
    command = [sys.executable, "-m", "aggregator", "replay", "-", "--json"]
    piped = subprocess.run(
        command, input=b"\n".join(log.messages[::-1]), capture_output=True, cwd=ROOT
    )
    assert (piped.returncode, piped.stdout.decode()) == (0, replay(log).out)


def test_an_export_is_not_held_in_memory(tmp_path, played, monkeypatch):
    monkeypatch.setattr(ordering, "MAX_HELD_BYTES", 100_000)
    log = Log()
    for number in range(2000):
        log.lp(f"35=B|58={'x' * 2000}", ms=number // 4)
    played(log.messages[:1])  # so that what is imported on first use does not count
    (tmp_path / "log").write_bytes(b"\n".join(log.messages[::-1]))
    tracemalloc.start()
    try:
        numbers = [logged.seq for logged in read_logs([Input(str(tmp_path / "log"))], 1 << 20)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert numbers == list(range(1, 2001))
    assert peak < (tmp_path / "log").stat().st_size / 2
