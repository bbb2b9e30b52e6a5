"""`stale` and `frozen`, which go by how long one LP has left a book alone."""

import pytest

from book.guards.judge import Disabled
from book.records import SECOND, Instant
from tests.support.logs import Log, replay
from tests.support.logs import snapshot as logged_snapshot
from tests.support.prices import EMPTY, Desk, bid, holds, incremental, live, snapshot, two_way

UPDATES = {
    "W": "35=W|262={id}|282=LP|268=1|269=0|270=1|271=1",
    "X": "35=X|262={id}|268=1|279=0|269=0|278=LP|270=1|271=1|282=LP",
    "S": "35=S|131={id}|117=LP|282=LP|132=1|134=1",
    "i": "35=i|131={id}|296=1|302=1|295=1|299=LP|282=LP|132=1|134=1",
}


def lps(rig):
    return " ".join(row[2] for row in rig.shown()[0])


def requests(rig):
    return [each[263] for each in rig.converse() if each.type == "V"]


@pytest.mark.parametrize("msg_type", UPDATES)
def test_an_lp_goes_stale_while_another_keeps_their_stream_moving(msg_type):
    rig = live(max_age_ms=1000, snapshot_scope="originator")
    a, b = (UPDATES[msg_type].replace("LP", name) for name in "AB")
    for _ in range(2):
        rig.send(a)
        rig.advance(999)
        rig.send(b)
        assert lps(rig) == "lp:A lp:B"
        rig.advance(1)
        rig.send(b)
        assert (lps(rig), holds(rig, "lp:A")) == ("lp:B", ["stale"])


def test_one_lps_update_does_not_freshen_the_others_of_a_stale_stream():
    rig = live(max_age_ms=1000)
    rig.send(incremental(bid(1, 1, 1, "282=A"), bid(2, 1, 1, "282=B")))
    rig.advance(1000)
    rig.send(incremental("279=1|278=2|271=2"))
    assert lps(rig) == "lp:B"


def test_an_lp_that_was_away_is_timed_again_when_it_returns():
    rig = live(max_age_ms=1000)
    rig.send(incremental(bid(1, 1, 1, "282=A"), "279=2|278=1"))
    rig.advance(5000)
    rig.send(incremental(bid(1, 1, 1, "282=A")))
    rig.advance(500)
    rig.send(incremental(bid(2, 1, 1, "282=B")))
    rig.advance(500)
    assert lps(rig) == "lp:B"


def test_a_quote_cancel_does_not_make_what_is_left_fresh():
    rig = live(max_age_ms=1000, quote_key="id")
    for name in "abc":
        rig.send(f"35=S|131={{id}}|117={name}|132=1|134=1")
    for name, ms in (("a", 500), ("b", 500)):
        rig.advance(ms)
        rig.send(f"35=Z|131={{id}}|117={name}|298=5")
    assert (rig.shown(), holds(rig)) == (EMPTY, ["stale"])


def test_a_wall_clock_that_steps_back_does_not_put_off_staleness():
    rig = live(max_age_ms=1000, max_clock_skew_s=0)
    rig.send(incremental(bid(1, 1, 1, "282=A")))
    rig.advance(500)
    rig.send(incremental(bid(2, 1, 1, "282=B")))
    rig.shown()
    rig.clock.now = Instant(rig.clock.now.wall - 3600 * SECOND, rig.clock.now.mono)
    rig.advance(500)
    assert lps(rig) == "lp:B"


def test_a_stale_lps_stream_is_requested_again_and_its_neighbours_never_wait():
    rig = live(max_age_ms=1000, stale_resubscribe_ms=2000)
    for _ in range(4):
        rig.send(incremental(bid(1, 1, 1, "282=A")))
        for _ in range(6):
            assert requests(rig) == []
            rig.send(incremental(bid(2, 1, 1, "282=B")))
            rig.advance(500)
        assert requests(rig) == ["2", "1"]


def left_behind(movers="bc", **guards):
    """LP a stays where it is, and a second later the others move through its offer."""
    desk = Desk(**guards)
    for name in "abc":
        desk.quote(name, "1.1", "1.2")
    desk.advance(1000)
    for name in movers:
        desk.quote(name, "1.3", "1.4")
    return desk


