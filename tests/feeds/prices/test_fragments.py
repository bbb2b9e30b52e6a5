"""A snapshot or quote set that comes in parts is shown once it is whole."""

import pytest

from feeds.prices import fragments
from tests.support.prices import EMPTY, bid, holds, incremental, live, prices, refusal, snapshot


def part(last, *bids, head="262={id}"):
    entries = (f"269=0|270={price}|271=1" for price in bids)
    return snapshot(*entries, head=f"{head}|893={last}" if last else head)


def quote_set(last, *bids, name="1"):
    entries = "".join(f"|299={price}|132={price}|134=1" for price in bids)
    return f"35=i|131={{id}}|296=1|302={name}|295={len(bids)}{entries}|893={last}"


@pytest.mark.parametrize("message", [part, quote_set])
def test_the_parts_are_one_snapshot_and_none_is_shown_alone(message):
    rig = live()
    rig.send(message("Y", 9, 8, 7, 6))
    for _ in range(2):
        for each in (message("N", 5), message("N", 4, 3)):
            rig.send(each)
            assert (rig.shown(), holds(rig)) == (EMPTY, ["incomplete"])
        rig.send(message("Y", 2))
        assert prices(rig) == (["5", "4", "3", "2"], [])


def test_a_last_part_with_no_entries_ends_the_snapshot():
    rig = live()
    rig.send(part("N", 5))
    rig.send(part("Y"))
    assert prices(rig) == (["5"], [])


def test_the_parts_of_two_instruments_may_be_interleaved():
    rig = live(symbols=["EUR/USD", "GBP/USD"])
    for last, price in (("N", 2), ("Y", 1)):
        for symbol in ("EUR/USD", "GBP/USD"):
            rig.send(part(last, price, head=f"55={symbol}"))
    assert prices(rig) == prices(rig, "GBP/USD") == (["2", "1"], [])


def test_a_whole_snapshot_replaces_one_that_was_cut_short():
    rig = live()
    rig.send(part("N", 5))
    rig.send(part("", 4))
    assert prices(rig) == (["4"], [])
    rig.send(part("Y", 3))
    assert prices(rig) == (["3"], [])


def test_a_later_part_restates_an_entry_and_does_not_double_it():
    rig = live()
    for last, price in (("N", 5), ("Y", 4)):
        rig.send(snapshot(f"269=0|278=a|270={price}|271=1", head=f"262={{id}}|893={last}"))
    assert prices(rig) == (["4"], [])


def test_positions_run_on_from_one_part_to_the_next():
    rig = live(entry_key="position")
    rig.send(part("N", 5, 4))
    rig.send(part("Y", 3))
    rig.send(incremental("279=2|269=0|290=3"))
    assert prices(rig) == (["5", "4"], [])


def test_one_lps_parts_leave_the_other_lps_of_the_stream():
    rig = live(snapshot_scope="originator")
    for last, price, lp in (("", 9, "B"), ("", 8, "A"), ("N", 5, "A"), ("Y", 4, "A")):
        rig.send(part(last, price, head=f"262={{id}}|282={lp}"))
    assert prices(rig) == (["9", "5", "4"], [])


@pytest.mark.parametrize("wrong", [incremental(bid(1, 4)), part("maybe", 4), part("N", "4,5")])
def test_anything_amiss_between_the_parts_withdraws_the_stream(wrong):
    rig = live()
    rig.send(part("N", 5))
    assert refusal(rig, wrong)


def test_the_rest_of_a_set_whose_start_was_replaced_is_not_shown():
    rig = live()
    rig.send(quote_set("N", 5))
    rig.send(quote_set("Y", 4, name="2"))
    assert prices(rig) == (["4"], [])
    assert "later part" in refusal(rig, quote_set("Y", 3))


def test_a_set_over_several_instruments_lets_each_go_at_its_end():
    rig = live(symbols=["EUR/USD", "GBP/USD"])
    for symbol in ("EUR/USD", "GBP/USD"):
        assert rig.shown() == EMPTY
        rig.send(f"35=i|296=1|302=1|304=2|295=1|299=a|55={symbol}|132=1|134=1")
    assert prices(rig) == prices(rig, "GBP/USD") == (["1"], [])


def test_a_set_that_a_disconnect_cut_short_does_not_run_on_into_the_next_session():
    counted = "35=i|296=1|302=1|304=2|295=1|299={0}|55=EUR/USD|132={0}|134=1".format
    rig = live(request="quote")
    rig.send(counted(9))
    rig.disconnect()
    rig.log_on()
    rig.send(counted(5))
    assert rig.shown() == EMPTY
    rig.send(counted(4))
    assert prices(rig) == (["5", "4"], [])


def test_unfinished_sets_are_bounded(monkeypatch):
    monkeypatch.setattr(fragments, "MAX_UNFINISHED", 3)
    rig = live()
    for name in range(9):
        rig.send(quote_set("N", 5, name=name))
    assert (len(rig.feed.streams.decoder.fragments.unfinished), rig.shown()) == (3, EMPTY)
