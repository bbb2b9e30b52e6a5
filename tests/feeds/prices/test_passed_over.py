"""A message that is passed over, or is out of turn, never leaves up what it would have replaced."""

import pytest

from tests.support.prices import (
    EMPTY,
    ONE_BID,
    bid,
    incremental,
    live,
    offer,
    one_bid,
    prices,
    refusal,
    snapshot,
    two_way,
)

SHOWN = (["1.1"], [])


@pytest.mark.parametrize("msg_type", ONE_BID)
@pytest.mark.parametrize("mark", ["193=20270129", "167=FXSWAP|63=M1", "555=2"])
@pytest.mark.parametrize("settings", [{}, {"mass_quote": "merge", "quote_key": "size"}])
@pytest.mark.parametrize("cites_request", [True, False])
def test_a_swap_takes_the_price_that_it_replaces_with_it(msg_type, mark, settings, cites_request):
    def message(more):
        text = one_bid(msg_type, f"55=EURUSD|{more}")
        return text if cites_request else text.replace("262={id}|", "").replace("131={id}|", "")

    rig = live(**settings)
    rig.send(message(""))
    assert prices(rig) == SHOWN
    rig.send(message(mark))
    assert rig.shown() == EMPTY


@pytest.mark.parametrize("msg_type", ONE_BID)
def test_a_swap_in_another_pair_takes_nothing(msg_type):
    rig = live(symbols=["EUR/USD", "GBP/USD"], symbols_per_request=2)
    rig.send(one_bid(msg_type, "55=EUR/USD"))
    rig.send(one_bid(msg_type, "55=GBP/USD|193=20270129"))
    assert prices(rig) == SHOWN


@pytest.mark.parametrize(
    ("key", "update"),
    [
        ("id", "279=2|269=2|278=a"),
        ("id", "279=1|269=H|278=a|270=1"),
        ("id", "279=0|269=00|278=a|270=1|271=1"),
        ("id", "279=1|269=0|278=b|280=a|193=20270129"),
        ("side", "279=1|269=0|270=1|193=20270129"),
        ("side", "279=1|269=bid|270=1"),
    ],
)
def test_an_update_to_a_live_entry_that_cannot_be_applied_withdraws_its_stream(key, update):
    rig = live(entry_key=key)
    rig.send(incremental(bid("a", "1.1")))
    assert "live entry" in refusal(rig, incremental(update))


def test_an_empty_entry_type_is_none():
    rig = live()
    rig.send(incremental(bid("a", "1.1"), offer("b", "1.2")))
    rig.send(incremental("279=2|269=|278=b"))
    assert prices(rig) == SHOWN


def test_a_trade_may_share_the_id_of_a_live_entry():
    rig = live()
    rig.send(incremental(bid("a", "1.1"), "279=0|269=2|278=a|270=1.1|271=1", "279=2|269=2|278=a"))
    assert prices(rig) == SHOWN


def test_an_entry_with_no_id_is_skipped_only_if_unknown_ids_are():
    lenient, strict = live(unknown_id="ignore"), live()
    nameless = incremental("279=0|269=0|270=1.2|271=1")
    for rig in (lenient, strict):
        rig.send(incremental(bid("a", "1.1")))
    lenient.send(nameless)
    assert (prices(lenient), lenient.feed.streams.decoder.counters()["without_id"]) == (SHOWN, 1)
    assert "entry_key" in refusal(strict, nameless)


def test_an_entry_with_no_id_does_not_leave_up_a_snapshot_that_had_none():
    rig = live(unknown_id="ignore")
    rig.send(two_way("1.1", "1.2"))
    rig.send(incremental("279=1|269=0|270=1|271=1"))
    assert rig.shown() == EMPTY


