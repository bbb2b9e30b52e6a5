"""The rules by which W and X change a stream, on a feed with the default settings."""

import pytest

from tests.support.prices import (
    EMPTY,
    Desk,
    bid,
    incremental,
    live,
    offer,
    prices,
    refusal,
    snapshot,
    two_way,
)

BOTH = ["EUR/USD", "GBP/USD"]


@pytest.fixture
def rig():
    rig = live()
    rig.send(incremental(bid("b", "1.1", 5, "282=A"), offer("o", "1.2", 7)))
    return rig


def both_quoting():
    rig = live(symbols=BOTH)
    for symbol in BOTH:
        rig.send(incremental(bid(1, "1.1"), head=f"55={symbol}"))
    return rig


def requests(rig):
    return [(message[263], message[262]) for message in rig.sent() if message.type == "V"]


def test_a_stream_may_open_with_an_incremental(rig):
    assert rig.shown() == ([("1.1", "5", "lp:A")], [("1.2", "7", "lp")])


def test_a_snapshot_replaces_its_stream(rig):
    rig.send(snapshot("269=0|270=1.05|271=2", "269=0|270=1.06|271=3"))
    assert rig.shown() == ([("1.06", "3", "lp"), ("1.05", "2", "lp")], [])
    rig.send(snapshot("269=1|270=1.3|271=1"))
    assert rig.shown() == ([], [("1.3", "1", "lp")])


@pytest.mark.parametrize(
    "message", [snapshot("269=J"), snapshot(), incremental("279=0|269=J|278=x"), incremental()]
)
def test_an_empty_book_entry_or_no_entries_empties_the_stream(rig, message):
    rig.send(message)
    assert (rig.shown(), requests(rig)) == (EMPTY, [])


def test_entries_after_an_empty_book_entry_stand(rig):
    rig.send(incremental(bid(1, "1.15"), "279=0|269=J", bid(2, "1.05")))
    assert prices(rig) == (["1.05"], [])


def test_ids_are_keys_within_their_stream():
    desk = Desk()
    one, other = desk.add("one", symbols=BOTH), desk.add("other")
    for rig, symbol in ((one, "EUR/USD"), (one, "GBP/USD"), (other, "EUR/USD")):
        rig.send(incremental(bid(1, "1.1"), head=f"55={symbol}"))
    one.send(incremental("279=2|278=1"))
    assert (desk.lps(), desk.lps("GBP/USD")) == ("other", "one")


def test_change_and_delete_need_no_side_or_symbol(rig):
    rig.send(incremental("279=1|278=o|270=1.3|271=8", "279=2|278=b"))
    assert rig.shown() == ([], [("1.3", "8", "lp")])


@pytest.mark.parametrize(
    ("field", "row"),
    [
        ("271=6", ("1.1", "6", "lp:A")),
        ("270=1.15", ("1.15", "5", "lp:A")),
        ("282=B", ("1.1", "5", "lp:B")),
    ],
)
def test_change_keeps_what_it_omits(rig, field, row):
    rig.send(incremental(f"279=1|278=b|{field}"))
    assert rig.shown()[0] == [row]


def test_ref_id_renames_an_entry(rig):
    rig.send(incremental("279=1|278=c|280=b", "279=1|278=c|271=6"))
    assert rig.shown()[0] == [("1.1", "6", "lp:A")]
    assert 'MDEntryID(278) is "b"' in refusal(rig, incremental("279=2|278=b"))


def test_renaming_to_a_live_id_replaces_that_entry(rig):
    rig.send(incremental("279=1|278=o|280=b"))
    assert prices(rig) == (["1.1"], [])


def test_new_on_a_live_id_replaces_it_and_keeps_nothing(rig):
    rig.send(incremental(offer("b", "1.3")))
    assert rig.shown() == ([], [("1.2", "7", "lp"), ("1.3", "1", "lp")])


def test_ids_are_opaque_and_reusable():
    rig = live()
    ids = ["1", "01", "1 ", "a=b", "é", "x" * 255 + "a", "x" * 255 + "b"]
    for _ in range(2):
        rig.send(incremental(*(bid(each, "1.1") for each in ids)))
        assert rig.shown(aggregated=True)[0] == [("1.1", "7", 7)]
        rig.send(incremental(*(f"279=2|278={each}" for each in ids)))
        assert (rig.shown(), requests(rig)) == (EMPTY, [])


