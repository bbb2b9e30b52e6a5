"""Journals of several nodes, given together."""

import json
import os
import shutil
from copy import copy

import pytest

from aggregator.history import Replay
from book.guards.judge import Disabled
from feeds.journal import records
from tests.support.history import exported, rebuilt
from tests.support.logs import fxagg, fxagg_replay, new_bid, snapshot
from tests.support.recorded import at, logged_on, rotate

EACH_MINUTE = {"rotate_minutes": 1}


def quote(rig, bid, offer="1.9"):
    rig.send(snapshot(bid, offer, "262={id}"))


def advance(ms, *rigs):
    for rig in rigs:
        rig.advance(ms)


def bids(*folders):
    """Return each book that a subscriber would get once there is a price, as its bids."""
    books = Replay(*folders).books("EUR/USD", view="by_lp")
    rows = [[f"{row.lp} {row.price}" for row in book.bids] for book in books]
    return rows[next(n for n, each in enumerate(rows) if each) :]


def finish(*rigs):
    advance(5, *rigs)
    for rig in rigs:
        rig.journal.add(records.Stopping())
        rig.finish()
    return [rig.directory for rig in rigs]


def test_two_nodes_feeds_are_in_one_book_in_the_order_of_time(tmp_path):
    a, b = logged_on(tmp_path / "a", name="bank"), logged_on(tmp_path / "b", name="ecn")
    for rig, bid in ((a, "1.1"), (b, "1.2"), (a, "1.3"), (b, "1.4")):
        advance(1, a, b)
        quote(rig, bid)
    moment = at(a, -1)
    folders = finish(a, b)
    changes = [
        ["bank 1.1"],
        ["ecn 1.2", "bank 1.1"],
        ["bank 1.3", "ecn 1.2"],
        ["ecn 1.4", "bank 1.3"],
    ]
    assert bids(*folders)[:4] == bids(*reversed(folders))[:4] == changes
    assert fxagg_replay(*folders, "--json", "--strict").bids == {"EUR/USD": ["1.4", "1.3"]}
    assert fxagg_replay(*folders, "--json", "--at", moment).bids == {"EUR/USD": ["1.3", "1.2"]}


@pytest.mark.parametrize("trouble", ["disconnect", "gap", "silence", "lag", "stale", "crash"])
def test_the_first_named_copy_is_shown_while_it_is_healthy_and_the_swap_is_one_change(
    tmp_path, trouble
):
    guards = {"silence": {"probe_after_ms": 100}, "lag": {"max_lag_ms": 50}}.get(trouble, {})
    a, b = logged_on(tmp_path / "a", **guards), logged_on(tmp_path / "b")
    quote(a, "1.1")
    advance(1, a, b)
    quote(b, "1.2")
    advance(1, a, b)
    if trouble == "disconnect":
        a.disconnect()
    elif trouble == "gap":
        a.send("35=0", seq=a.seq + 1)
    elif trouble == "lag":
        a.send(snapshot("1.1", "1.9", "262={id}"), late_ms=500)
    elif trouble == "stale":
        a.feed.streams.hold(next(iter(a.feed.streams)), 16)
    elif trouble == "crash":
        a.finish()
    a.publish()
    for _ in range(3):
        advance(101, *([b] if trouble == "crash" else [a, b]))
    quote(b, "1.25")
    if trouble == "crash":
        a = logged_on(tmp_path / "a", clock=copy(b.clock))
    advance(1, a, b)
    if trouble in ("disconnect", "gap"):
        a.disconnect()
        a.log_on()
    quote(a, "1.15")
    folders = finish(a, b)
    assert bids(*folders)[:4] == [["lp 1.1"], ["lp 1.2"], ["lp 1.25"], ["lp 1.15"]]
    assert bids(*reversed(folders))[:3] == [["lp 1.1"], ["lp 1.2"], ["lp 1.25"]]
    assert fxagg_replay(*reversed(folders), "--json").bids == {"EUR/USD": ["1.25"]}
    changes = rebuilt(exported(tmp_path, "quotes", *folders))["EUR/USD", "sweepable"]
    shown = [[str(row[1].normalize()) for row in rows if row[0] == "bid"] for _, rows in changes]
    assert shown[:4] == [["1.1"], ["1.2"], ["1.25"], ["1.15"]]
    swaps = exported(tmp_path, "events", *folders, "--type", "standby")
    assert [row["node"] for row in swaps[:2]] == [str(b.directory), str(a.directory)]


def test_a_standby_takes_over_with_all_that_it_was_sent_meanwhile_and_its_own_ages(tmp_path):
    a, b = (logged_on(tmp_path / name, max_age_ms=1000, stale_resubscribe_ms=0) for name in "ab")
    quote(a, "1.1")
    for number in (1, 2):
        advance(100, a, b)
        b.send(new_bid(number, f"1.2{number}", "262={id}"))
    advance(300, a, b)
    a.disconnect()
    a.publish()
    moment = at(a)
    advance(2000, a, b)
    folders = finish(a, b)
    books = list(Replay(*folders).books("EUR/USD", start=moment))
    assert [len(book.bids) for book in books[:3]] == [1, 2, 0]
    assert books[2].time_ns - books[1].time_ns == 700_000_000
    [source] = json.loads(fxagg("explain", *folders, "EUR/USD", "--at", moment, "--json").out)[
        "sources"
    ]
    assert source["node"] == str(b.directory)
    assert [
        (each["age_ns"], "270=" + each["price"] in each["message"]) for each in source["prices"]
    ] == [
        (300_000_000, True),
        (400_000_000, True),
    ]


