"""Each guard holds, keeps the stream underneath, and lets go by itself."""

import random
from decimal import Decimal

import pytest

from book.guards.judge import Disabled
from book.guards.limits import GuardPolicy
from book.holds import Hold
from book.instrument import BookKey, Instrument
from book.market import Market
from book.records import MILLISECOND, NEVER
from feeds.runtime.reading import SettingError
from tests.support.prices import (
    EMPTY,
    Desk,
    bid,
    holds,
    incremental,
    live,
    offer,
    prices,
    snapshot,
    two_way,
)
from tests.support.wire import timestamp

TODAY, NEXT = 20261229, 20261230


def in_ms(rig, ms):
    return timestamp(rig.clock.now.wall + ms * MILLISECOND)


@pytest.mark.parametrize(
    ("soft", "firm"),
    [
        *[("276=B", "276=A"), ("276=I", "276=A"), ("276=A I", "276=A C")],
        *[("537=0", "537=1"), ("1070=0", "1070=1")],
    ],
)
def test_indicative_holds_one_entry_until_it_is_firm(soft, firm):
    rig = live()
    rig.send(incremental(bid(1, "1.2", 1, soft), bid(2, "1.1")))
    rig.send(incremental("279=1|278=1|270=1.3"))
    assert (prices(rig), holds(rig)) == ((["1.1"], []), ["indicative"])
    rig.send(incremental(f"279=1|278=1|{firm}"))
    assert (prices(rig), holds(rig)) == ((["1.3", "1.1"], []), [])


def test_one_firm_field_does_not_undo_another_that_says_indicative():
    rig = live()
    rig.send(incremental(bid(1, "1.2", 1, "276=I|1070=1")))
    assert rig.shown() == EMPTY


@pytest.mark.parametrize("tag", [62, 126])
def test_expired_holds_on_time_with_no_message_and_lets_go_when_renewed(tag):
    rig = live()
    rig.send(incremental(bid(1, "1.2", 1, f"{tag}={in_ms(rig, 500)}"), bid(2, "1.1")))
    rig.advance(499)
    assert prices(rig) == (["1.2", "1.1"], [])
    assert rig.market.due_wall_ns == rig.clock.now.wall + MILLISECOND
    rig.advance(1)
    assert (prices(rig), holds(rig)) == ((["1.1"], []), ["expired"])
    assert rig.market.due_wall_ns == NEVER
    rig.send(incremental("279=1|278=1|271=2"))
    assert prices(rig) == (["1.1"], [])
    rig.send(incremental(f"279=1|278=1|{tag}={in_ms(rig, 500)}"))
    assert prices(rig) == (["1.2", "1.1"], [])


def test_an_expired_entry_is_not_published_ahead_of_a_late_timer():
    rig = live()
    rig.send(incremental(bid(1, "1.2", 1, f"62={in_ms(rig, 500)}")))
    assert prices(rig) == (["1.2"], [])
    rig.clock.advance(501)
    rig.send(incremental(bid(2, "1.1")))
    assert prices(rig) == (["1.1"], [])


@pytest.mark.parametrize(("late_ms", "lasts_ms"), [(-2000, 500), (0, 500), (200, 300)])
def test_a_clock_that_trails_the_lps_does_not_stretch_an_expiry(late_ms, lasts_ms):
    rig = live()
    rig.send(incremental(bid(1, "1.2", 1, f"62={in_ms(rig, 500 - late_ms)}")), late_ms=late_ms)
    rig.advance(lasts_ms - 1)
    assert prices(rig) == (["1.2"], [])
    rig.advance(1)
    assert (rig.shown(), holds(rig)) == (EMPTY, ["expired"])


def test_the_earlier_of_two_expiry_times_counts():
    rig = live()
    rig.send(incremental(bid(1, "1.2", 1, f"62={in_ms(rig, 900)}|126={in_ms(rig, 0)}")))
    assert holds(rig) == ["expired"]


def test_self_crossed_holds_only_that_lp_until_it_uncrosses():
    rig = live()
    rig.send(incremental(bid(1, 3, 1, "282=A"), offer(2, 2, 1, "282=A"), bid(3, 1, 1, "282=B")))
    assert (prices(rig), holds(rig, "lp:A")) == ((["1"], []), ["self_crossed"])
    rig.send(incremental("279=1|278=2|270=3"))
    assert prices(rig) == (["3", "1"], ["3"])


