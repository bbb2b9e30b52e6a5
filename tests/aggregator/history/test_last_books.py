"""`fxagg replay --last` prints each book as it last stood before its session ended."""

from functools import partial

import pytest

from feeds.journal import records
from feeds.runtime.playback import iso_time
from tests.support import logs
from tests.support.logs import Log, fxagg_replay, new_bid, snapshot
from tests.support.recorded import Recorded

LOGON, LOGOUT = "35=A|98=0|108=30", "35=5"
REQUEST = "35=V|262=a|263=1|146=1|55=EUR/USD"
UNSUBSCRIBE = REQUEST.replace("263=1", "263=2")
YEN = "262=y|55=USD/JPY"


@pytest.fixture
def replay(tmp_path):
    return partial(logs.replay, tmp_path)


def priced():
    return Log().me(REQUEST).lp(snapshot("1.1", "1.3")).lp(snapshot("1.2", "1.3"), ms=1000)


@pytest.mark.parametrize("ending", [LOGOUT, LOGON])
@pytest.mark.parametrize("side", [Log.lp, Log.me])
@pytest.mark.parametrize("ms", [1000, 60_000])
def test_last_prints_what_the_log_would_without_its_ending(replay, side, ending, ms):
    log = side(priced(), ending, ms=ms).lp(LOGOUT)
    plain, last = replay(log), replay(log, "--last")
    assert (plain.bids, "--last prints" in plain.err) == ({}, True)
    assert last.out == replay(priced()).out
    assert "EUR/USD is as it stood at 2026-12-25T10:00:0" in last.err
    assert "--last prints" not in last.err


def test_a_session_that_has_not_ended_is_printed_as_ever(replay):
    plain, last = replay(priced()), replay(priced(), "--last")
    assert (last.out, last.err) == (plain.out, plain.err)
    assert "--last" not in plain.err


def test_the_latest_session_that_priced_a_book_counts(replay):
    log = priced().lp(snapshot(150, 151, YEN)).lp(LOGOUT).lp(LOGON, seq=1, ms=2000)
    log.lp(snapshot("1.25", "1.3")).lp(LOGOUT).lp(LOGON, seq=1, ms=3000).lp(LOGOUT)
    result = replay(log, "--last")
    assert result.bids == {"EUR/USD": ["1.25"], "USD/JPY": ["150"]}
    assert [message["channel"] for message in result.messages] == [1, 2]
    assert replay(log, "--last", "--at", "20261225-10:00:01.5").bids["EUR/USD"] == ["1.2"]


def test_feeds_that_log_out_in_turn_leave_the_book_that_they_made_together(replay):
    log = Log().lp(new_bid(1, "1.1"), "A").lp(new_bid(1, "1.2"), "B").lp(LOGOUT, "A", ms=10)
    assert replay(log.lp(LOGOUT, "B", ms=20), "--last").bids == {"EUR/USD": ["1.2", "1.1"]}


def test_a_feed_that_left_earlier_is_not_mixed_with_later_prices(replay):
    log = Log().lp(new_bid(1, "1.1"), "A").lp(new_bid(1, "1.2"), "B").lp(LOGOUT, "A")
    assert replay(log, "--last").bids == {"EUR/USD": ["1.2"]}
    log.lp(new_bid(2, "1.3"), "B").lp(LOGOUT, "B")
    assert replay(log, "--last").bids == {"EUR/USD": ["1.3", "1.2"]}


@pytest.mark.parametrize("withdrawal", ["35=W|262=a|55=EUR/USD|268=0", "35=Y|262=a"])
@pytest.mark.parametrize("ends", [False, True])
def test_what_the_lp_itself_withdrew_does_not_come_back(replay, withdrawal, ends):
    log = priced().lp(LOGOUT).lp(LOGON, seq=1, ms=2000).lp(snapshot("1.25", "1.3")).lp(withdrawal)
    assert replay(log.lp(LOGOUT) if ends else log, "--last").bids == {}


def test_an_unsubscribe_is_part_of_the_ending_that_follows_it(replay):
    log = priced().me(UNSUBSCRIBE)
    assert replay(log, "--last").bids == {}
    assert replay(log.me(LOGOUT), "--last").bids == {"EUR/USD": ["1.2"]}


def test_a_price_that_a_guard_held_stays_out(replay):
    log = Log().lp(snapshot("1.3", "1.1")).lp(LOGOUT)
    assert replay(log, "--last").bids == {}
    assert replay(log, "--last", "--no-guards").bids == {"EUR/USD": ["1.3"]}


def test_last_changes_only_the_printed_books(replay, tmp_path):
    log, outputs = priced().lp(LOGOUT, ms=2000), []
    for flags in ([], ["--last"]):
        result = replay(log, "--scorecard", "--csv", tmp_path / "top.csv", *flags)
        outputs.append((result.messages[1:], (tmp_path / "top.csv").read_text()))
    assert outputs[0] == outputs[1]
    assert "1.2" in fxagg_replay(tmp_path / "fix.log", "--last").out.split()


@pytest.mark.parametrize("flags", [["--serve"], ["--csv", "-"]])
def test_last_is_refused_where_no_books_are_printed(flags):
    result = fxagg_replay("log", "--last", *flags)
    assert (result.status, "--last is for the printed books" in result.err) == (2, True)


@pytest.mark.parametrize("ending", ["logout", "disconnect", "silence", "stop"])
def test_a_journal_gives_the_book_before_its_session_ended(tmp_path, ending):
    rig = Recorded(tmp_path)
    rig.log_on()
    rig.advance(10)
    head = f"262={rig.request_id()}|55=EUR/USD"
    rig.send(snapshot("1.1", "1.3", head))
    rig.advance(10)
    last = rig.message(snapshot("1.2", "1.3", head))
    rig.send_bytes(last + rig.message(LOGOUT) if ending == "logout" else last)
    for _ in range(8 * (ending == "silence")):
        rig.advance(1000)
    if ending == "stop":
        rig.journal.add(records.Stopping())
        rig.advance(10)
    if ending != "logout":
        rig.disconnect()
    rig.advance(10)
    rig.finish()
    at = ("--json", "--at", iso_time(max(rig.history) - 10_000_000 * (ending == "logout")))
    plain = fxagg_replay(tmp_path, *at)
    assert (plain.bids, "--last prints" in plain.err) == ({}, True)
    assert fxagg_replay(tmp_path, *at, "--last").bids == {"EUR/USD": ["1.2"]}
    assert fxagg_replay(tmp_path, "--json", "--last").bids == {"EUR/USD": ["1.2"]}