@pytest.mark.parametrize(
    ("setting", "entries", "left"),
    [
        ("replace", ["269=2|270=1|271=1"], EMPTY),
        ("ignore", ["269=2|270=1|271=1", "269=7|270=2"], SHOWN),
        ("ignore", ["269=2|270=1|271=1", "269=J"], EMPTY),
        ("ignore", ["269=2|270=1|271=1", "269=1|270=2|271=1"], ([], ["2"])),
        ("ignore", [], EMPTY),
    ],
)
def test_a_snapshot_of_statistics_alone_can_be_ignored(setting, entries, left):
    rig = live(statistics_snapshots=setting)
    rig.send(one_bid("W"))
    rig.send(snapshot(*entries))
    assert prices(rig) == left


@pytest.mark.parametrize("first", "WX")
@pytest.mark.parametrize("second", "WX")
def test_a_message_that_is_older_by_its_report_number_is_not_the_lps_book(first, second):
    rig = live()
    for msg_type, number in ((first, 5), (second, 5), (first, 9)):
        rig.send(one_bid(msg_type, f"83={number}"))
        assert prices(rig) == SHOWN
    assert "RptSeq(83)" in refusal(rig, one_bid(second, "83=8"))
    rig.send(one_bid(second, "83=1"))
    assert prices(rig) == SHOWN


def test_a_snapshot_is_as_new_as_its_newest_entry_and_an_empty_book_starts_the_count_again():
    rig = live()
    rig.send(one_bid("X", "83=7"))
    rig.send(snapshot("269=0|278=a|270=1.1|271=1|83=7", "269=1|278=b|270=1.2|271=1|83=2"))
    assert prices(rig) == (["1.1"], ["1.2"])
    rig.send(incremental("279=0|269=J", bid("a", "1.1", 1, "83=1")))
    assert prices(rig) == SHOWN


def ladder(basis):
    rig = live(entry_key="position", position_basis=basis)
    rig.send(snapshot(*(f"269=1|278=e{n}|270={n}0|271=1|290={n}" for n in (1, 2, 3))))
    return rig


def row(action, position, price=None, more=""):
    return f"279={action}|269=1|290={position}{f'|270={price}|271=1' * bool(price)}{more}"


@pytest.mark.parametrize(
    ("updates", "offers"),
    [
        ([row(2, 1, 10), row(2, 2, 20)], ["30"]),
        ([row(0, 1, 5), row(1, 1, 11), row(2, 3, 30)], ["5", "11", "20"]),
        ([row(0, 2, 16), row(0, 2, 14), row(2, 2)], ["10", "14", "16", "30"]),
        ([row(0, 4, 40), row(0, 5, 50), row(2, 1)], ["20", "30", "40", "50"]),
        ([row(1, 1, 5, "|278=e3"), row(2, 2, 20)], ["5", "10"]),
    ],
)
def test_positions_can_refer_to_the_book_before_the_message(updates, offers):
    rig = ladder("before_message")
    rig.send(incremental(*updates))
    assert prices(rig)[1] == offers
    # Each Delete is checked against the price of its row, so these show where every row is.
    rig.send(incremental(*(row(2, n, price) for n, price in enumerate(offers, 1))))
    assert (rig.shown(), rig.feed.counts["faults"]) == (EMPTY, 0)


@pytest.mark.parametrize(("basis", "second"), [("each_entry", 2), ("before_message", 3)])
def test_a_delete_with_another_price_than_its_rows_names_position_basis(basis, second):
    assert "position_basis" in refusal(
        ladder(basis), incremental(row(2, 1, 10), row(2, second, 20))
    )


def test_a_change_that_moves_a_live_entry_to_another_settlement_withdraws_its_stream():
    rig = live()
    rig.send(incremental(bid("a", "1.1"), head="55=EUR/USD"))
    rig.advance(100)
    moved = incremental("279=1|278=a|55=EUR/USD|63=1|270=1", head="")
    assert "another settlement" in refusal(rig, moved)


def test_an_empty_book_does_not_let_in_a_snapshot_that_is_older():
    rig = live()
    rig.send(incremental("279=0|269=J|83=12"))
    assert "RptSeq(83)" in refusal(rig, one_bid("W", "83=10"))