@pytest.mark.parametrize("word", ["35=W|262={id}|268=0", "35=f|55=EUR/USD|326=2"])
def test_an_lp_that_empties_its_book_or_halts_is_believed(tmp_path, word):
    a, b = logged_on(tmp_path / "a"), logged_on(tmp_path / "b")
    quote(a, "1.1")
    quote(b, "1.2")
    advance(1, a, b)
    a.send(word)
    assert fxagg_replay(*finish(a, b), "--json").bids == {}


def test_requests_that_end_before_any_price_leave_one_copy_on_show(tmp_path):
    a, b = logged_on(tmp_path / "a"), logged_on(tmp_path / "b")
    advance(1, a, b)
    for rig in (a, b):
        rig.disconnect()
        rig.publish()
    advance(1, a, b)
    for rig, bid in ((a, "1.1"), (b, "1.2")):
        rig.log_on()
        quote(rig, bid)
    advance(1, a, b)
    a.disconnect()
    assert bids(*finish(a, b))[:2] == [["lp 1.1"], ["lp 1.2"]]


def test_a_copy_is_swapped_as_it_goes_stale_and_not_when_its_daemon_noticed(tmp_path):
    a, b = (logged_on(tmp_path / name, max_age_ms=100, stale_resubscribe_ms=0) for name in "ab")
    quote(a, "1.1")
    advance(50, a, b)
    quote(b, "1.2")
    advance(52, a, b)
    quote(a, "1.15")
    assert bids(*finish(a, b))[:3] == [["lp 1.1"], ["lp 1.2"], ["lp 1.15"]]


def test_an_lp_that_was_frozen_does_not_come_back_with_the_standby(tmp_path):
    def two_others(bid, offer):
        for rig in (a, b):
            for lp in "XY":
                sides = f"269=0|270={bid}|271=1|282={lp}|269=1|270={offer}|271=1|282={lp}"
                rig.send(f"35=W|262={{id}}|268=2|{sides}")

    settings = {"snapshot_scope": "originator", "stale_resubscribe_ms": 0}
    a, b = (logged_on(tmp_path / name, **settings) for name in "ab")
    for rig in (a, b):
        rig.send("35=W|262={id}|268=1|269=0|270=1.5|271=1|282=OLD")
    advance(6000, a, b)
    two_others("1.1", "1.2")
    advance(1, a, b)
    two_others("1.4", "1.6")
    advance(1, a, b)
    a.disconnect()
    assert [row[0] for row in b.shown()[0]] == ["1.4", "1.4"]
    assert fxagg_replay(*finish(a, b), "--json").bids == {"EUR/USD": ["1.4", "1.4"]}


def test_a_node_that_stopped_first_is_named_though_it_was_still_logging_out(tmp_path):
    a, b = logged_on(tmp_path / "a", name="bank"), logged_on(tmp_path / "b", name="ecn")
    a.journal.add(records.Stopping())
    a.disconnect()
    a.publish()
    moment = at(a)
    a.advance(2000)
    a.finish()
    assert f"({a.directory}, {moment})" in fxagg_replay(a.directory, *finish(b)).err


def test_each_feed_has_its_own_nodes_guards_and_any_nodes_switch(tmp_path):
    a = logged_on(tmp_path / "a", name="bank")
    b = logged_on(tmp_path / "b", name="ecn", allow_crossed=True)
    c = logged_on(tmp_path / "c", name="off")
    quote(a, "1.3", "1.2")
    quote(b, "1.4", "1.2")
    quote(c, "1.5")
    a.market.set_disabled([Disabled("off")])
    assert fxagg_replay(*finish(a, b, c), "--json").bids == {"EUR/USD": ["1.4"]}


def test_a_journal_that_ends_first_takes_its_prices_with_it_and_that_is_said(tmp_path):
    a, b = logged_on(tmp_path / "a", name="bank"), logged_on(tmp_path / "b", name="ecn")
    quote(a, "1.1")
    quote(b, "1.2")
    a.finish()
    result = fxagg_replay(a.directory, *finish(b), "--json")
    assert result.bids == {"EUR/USD": ["1.2"]}
    assert f"ends before another, and so its feeds do: 1 ({a.directory}, {at(a)})" in result.err


def test_two_nodes_files_in_one_folder_are_merged_too_however_late_the_time(tmp_path):
    a = logged_on(tmp_path / "a", name="bank")
    a.advance(1)
    b = logged_on(tmp_path / "b", EACH_MINUTE, name="ecn", clock=copy(a.clock))
    quote(a, "1.1")
    quote(b, "1.2")
    rotate(b)
    a.advance(190_001)
    moment = at(a)
    finish(a, b)
    for file in b.directory.iterdir():
        shutil.copy(file, a.directory / f"{file.stem[:-2]}7Z.fxj")
    for file in a.directory.iterdir():
        os.utime(file, ns=(a.clock.now.wall,) * 2)
    assert fxagg_replay(a.directory, "--json", "--at", moment).bids == {"EUR/USD": ["1.2", "1.1"]}