def test_self_crossed_is_judged_after_the_whole_message():
    rig = live()
    seen = []
    rig.market.hold_listeners.append(lambda *change: seen.append(change))
    rig.send(incremental(bid(1, 1), offer(2, 2)))
    rig.send(incremental("279=1|278=1|270=3", "279=1|278=2|270=4"))
    assert (prices(rig), seen) == ((["3"], ["4"]), [])


def test_an_indicative_entry_does_not_cross_its_lp():
    rig = live()
    rig.send(incremental(bid(1, 3, 1, "276=I"), offer(2, 2)))
    assert prices(rig) == ([], ["2"])


def test_allow_crossed_shows_a_crossed_lp():
    rig = live(allow_crossed=True)
    rig.send(two_way(3, 2))
    assert prices(rig) == (["3"], ["2"])


def test_guards_off_waives_just_the_guards_named():
    rig = live(guards_off=["indicative"])
    rig.send(incremental(bid(1, 2, 1, "276=I"), bid(2, 1, 1, f"62={in_ms(rig, 0)}")))
    assert prices(rig) == (["2"], [])


def test_with_guards_disabled_only_the_kill_switch_holds():
    rig = live(Market(GuardPolicy(enabled=False)), max_spread_bps=1)
    rig.send(incremental(bid(1, 3, 1, f"276=I|64={TODAY}"), offer(2, 2, 1, f"64={NEXT}")))
    assert prices(rig) == (["3"], ["2"])
    rig.market.set_disabled([Disabled("lp")])
    assert rig.shown() == EMPTY


def test_wide_holds_a_spread_over_the_limit_and_not_one_at_it():
    desk = Desk(max_spread_bps=2)
    desk.quote("a", "0.9999", "1.0001")
    assert desk.lps() == "a"
    desk.quote("a", "0.9999", "1.000100001")
    assert (desk.lps(), holds(desk.rigs["a"])) == ("", ["wide"])
    desk.quote("a", "1", "1.0001")
    assert desk.lps() == "a"


def market_of(names, **guards):
    desk = Desk(**guards)
    for name in names:
        desk.quote(name, "0.9999", "1.0001")
    return desk


def test_off_market_holds_a_mid_over_the_limit_and_not_one_at_it():
    desk = market_of("abc", max_deviation_bps=10)
    desk.quote("c", "1.0009", "1.0011")
    assert desk.lps() == "a b c"
    desk.quote("c", "1.0009", "1.001100001")
    assert (desk.lps(), holds(desk.rigs["c"])) == ("a b", ["off_market"])
    desk.quote("c", "0.9999", "1.0001")
    assert desk.lps() == "a b c"


def test_off_market_needs_three_lps():
    desk = market_of("abc", max_deviation_bps=10)
    desk.quote("c", "2", "2.0002")
    desk.rigs["a"].disconnect()
    assert desk.lps() == "b c"


def test_off_market_lets_go_when_the_whole_market_jumps():
    desk = market_of("abcde", max_deviation_bps=10)
    seen = []
    for name in "abcde":
        desk.quote(name, "0.8499", "0.8501")
        seen.append(desk.lps())
    assert seen == ["b c d e", "c d e", "a b c", "a b c d", "a b c d e"]


def test_a_one_sided_lp_is_off_market_only_through_the_median():
    desk = market_of("abc", max_deviation_bps=10)
    desk.add("d").send(incremental(bid(1, "0.5")))
    assert desk.lps() == "a b c d"
    desk.rigs["d"].send(incremental(bid(1, "1.5")))
    assert desk.lps() == "a b c"


def roll(desk, name, date):
    desk.quote(name, "1.1", "1.2", f"64={date}")


def book_date(desk):
    desk.market.take_changed(desk.clock.now)
    return desk.market.book(BookKey("EUR/USD")).date


def test_the_value_date_is_that_of_most_lps_and_the_later_on_a_tie():
    desk = Desk()
    roll(desk, "a", TODAY)
    roll(desk, "b", NEXT)
    assert (desk.lps(), holds(desk.rigs["a"])) == ("b", ["value_date"])
    roll(desk, "c", TODAY)
    assert desk.lps() == "a c"
    roll(desk, "b", TODAY)
    assert desk.lps() == "a b c"