def test_one_price_spelled_two_ways_is_one_level_and_rounding_is_counted():
    rig = live()
    rig.send(incremental(bid(1, "1.1"), bid(2, "1.10000"), bid(3, "1.1000000000000001", "1.0E7")))
    assert rig.shown(aggregated=True)[0] == [("1.1", "10000002", 3)]
    assert rig.feed.streams.decoder.counters()["rounded"] == 1


@pytest.mark.parametrize("field", ["270=0", "270=-1.1", "271=0", "271=0.00000000"])
def test_no_positive_price_or_no_size_is_no_liquidity_but_the_id_lives(rig, field):
    rig.send(incremental(f"279=1|278=b|{field}"))
    assert prices(rig) == ([], ["1.2"])
    rig.send(incremental("279=1|278=b|270=1.15|271=1"))
    assert rig.shown()[0] == [("1.15", "1", "lp:A")]


def test_a_message_with_no_request_id_is_routed_by_instrument():
    rig = both_quoting()
    rig.send(snapshot("269=0|270=1.3|271=1", head="55=gbpusd"))
    rig.send(snapshot("269=0|270=150|271=1", head="55=USD/JPY"))
    assert (prices(rig), prices(rig, "GBP/USD")) == ((["1.1"], []), (["1.3"], []))
    assert rig.feed.streams.decoder.counters()["dropped"] == 1


def test_other_entry_types_are_skipped_with_their_later_changes(rig):
    rig.send(incremental("279=0|269=2|278=t|270=1.15|271=9", "279=0|269=01|270=x"))
    rig.send(incremental("279=1|278=t|271=1", "279=2|278=t"))
    assert prices(rig) == (["1.1"], ["1.2"])
    rig.send(snapshot("269=7|270=1.9", "269=0|270=1|271=1"))
    assert prices(rig) == (["1"], [])


def test_unknown_tags_are_skipped_wherever_they_stand():
    rig = live()
    fields = incremental(bid(1, "1.1"), offer(2, "1.2")).split("|")
    for place in range(1, len(fields) + 1):
        rig.send(snapshot())
        rig.send("|".join([*fields[:place], "9001=x|654321=270=9", *fields[place:]]))
        assert prices(rig) == (["1.1"], ["1.2"])


def test_originators_are_lps_and_lp_names_renames_them():
    rig = live(lp_names={"17": "Bank"})
    rig.send(incremental(bid(1, 3, 1, "282=17"), bid(2, 2, 1, "282=18"), bid(3, 1)))
    assert [row[2] for row in rig.shown()[0]] == ["lp:Bank", "lp:18", "lp"]


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (incremental(bid(1, 1)).replace("268=1", "268=2"), "NoMDEntries(268) is 2, but 1 follow"),
        (two_way(1, 2).replace("268=2", "268=1"), "NoMDEntries(268) is 1, but 2 follow"),
        (two_way(1, 2).replace("268=2", "268=0"), "NoMDEntries(268) is 0, but 2 follow"),
        (two_way(1, 2).replace("268=2", "268=x"), "not a count"),
        (two_way(1, 2).replace("268=2|", ""), "no NoMDEntries(268)"),
        (incremental(bid(1, 1), "279=2|278=gone"), 'MDEntryID(278) is "gone"'),
        (incremental(bid(1, 1), "279=1|278=gone|269=0|270=1|271=1"), "no live entry"),
        (incremental(bid(1, 1), bid(2, "1,08")), 'MDEntryPx(270) is "1,08", not a number'),
        (incremental(bid(1, 1, "1e11")), "too large"),
        (incremental(bid(1, 1, -1)), "negative_size"),
        (incremental(bid(1, 1, 1, "64=20260230")), "not a date"),
        (incremental(bid(1, 1, 1, "126=soon")), "not a time"),
        (incremental("279=7|278=b"), "not New, Change or Delete"),
        (incremental("279=0|278=1|270=1|271=1"), "no MDEntryType(269)"),
        (incremental("279=0|269=0|270=1|271=1"), "entry_key"),
        (incremental("279=1|278=b|270=1|278=o|270=2"), "run together"),
        (two_way(1, 2, "55=GBP/USD"), "GBP/USD, which was not asked for"),
    ],
)
def test_a_message_that_cannot_be_applied_withdraws_its_stream(rig, message, why):
    assert why in refusal(rig, message)