def test_an_lp_that_the_market_has_left_behind_is_held_on_time_until_it_updates():
    desk = left_behind()
    desk.advance(3999)
    assert desk.lps() == "a b c"
    desk.advance(1)
    assert (desk.lps(), holds(desk.rigs["a"])) == ("b c", ["frozen"])
    for name in "bc":
        desk.quote(name, "1.1", "1.2")
    assert desk.lps() == "b c"
    desk.quote("a", "1.1", "1.2")
    assert desk.lps() == "a b c"


@pytest.mark.parametrize(("bid_price", "offer_price"), [("1.3", "1.4"), ("0.9", "1")])
def test_a_quiet_lp_is_held_as_soon_as_a_second_lp_crosses_it(bid_price, offer_price):
    desk = left_behind("")
    desk.advance(60_000)
    desk.quote("b", bid_price, offer_price)
    assert desk.lps() == "a b c"
    desk.quote("c", bid_price, offer_price)
    assert desk.lps() == "b c"


def test_a_price_that_only_touches_or_is_older_does_not_freeze_an_lp():
    desk = Desk()
    for name, bid_price, offer_price in (("b", 3, 4), ("c", 3, 4), ("a", 1, 2), ("d", 2, 3)):
        desk.quote(name, bid_price, offer_price)
        desk.advance(1)
    desk.quote("e", 2, 3)
    desk.advance(60_000)
    assert desk.lps() == "a b c d e"


def test_an_lp_that_is_held_freezes_nobody():
    desk = left_behind()
    desk.market.set_disabled([Disabled("c")])
    desk.advance(60_000)
    assert desk.lps() == "a b"
    desk.market.set_disabled([])
    assert desk.lps() == "b c"


@pytest.mark.parametrize("guards", [{"frozen_after_ms": 0}, {"guards_off": ["frozen"]}])
def test_frozen_can_be_turned_off(guards):
    desk = left_behind(**guards)
    desk.advance(60_000)
    assert desk.lps() == "a b c"


def test_a_frozen_lp_is_requested_again_as_a_stale_one_is():
    desk = left_behind()
    desk.advance(4000)
    assert desk.lps() == "b c"
    desk.advance(9999)
    assert requests(desk.rigs["a"]) == []
    desk.advance(1)
    assert [requests(desk.rigs[name]) for name in "ab"] == [["2", "1"], []]


def test_a_log_has_its_frozen_lp_held_too(tmp_path):
    log = Log().lp(logged_snapshot(1, 2), "A")
    for ms in range(1000, 5001, 1000):
        assert replay(tmp_path, log).bids["EUR/USD"][-1] == "1"
        log.lp("35=0", "A", ms=ms).lp(logged_snapshot(3, 4), "B").lp(logged_snapshot(3, 4), "C")
    assert replay(tmp_path, log).bids == {"EUR/USD": ["3", "3"]}


@pytest.mark.parametrize(
    ("switch", "left"),
    [(Disabled("ecn:A"), "ecn:B other"), (Disabled("ecn:A", "GBP/USD"), "ecn ecn:B other")],
)
def test_entries_that_might_be_a_disabled_lps_are_held(switch, left):
    desk = Desk()
    desk.quote("other", 1, 2)
    desk.add("ecn", venue="smarttrade").send(snapshot("269=0|280=1|270=1|271=1"))
    desk.rigs["ecn"].send(incremental("279=0|269=0|280=2|278=x|270=1|271=1|282=B"))
    desk.market.set_disabled([switch])
    assert desk.lps() == left
    desk.market.set_disabled([])
    assert desk.lps() == "ecn ecn:B other"


@pytest.mark.parametrize(("asked", "held"), [("ALL", True), ("A,B", True), ("B", False)])
def test_a_request_for_several_lps_might_bring_a_disabled_ones(asked, held):
    rig = live(subscribe_lps=[asked])
    rig.send(two_way(1, 2))
    rig.market.set_disabled([Disabled("lp:A")])
    assert (rig.shown() == EMPTY) == held