def test_entries_with_no_date_join_the_books():
    desk = Desk()
    desk.quote("undated", "1.1", "1.2")
    for date in (TODAY, NEXT):
        roll(desk, "a", date)
        assert (desk.lps(), book_date(desk)) == ("a undated", date)


def test_one_lps_entries_for_two_dates_never_merge():
    rig = live()
    rig.send(incremental(bid(1, "1.2", 1, f"64={TODAY}"), bid(2, "1.1", 1, f"64={NEXT}")))
    assert prices(rig) == (["1.1"], [])


@pytest.mark.parametrize("seed", range(20))
def test_lps_that_roll_seconds_apart_never_flap_the_date(seed):
    """Each LP may pull its prices or drop its session, come back on the old date, and then roll."""
    rng = random.Random(seed)
    desk = Desk()
    scripts = {}
    for name in "abcde"[: rng.randint(2, 5)]:
        roll(desk, name, TODAY)
        gone = rng.choice(("pull", "drop"))
        scripts[name] = rng.choice(([NEXT], [gone, NEXT], [gone, TODAY, NEXT], [NEXT, gone, NEXT]))
    dates = [TODAY]
    while waiting := [name for name, script in scripts.items() if script]:
        name = rng.choice(waiting)
        rig, step = desk.rigs[name], scripts[name].pop(0)
        if step == "pull":
            rig.send(snapshot())
        elif step == "drop":
            rig.disconnect()
            rig.log_on()
        else:
            roll(desk, name, step)
        dates.append(book_date(desk))
        desk.advance(3000)
    assert dates == sorted(dates)
    assert (dates[-1], desk.lps()) == (NEXT, " ".join(scripts))


def test_a_roll_across_a_new_session_is_not_undone():
    desk = Desk()
    for name in "abc":
        roll(desk, name, TODAY)
    desk.rigs["a"].disconnect()
    assert book_date(desk) == TODAY
    desk.rigs["a"].log_on()
    roll(desk, "a", NEXT)
    desk.rigs["b"].send(snapshot())
    assert book_date(desk) == NEXT
    roll(desk, "b", TODAY)
    assert book_date(desk) == NEXT


def test_a_roll_that_most_lps_never_follow_is_undone_after_a_minute():
    desk = Desk()
    for name, date in (("a", TODAY), ("b", TODAY), ("a", NEXT), ("c", TODAY)):
        roll(desk, name, date)
    desk.advance(59_999)
    assert desk.lps() == "a"
    desk.advance(1)
    assert desk.lps() == "b c"


@pytest.mark.parametrize(
    ("switch", "euro", "cable"),
    [
        (Disabled("ecn"), "", ""),
        (Disabled("ecn:A"), "ecn:B", "ecn:B"),
        (Disabled("ecn:A", "GBP/USD"), "ecn:A ecn:B", "ecn:B"),
    ],
)
def test_disabled_holds_a_feed_an_lp_or_one_pair_while_the_stream_goes_on(switch, euro, cable):
    desk = Desk()
    rig = desk.add("ecn", symbols=["EUR/USD", "GBP/USD"])
    desk.market.set_disabled([switch])
    for head in ("55=EUR/USD", "55=GBP/USD"):
        rig.send(incremental(bid(1, 1, 1, "282=A"), bid(2, 1, 1, "282=B"), head=head))
    assert (desk.lps(), desk.lps("GBP/USD")) == (euro, cable)
    assert holds(rig, "ecn:A", "GBP/USD") == ["disabled"]
    rig.send(incremental("279=1|278=1|270=2", head="55=GBP/USD"))
    desk.market.set_disabled([])
    assert rig.shown("GBP/USD")[0] == [("2", "1", "ecn:A"), ("1", "1", "ecn:B")]


def test_a_disabled_lp_has_no_say_in_the_date_or_the_median():
    desk = Desk(max_deviation_bps=10)
    desk.market.set_disabled([Disabled("x"), Disabled("y")])
    for name in "xy":
        desk.quote(name, "2", "2.1", f"64={NEXT}")
    roll(desk, "a", TODAY)
    assert desk.lps() == "a"


