"""Which LPs have a say in a book's value date, and when the book goes back."""

from itertools import permutations

import pytest

from book.guards.judge import Disabled
from tests.support.prices import ONE_BID, Desk, holds, live, notes, one_bid, snapshot, two_way

SPOT, NEXT = 20261229, 20261230


def dated(desk, name, date, bid="1.1", offer="1.1001"):
    desk.quote(name, bid, offer, f"64={date}")


@pytest.mark.parametrize("msg_type", ONE_BID)
@pytest.mark.parametrize(
    ("instrument", "plausible", "implausible"),
    [
        ("EUR/USD", ["20261224", "2027-01-08"], ["20261223", "20270109", "20361229"]),
        ("EUR/USD@1W", ["20270105"], ["20261229", "20270129"]),
        ("EUR/USD@1M", ["20270125", "20270205"], ["20261229", "20270329"]),
        ("USD/INR@1Y-NDF", ["20271229"], ["20270129", "20281229"]),
        ("EUR/USD@IMM1", ["20270317"], ["20261216"]),
    ],
)
def test_a_date_that_is_implausible_for_its_tenor_is_held(
    msg_type, instrument, plausible, implausible
):
    symbol, _, tenor = instrument.partition("@")
    rig = live(symbols=[instrument])
    for date in (*implausible, *plausible):
        rig.send(one_bid(msg_type, f"64={date}"))
        assert bool(rig.shown(symbol, "sweepable", tenor or "SP")[0]) == (date in plausible), date
    assert "no plausible value date" in notes(rig)


def test_what_is_plausible_moves_with_the_calendar():
    rig = live()
    for days, held in ((0, []), (6, ["value_date"])):
        rig.advance(days * 86_400_000)
        rig.send(two_way(1, 2, f"64={SPOT}"))
        assert holds(rig) == held


def test_an_implausible_date_has_no_vote():
    desk = Desk()
    for name in "abc":
        dated(desk, name, SPOT)
    for name in "bc":
        dated(desk, name, 20270129)
    assert (desk.lps(), holds(desk.rigs["b"])) == ("a", ["value_date"])
    dated(desk, "b", SPOT)
    assert desk.lps() == "a b"


def test_one_implausible_entry_does_not_cost_its_lp_the_others():
    rig = live()
    rig.send(snapshot(f"269=0|270=1|271=1|64={SPOT}", "269=0|270=2|271=1|64=20270129"))
    assert [row[0] for row in rig.shown()[0]] == ["1"]


@pytest.mark.parametrize(
    ("guards", "bid", "offer"),
    [({}, "1.2", "1.1"), ({"max_spread_bps": 5}, "1.1", "1.2")],
    ids=["self_crossed", "wide"],
)
def test_an_lp_that_is_held_for_its_prices_has_no_vote(guards, bid, offer):
    desk = Desk(**guards)
    for name in "ab":
        dated(desk, name, SPOT)
    dated(desk, "b", NEXT, bid, offer)
    assert desk.lps() == "a"


def test_an_lp_that_is_off_market_has_no_vote():
    desk = Desk(max_deviation_bps=10)
    for name in "xy":
        desk.quote(name, "1.1", "1.1001")
    dated(desk, "a", SPOT)
    dated(desk, "b", NEXT, "2", "2.0001")
    assert desk.lps() == "a x y"


def test_a_stale_lp_has_no_vote():
    desk = Desk(max_age_ms=1000)
    dated(desk, "b", NEXT)
    desk.advance(500)
    dated(desk, "a", SPOT)
    assert desk.lps() == "b"
    desk.advance(500)
    assert desk.lps() == "a"


def rolled(names="ab", rollers="b"):
    desk = Desk()
    for name in names:
        dated(desk, name, SPOT)
    for name in rollers:
        dated(desk, name, NEXT)
    assert desk.lps() == " ".join(rollers)
    return desk


@pytest.mark.parametrize("pulls_first", [True, False])
def test_the_book_goes_back_at_once_when_the_lp_that_rolled_does(pulls_first):
    desk = rolled()
    if pulls_first:
        desk.rigs["b"].disconnect()
        assert desk.lps() == ""
        desk.rigs["b"].log_on()
    dated(desk, "b", SPOT)
    assert desk.lps() == "a b"


@pytest.mark.parametrize("pulls_first", [True, False])
def test_the_book_goes_back_at_once_when_the_lp_that_rolled_is_disabled(pulls_first):
    desk = rolled()
    if pulls_first:
        desk.rigs["b"].disconnect()
        assert desk.lps() == ""
    desk.market.set_disabled([Disabled("b")])
    assert desk.lps() == "a"


def test_one_lp_that_goes_back_does_not_undo_a_roll_that_most_have_made():
    desk = rolled("abcde", "bcde")
    for name in "cd":
        desk.rigs[name].send(snapshot())
    dated(desk, "b", SPOT)
    assert desk.lps() == "e"


@pytest.mark.parametrize("order", list(permutations("abc")))
def test_the_date_does_not_depend_on_the_order_of_lps(order):
    desk = Desk()
    for name in order:
        dated(desk, name, SPOT)
    shown = []
    for dates in ({"a": NEXT, "b": 20261231, "c": NEXT}, {"a": 0, "c": 0}, {"b": SPOT}):
        for name in filter(dates.__contains__, order):
            desk.rigs[name].send(two_way(1, 2, f"64={dates[name]}") if dates[name] else snapshot())
        shown.append(desk.lps())
    assert shown == ["a c", "b", "b"]