def test_an_entry_that_is_missing_could_be_for_any_stream_that_the_message_could():
    rig = live(symbols=["EUR/USD", "USD/JPY"])
    rig.send(two_way(1, 2))
    rig.send("35=X|268=2|279=0|269=0|278=a|55=USD/JPY|270=150|271=1")
    assert rig.shown() == rig.shown("USD/JPY") == EMPTY


def test_a_security_id_of_another_pair_is_refused_like_its_symbol():
    rig = live(symbol_map={"EUR/USD": 4001, "USD/JPY": 4004}, symbol_tag=48)
    rig.send(two_way(1, 2, "48=4001"))
    assert prices(rig) == (["1"], ["2"])
    assert "USD/JPY, which was not asked for" in refusal(rig, two_way(150, 151, "48=4004"))


def test_a_bad_message_leaves_the_other_streams_running():
    rig = both_quoting()
    refusal(rig, incremental("279=2|278=gone"))
    assert prices(rig, "GBP/USD") == (["1.1"], [])


def test_a_withdrawn_stream_is_requested_again_at_once_and_then_with_backoff(rig):
    first = rig.request_id()
    rig.send(incremental("279=2|278=gone"))
    second = rig.request_id()
    assert requests(rig) == [("2", first), ("1", second)]
    rig.send(incremental("279=2|278=gone"))
    assert requests(rig) == [("2", second)]
    rig.advance(1000)
    assert requests(rig) == [("1", rig.request_id())]
    assert len({first, second, rig.request_id()}) == 3


def test_data_for_a_retired_request_is_dropped(rig):
    head = f"262={rig.request_id()}|55=EUR/USD"
    refusal(rig, incremental("279=2|278=gone"))
    rig.sent()
    rig.send(snapshot("269=0|270=1|271=1", head=head))
    rig.send(incremental(bid(1, 1), "279=2|278=o", head=head))
    assert (rig.shown(), requests(rig)) == (EMPTY, [])


def test_an_entry_with_no_size_takes_the_default_size():
    rig = live(default_size=250_000)
    rig.send(snapshot("269=0|270=1.1"))
    assert rig.shown()[0] == [("1.1", "250000", "lp")]


def test_with_no_default_size_it_is_left_out_with_a_warning(rig, caplog):
    rig.send(snapshot("269=0|270=1.1", "269=1|270=1.2|271=1"))
    rig.advance(0)
    assert prices(rig) == ([], ["1.2"])
    assert "default_size" in caplog.text


LOSSES = {
    "disconnect": lambda rig: rig.disconnect(),
    "logout": lambda rig: rig.send("35=5"),
    "gap": lambda rig: rig.send(two_way(1, 2), seq=rig.seq + 1),
    "checksum": lambda rig: rig.send_bytes(rig.message("35=0")[:-4] + b"999\x01"),
    "field": lambda rig: rig.send(incremental(bid(1, 1, 1, "oops"))),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_withdraws_all_of_the_feeds_prices_at_once(loss):
    rig = both_quoting()
    LOSSES[loss](rig)
    assert rig.shown() == rig.shown("GBP/USD") == EMPTY


@pytest.mark.parametrize("flag", ["43=Y|122=20261225-09:59:59", "97=Y"])
def test_resent_prices_are_never_shown(rig, flag):
    rig.send(two_way(1, 2).replace("35=W", f"35=W|{flag}"))
    assert rig.shown() == EMPTY


def test_streams_return_only_through_fresh_subscriptions(rig):
    old = rig.request_id()
    rig.disconnect()
    assert [message[262] for message in rig.log_on()] == [rig.request_id()]
    rig.send(two_way(1, 2).replace("{id}", old))
    assert rig.shown() == EMPTY
    rig.send(two_way(1, 2))
    assert prices(rig) == (["1"], ["2"])