def test_listeners_hear_each_hold_begin_and_end():
    desk = Desk(max_spread_bps=2)
    seen = []
    desk.market.hold_listeners.append(lambda _book, *change: seen.append(change))
    for ask in ("1.1", "1.2", "1.0001"):
        desk.quote("a", "1", ask)
    assert seen == [("a", 0, Hold.WIDE), ("a", Hold.WIDE, 0)]


@pytest.mark.parametrize(
    ("feed", "instrument", "ms"),
    [
        ("other", "USD/JPY", 1),
        ("own", "USD/JPY", 2),
        ("other", "EUR/USD", 3),
        ("own", "GBP/USD", 3),
        ("own", "EUR/USD", 4),
        ("own", "EUR/USD@1W", 4),
        ("own", "EUR/USD@1M", 0),
    ],
)
def test_the_narrowest_threshold_wins_key_by_key(feed, instrument, ms):
    by_pair = {"eurusd": {"max_age_ms": 3}, "GBP-USD": {"max_age_ms": 3}}
    desk = Desk(max_age_ms=1, max_lag_ms=9, pair=by_pair)
    desk.add("other")
    by_pair = {"EUR/USD": {"max_age_ms": 4}, "EUR/USD@1M": {"max_age_ms": 0}}
    desk.add("own", max_age_ms=2, pair=by_pair)
    limits = desk.market.policy.limits(feed, Instrument.parse(instrument))
    assert (limits.max_age_ns, limits.max_lag_ns) == (ms * MILLISECOND, 9 * MILLISECOND)


def test_each_lp_is_judged_by_its_own_feeds_threshold():
    desk = Desk(max_spread_bps=1)
    desk.add("loose", pair={"EUR/USD": {"max_spread_bps": Decimal("2.5")}})
    desk.add("free", max_spread_bps=0)
    for name in ("loose", "free", "plain"):
        desk.quote(name, "0.9999", "1.0001")
    assert desk.lps() == "free loose"


def test_listeners_hear_when_the_rules_are_set():
    market, seen = Market(), []
    market.rule_listeners.append(lambda: seen.append((market.policy.enabled, len(market.disabled))))
    market.set_disabled([Disabled("a")])
    market.set_policy(GuardPolicy(enabled=False))
    assert seen == [(True, 1), (False, 1)]


def test_a_new_policy_applies_to_prices_already_in_the_book():
    desk = market_of("a", max_spread_bps=1)
    assert desk.lps() == ""
    desk.market.set_policy(GuardPolicy())
    assert desk.lps() == "a"


@pytest.mark.parametrize(
    ("guards", "why"),
    [
        ({"max_spread_bps": -1}, "max_spread_bps"),
        ({"max_age_ms": -1}, "max_age_ms"),
        ({"pair": {"EUR/USD": {"probe_after_ms": 1}}}, "whole session"),
        ({"pair": {"EUR/USD": {}, "eurusd": {}}}, "twice"),
    ],
)
def test_a_threshold_that_makes_no_sense_is_refused(guards, why):
    with pytest.raises(SettingError, match=why):
        Desk(**guards)


def test_prices_are_judged_on_every_tick_and_reviewed_only_when_a_verdict_changes(monkeypatch):
    desk = Desk(max_spread_bps=10, max_deviation_bps=10)
    for name in "abc":
        desk.quote(name, "1.0000", "1.0002")
    reviews, review = [], desk.market._review
    monkeypatch.setattr(desk.market, "_review", lambda *given: reviews.append(review(*given)))
    for bid_price, offer_price, shown, reviewed in (
        ("1.0001", "1.0003", "a b c", 0),
        ("0.9990", "1.0010", "b c", 1),
        ("0.9980", "1.0020", "b c", 1),
        ("0.9995", "1.0005", "a b c", 2),
    ):
        desk.quote("a", bid_price, offer_price)
        assert (desk.lps(), len(reviews)) == (shown, reviewed)


@pytest.mark.parametrize(("bps", "shown"), [("9." + "9" * 60, ""), ("10." + "0" * 59 + "1", "a")])
def test_a_limit_with_more_digits_than_the_kernel_holds_is_still_exact(bps, shown):
    desk = Desk(max_spread_bps=Decimal(bps))
    desk.quote("a", "0.9995", "1.0005")
    assert desk.lps() == shown
