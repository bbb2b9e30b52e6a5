import gc

import pytest

from book.fixed import parse_size
from book.instrument import BookKey
from book.records import BID
from book.spec import ViewSpec, common_lps
from book.view import View
from tests.support.prices import Desk, bid, incremental, live, offer


def test_a_level_adds_up_past_64_bits():
    rig = live()
    rig.send(incremental(*(bid(n, "1.1", "9e10") for n in range(1000))))
    assert rig.shown(aggregated=True)[0] == [("1.1", "90000000000000", 1000)]
    assert rig.shown(aggregated=True, lps=frozenset({"lp"}))[0] == [("1.1", "90000000000000", 1000)]


def test_rows_go_by_price_then_larger_size_then_lp_name():
    rig = live()
    rows = [("1.1", 1, "B"), ("1.1", 1, "AB"), ("1.1", 1, "A"), ("1.1", 2, "C"), ("1.2", 1, "D")]
    rig.send(incremental(*(bid(lp, price, size, f"282={lp}") for price, size, lp in rows)))
    assert [row[2] for row in rig.shown()[0]] == ["lp:D", "lp:C", "lp:A", "lp:AB", "lp:B"]


def test_single_ticket_depth_counts_within_each_size():
    rig = live(books=["single_ticket"])
    rig.send(incremental(bid(1, 9, 1), bid(2, 8, 1), bid(3, 7, 5), bid(4, 6, 5), bid(5, 5, 9)))
    key = ("EUR/USD", "single_ticket")
    assert [row[0] for row in rig.shown(*key, depth=1)[0]] == ["9", "7", "5"]
    assert [row[0] for row in rig.shown(*key, depth=1, size=parse_size("5"))[0]] == ["9", "7"]


@pytest.mark.parametrize(
    ("kind", "spec", "why"),
    [
        ("single_ticket", {"aggregated": True}, "never added up"),
        ("sweepable", {"depth": 1, "size": 1}, "depth or size"),
        ("sweepable", {"depth": -1}, "negative"),
    ],
)
def test_a_view_that_would_mislead_is_refused(kind, spec, why):
    with pytest.raises(ValueError, match=why):
        live().shown("EUR/USD", kind, **spec)


def test_a_cross_between_lps_is_published_and_uncross_drops_the_older_entry():
    desk = Desk()
    desk.quote("old", "1.1", "1.2")
    desk.quote("new", "1.3", "1.4")
    book = desk.market.book(BookKey("EUR/USD"))
    assert View(book, ViewSpec()).state == "crossed"
    assert View(book, ViewSpec(uncross=True)).state == "ok"
    assert desk.rigs["new"].shown(uncross=True) == (
        [("1.3", "1", "new"), ("1.1", "1", "old")],
        [("1.4", "1", "new")],
    )


def test_uncross_leaves_a_locked_book():
    desk = Desk()
    desk.quote("old", "1.1", "1.2")
    desk.quote("new", "1.2", "1.3")
    assert View(desk.market.book(BookKey("EUR/USD")), ViewSpec(uncross=True)).state == "locked"


def test_an_anonymous_view_does_not_change_when_only_the_lp_does():
    rig = live()
    rig.send(incremental(bid(1, "1.1", 1, "282=A")))
    view = View(rig.market.take_changed(rig.clock.now)[0], ViewSpec(anonymous=True))
    rig.send(incremental(bid(1, "1.1", 1, "282=B")))
    assert not view.refresh()
    assert view.rows(BID) == [(1_100_000_000, 100_000_000, "")]


def test_a_view_outlives_the_feed_and_the_market():
    rig = live()
    rig.send(incremental(bid(1, "1.1", 1, "282=A"), offer(2, "1.2")))
    view = View(rig.market.take_changed(rig.clock.now)[0], ViewSpec())
    rig.disconnect()
    del rig
    gc.collect()
    assert view.rows(BID) == [(1_100_000_000, 100_000_000, "lp:A")]
    assert view.refresh()
    assert view.state == "empty"


def test_two_sets_of_lps_meet_in_what_both_cover():
    both = common_lps(frozenset({"ecn", "a", "x:1"}), frozenset({"ecn:B", "b", "x:2"}))
    assert both == {"ecn:B"}
    assert common_lps(None, both) == common_lps(both, None) == both
