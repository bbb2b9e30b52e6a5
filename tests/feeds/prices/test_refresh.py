"""The further rules of refreshes: what keys an entry, which instrument it is for, and dialects."""

import random

import pytest

from book.instrument import BookKey
from book.records import BID
from tests.support.prices import (
    bid,
    holds,
    incremental,
    live,
    prices,
    refusal,
    snapshot,
    two_way,
)

BOTH = ["EUR/USD", "GBP/USD"]


def bids(rig, *key):
    return prices(rig, *key)[0]


def refs(rig):
    rig.market.take_changed(rig.clock.now)
    book = rig.market.book(BookKey("EUR/USD"))
    levels = (sorted(book.level(BID, depth), key=lambda each: -each.size) for depth in range(99))
    return [entry.ref.decode() for level in levels for entry in level]


def counted(rig, name):
    return rig.feed.streams.decoder.counters()[name]


def test_ref_id_with_side_is_the_key_while_the_entry_id_changes():
    rig = live(entry_key="ref_id")
    rig.send(incremental(bid("q1", "1.1", 5, "280=0"), "279=0|269=1|278=q2|280=0|270=1.3|271=5"))
    rig.send(incremental("279=1|269=0|278=q3|280=0|270=1.2", "279=2|269=1|280=0"))
    assert (rig.shown(), refs(rig)) == (([("1.2", "5", "lp")], []), ["q3"])


def test_a_quote_entry_id_with_no_side_must_be_live_on_one_side_only():
    rig = live(entry_key="quote_entry_id")
    rig.send(incremental("279=0|269=0|299=a|270=1.1|271=1", "279=1|299=a|270=1.2"))
    assert (bids(rig), refs(rig)) == (["1.2"], ["a"])
    message = incremental("279=0|269=1|299=a|270=1.3|271=1", "279=2|299=a")
    assert "live on both sides" in refusal(rig, message)


def test_price_keys_compare_as_numbers():
    rig = live(entry_key="price")
    rig.send(snapshot("269=0|270=1.1|271=1", "269=0|270=1.0|271=1", "269=1|270=1.1|271=1"))
    rig.send(incremental("279=1|269=0|270=1.10|271=4", "279=2|269=0|270=1", "279=2|269=1|270=1.1"))
    rig.send(incremental("279=1|269=0|270=0.9|271=2"))
    assert rig.shown() == ([("1.1", "4", "lp"), ("0.9", "2", "lp")], [])


def test_a_price_key_of_size_zero_frees_its_entry():
    rig = live(entry_key="price", max_entries=1)
    for price in (1, 2, 3):
        rig.send(incremental(f"279=0|269=0|270={price}|271=1"))
        assert bids(rig) == [str(price)]
        rig.send(incremental(f"279=1|269=0|270={price}|271=0.00"))


def test_with_side_as_the_key_a_change_replaces_that_side():
    rig = live(entry_key="side")
    rig.send(two_way("1.1", "1.3"))
    rig.send(incremental("279=1|269=0|270=1.2|271=2"))
    assert rig.shown() == ([("1.2", "2", "lp")], [("1.3", "1", "lp")])
    assert "MDEntryType(269)" in refusal(rig, incremental("279=1|270=1.2"))


def test_with_originator_as_the_key_each_lp_has_one_entry_a_side():
    rig = live(entry_key="originator")
    news = [f"279=0|269=0|270={n}|271=1|282={lp}" for n, lp in enumerate("ABAC", 1)]
    rig.send(incremental(*news, "279=2|269=0|282=C"))
    assert rig.shown()[0] == [("3", "1", "lp:A"), ("2", "1", "lp:B")]


@pytest.mark.parametrize(("tag", "first"), [(290, 1), (290, 0), (1023, 1)])
def test_positions_shift_as_the_rows_of_a_list_do(tag, first):
    rig = live(entry_key="position", first_position=first)
    rng = random.Random(tag + first)
    rows = [1, 2, 3]
    rig.send(snapshot("269=1|270=999|271=1", *(f"269=0|278={n}|270={n}|271=1" for n in rows)))
    for price in range(4, 300):
        action = rng.choice(("new", "new", "change", "move", "delete", "delete")) if rows else "new"
        index = rng.randrange(len(rows) + (action == "new"))
        where = f"269=0|{tag}={index + first}"
        if action == "new":
            rows.insert(index, price)
            rig.send(incremental(f"279=0|{where}|278={price}|270={price}|271=1"))
        elif action == "change":
            rows[index] = price
            rig.send(incremental(f"279=1|{where}|278={price}|270={price}"))
        elif action == "move":
            rows.insert(index, rows.pop(rng.randrange(len(rows))))
            rig.send(incremental(f"279=1|{where}|278={rows[index]}|270={rows[index]}"))
        else:
            del rows[index]
            rig.send(incremental(f"279=2|{where}"))
        assert prices(rig) == ([str(row) for row in sorted(rows, reverse=True)], ["999"])


@pytest.mark.parametrize(
    ("entry", "why"),
    [
        ("279=0|269=0|290=3|270=1|271=1", "no live entry has that position"),
        ("279=2|269=0|290=2", "no live entry has that position"),
        ("279=2|269=0|290=0", "first_position"),
        ("279=2|269=0", "MDEntryPositionNo(290)"),
    ],
)
def test_a_position_that_is_not_there_withdraws_the_stream(entry, why):
    rig = live(entry_key="position")
    rig.send(two_way(1, 2))
    assert why in refusal(rig, incremental(entry))


def test_positions_mean_nothing_where_ids_are_the_key():
    rig = live()
    rig.send(incremental(bid("a", 2, 1, "290=0"), bid("b", 1, 1, "290=0")))
    assert bids(rig) == ["2", "1"]


def test_snapshot_entries_that_no_incremental_could_name_go_at_the_first():
    rig = live()
    rig.send(snapshot("269=0|270=3|271=1", "269=0|278=a|270=2|271=1"))
    rig.send(incremental(bid("b", 1)))
    assert (bids(rig), counted(rig, "unreachable")) == (["2", "1"], 1)


def test_a_snapshot_may_repeat_an_id():
    rig = live()
    rig.send(snapshot("269=0|278=0|270=2|271=1", "269=0|278=0|270=1|271=1"))
    assert (bids(rig), refs(rig)) == (["2", "1"], ["0", "0"])


@pytest.fixture(params=["", "262={id}"], ids=["no request id", "one request for both"])
def pairs(request):
    """A rig with a live entry in each of two pairs, and `update` to send it entries."""
    rig = live(symbols=BOTH, symbols_per_request=2 if request.param else 1)
    rig.update = lambda *entries: rig.send(incremental(*entries, head=request.param))
    rig.head = request.param
    rig.update(bid("e", "1.1", 1, "55=EUR/USD"), bid("g", "1.3", 1, "55=GBP/USD"))
    rig.advance(0)
    return rig


def both(rig):
    return bids(rig), bids(rig, "GBP/USD")


def test_one_incremental_may_hold_many_instruments(pairs):
    assert both(pairs) == (["1.1"], ["1.3"])


def test_a_new_entry_takes_the_instrument_of_the_one_before(pairs):
    pairs.update(bid(1, "1.31", 1, "55=GBP/USD"), bid(2, "1.32"), "279=2|278=e", bid(3, "1.12"))
    assert both(pairs) == (["1.12"], ["1.32", "1.31", "1.3"])


def test_a_new_entry_takes_the_instrument_of_the_one_that_it_cites(pairs):
    pairs.update(bid(1, "1.31", 1, "280=g"), bid(2, "1.11", 1, "280=e"))
    assert both(pairs) == (["1.11", "1.1"], ["1.31", "1.3"])


def test_a_new_entry_that_cites_an_unknown_one_is_not_guessed_at(pairs):
    pairs.update("279=1|278=e|271=2", bid(1, "150", 1, "280=gone"))
    assert both(pairs) == ([], [])


def test_a_change_with_no_instrument_finds_its_entry(pairs):
    pairs.update("279=1|278=g|270=1.31", "279=1|278=f|280=e|270=1.11")
    assert both(pairs) == (["1.11"], ["1.31"])


def test_entries_that_follow_an_unwanted_instrument_are_dropped_with_it(pairs):
    pairs.update("279=1|278=e|271=2", bid(1, 150, 1, "55=USD/JPY"), bid(2, 151))
    assert both(pairs) == (["1.1"], ["1.3"])


def test_a_trade_needs_no_instrument_to_be_skipped(pairs):
    pairs.update("279=0|269=2|278=t|270=1|55=GBP/USD")
    pairs.update("279=0|269=2|270=1", "279=2|278=t")
    assert both(pairs) == (["1.1"], ["1.3"])


def test_a_new_entry_with_no_instrument_at_all_withdraws_the_streams(pairs):
    assert "Symbol(55)" in refusal(pairs, incremental(bid(1, 1), head=pairs.head))


def test_an_id_that_is_live_in_two_streams_is_not_guessed_at(pairs):
    pairs.update(bid("e", "1.31", 1, "55=GBP/USD"))
    pairs.update("279=1|278=e|270=1.2")
    assert both(pairs) == ([], [])


def test_a_change_never_leaves_the_instrument_that_its_message_names(pairs):
    pairs.send(incremental("279=1|278=g|270=1.11", head=f"{pairs.head}|55=EUR/USD".lstrip("|")))
    assert bids(pairs) == []
    assert "1.11" not in bids(pairs, "GBP/USD")


def test_a_fault_late_in_a_message_withdraws_every_stream_that_it_reached(pairs):
    pairs.update(bid(1, "1.11", 1, "55=EUR/USD"), bid(2, "x", 1, "55=GBP/USD"))
    assert both(pairs) == ([], [])


def test_an_empty_book_entry_empties_only_its_instrument(pairs):
    pairs.update("279=0|269=J|55=GBP/USD")
    assert both(pairs) == (["1.1"], [])


@pytest.mark.parametrize(
    ("kind", "entries"),
    [(snapshot, []), (snapshot, ["269=J"]), (incremental, []), (incremental, ["279=0|269=J"])],
)
def test_an_empty_book_with_no_instrument_empties_all_that_it_could_mean(pairs, kind, entries):
    pairs.send(kind(*entries, head=pairs.head))
    assert both(pairs) == ([], [])


@pytest.mark.parametrize(("head", "first"), [("", "55=EUR/USD|63=0"), ("55=EUR/USD", "63=0")])
def test_an_entry_may_change_just_the_tenor(head, first):
    rig = live(tenors=["SP", "1M"])
    rig.send(incremental(bid(1, "1.1", 1, first), bid(2, "1.2", 1, "63=M1"), head=head))
    assert (bids(rig), bids(rig, "EUR/USD", "sweepable", "1M")) == (["1.1"], ["1.2"])


@pytest.mark.parametrize(
    ("tenor", "stated"),
    [("SP", "63=M1"), ("SP", "6215=1W"), ("SP", "167=FXNDF"), ("1M", "63=0"), ("1M", "6215=1W")],
)
def test_a_price_for_another_tenor_than_the_requests_withdraws_the_stream(tenor, stated):
    for message in (two_way(1, 2, stated), incremental(bid(1, 1), bid(2, 2, 1, stated))):
        rig = live(tenors=[tenor])
        assert f"not for tenor {tenor}" in refusal(rig, message)
        assert bids(rig, "EUR/USD", "sweepable", tenor) == []


@pytest.mark.parametrize(
    ("tenor", "stated"), [("SP", "167=FXSPOT|63=0"), ("1M", "167=FXFWD|63=M1")]
)
def test_a_price_may_state_its_requests_tenor(tenor, stated):
    rig = live(tenors=[tenor])
    rig.send(incremental(bid(1, 1, 1, stated)))
    assert bids(rig, "EUR/USD", "sweepable", tenor) == ["1"]


def test_a_swap_never_enters_a_book():
    rig = live()
    rig.send(incremental(bid(1, "1.1", 1, "193=0"), bid(2, "0.002", 1, "193=20270129")))
    assert prices(rig) == (["1.1"], [])
    assert "a swap" in refusal(rig, two_way("0.002", "0.003", "167=FXSWAP|63=M1"))


def test_a_redundant_snapshot_is_ignored_once_incrementals_flow():
    rig = live()
    rig.send(snapshot("269=0|278=a|270=1|271=1", head="262={id}|1187=N"))
    rig.send(incremental("279=1|278=a|270=2"))
    rig.send(two_way(3, 4, "1187=N"))
    assert prices(rig) == (["2"], [])
    rig.send(two_way(3, 4, "1187=Y"))
    assert prices(rig) == (["3"], ["4"])


@pytest.mark.parametrize(
    "nested",
    [
        "453=2|448=A|447=D|452=1|802=1|523=x|803=1|448=B|447=D|452=2",
        "1177=2|1178=1|1179=9|1178=1|1179=8",
        "711=2|311=GBP/USD|311=USD/JPY",
        "354=18|355=|279=2|270=9|10=1|",
    ],
)
def test_nested_groups_and_data_fields_stay_inside_their_entry(nested):
    rig = live()
    rig.send(
        incremental(f"279=0|269=0|278=a|{nested}|270=2|271=1", bid("b", 1, 1, f"{nested}|1=x"))
    )
    assert bids(rig) == ["2", "1"]
    rig.send(snapshot(f"269=0|{nested}|270=4|271=1", "269=0|270=3|271=1"))
    assert bids(rig) == ["4", "3"]


def test_what_stands_before_the_group_goes_for_every_entry():
    rig = live()
    rig.send(incremental(bid(1, 2), bid(2, 1, 1, "282=B"), head="262={id}|282=A"))
    assert [row[2] for row in rig.shown()[0]] == ["lp:A", "lp:B"]


def test_a_date_on_one_entry_of_one_lps_snapshot_goes_for_all():
    rig = live()
    rig.send(snapshot("269=0|270=1|271=1|64=20261229", "269=1|270=2|271=1"))
    stream = rig.feed.subscriptions.all[0].routes[0].stream
    assert [entry.date for entry in stream.dump()] == [20261229, 20261229]


def test_trim_depth_drops_levels_pushed_past_it_for_good():
    rig = live(trim_depth=2)
    rig.send(incremental(bid("a", 1), bid("b", 2), bid("c", 2), bid("d", 3)))
    rig.send(incremental("279=2|278=d"))
    assert (bids(rig), counted(rig, "trimmed")) == (["2", "2"], 1)


def test_trim_depth_waits_for_the_delete_that_makes_room():
    rig = live(trim_depth=1)
    rig.send(incremental(bid("a", 1)))
    rig.send(incremental(bid("b", 2), "279=2|278=a"))
    assert (bids(rig), counted(rig, "trimmed")) == (["2"], 0)


def test_trim_depth_counts_rows_where_positions_are_the_key():
    rig = live(entry_key="position", trim_depth=2)
    rig.send(incremental(*(f"279=0|269=0|290=1|270={price}|271=1" for price in (2, 2, 3))))
    assert bids(rig) == ["3", "2"]
    rig.send(incremental("279=0|269=0|290=1|270=1|271=1"))
    assert bids(rig) == ["3", "1"]


@pytest.mark.parametrize(
    ("message", "left"),
    [
        (snapshot("269=0|270=5|271=1|282=A"), ["5", "2"]),
        (snapshot("269=0|270=5|271=1", head="262={id}|282=A"), ["5", "2"]),
        (snapshot("269=0|278=1|270=5|271=1|282=B"), ["5", "3", "1"]),
        (snapshot("269=0|270=5|271=1"), ["5", "3", "2", "1"]),
        (snapshot("269=0|270=0|271=0|276=B|282=A"), ["2"]),
        (snapshot("269=0|270=1|271=-1|282=A"), ["2"]),
        (snapshot("269=J|282=A"), ["2"]),
        (snapshot(head="262={id}|282=A"), ["2"]),
        (incremental("279=0|269=J|282=A"), ["2"]),
        (snapshot(), []),
    ],
)
def test_a_snapshot_scoped_to_an_originator_replaces_only_that_lp(message, left):
    rig = live(snapshot_scope="originator", negative_size="delete")
    rig.send(snapshot("269=0|278=1|270=1|271=1|282=A", "269=0|270=3|271=1|282=A"))
    rig.send(snapshot("269=0|270=2|271=1|282=B"))
    rig.send(message)
    assert bids(rig) == left


def test_zero_size_can_mean_that_the_size_is_not_published():
    rig = live(zero_size="unpublished", default_size=1000)
    rig.send(snapshot("269=0|270=1.1|271=0", "269=1|270=0|271=0"))
    assert rig.shown() == ([("1.1", "1000", "lp")], [])


def test_a_negative_size_can_delete():
    rig = live(negative_size="delete")
    rig.send(incremental(bid("a", 2), bid("b", 1), "279=1|278=a|271=-1", bid("c", 3, -1)))
    assert bids(rig) == ["1"]
    assert "no live entry" in refusal(rig, incremental("279=1|278=a|271=1"))


def test_unknown_ids_can_be_ignored_and_a_whole_change_inserts():
    rig = live(unknown_id="ignore")
    rig.send(incremental("279=2|278=a", "279=1|278=b|270=2", "279=1|269=0|278=c|270=1|271=1"))
    assert (bids(rig), counted(rig, "unknown_ids")) == (["1"], 3)


def test_tags_gives_a_venues_own_tag_a_standard_meaning():
    rig = live(tags={"541": 64, "20001": 282, "7000": 276, "282": 0})
    rig.send(incremental(bid(1, 2, 1, "541=20261229|20001=A|282=B"), bid(2, 1, 1, "7000=I")))
    assert (rig.shown()[0], holds(rig)) == ([("2", "1", "lp:A")], ["indicative"])
    assert rig.market.book(BookKey("EUR/USD")).date == 20261229


def test_a_multiplier_scales_sizes_and_minimums_but_not_the_default_size():
    rig = live(size_multiplier={"EUR/USD": 10_000}, default_size=7)
    rig.send(snapshot("269=0|270=2|271=2.5|110=0.1", "269=0|270=1"))
    assert rig.shown()[0] == [("2", "25000", "lp"), ("1", "7", "lp")]
    assert rig.market.book(BookKey("EUR/USD")).level(BID, 0)[0].min_size == 1000 * 10**8
    assert "too large once multiplied" in refusal(rig, snapshot("269=0|270=1|271=1e7"))


@pytest.mark.parametrize("seed", range(20))
def test_entries_that_are_alike_give_what_each_would_by_itself(seed):
    """A field that every other entry has keeps the decoder from taking any two as alike."""
    chance = random.Random(seed)
    usual = {269: "0", 278: "{n}", 270: "1.{n}", 271: "5", 110: "2", 282: "A", 276: "A"}
    usual = {tag: value for tag, value in usual.items() if tag < 272 or chance.random() < 0.7}
    odd = {269: "1 2 J", 278: "same same", 270: "0 -1 1e0 1.0000000001", 271: "0 7 100000000"}
    odd |= {110: "3 0", 282: "B", 276: "I B", 15: "USD EUR", 1026: "1.1", 64: "20261230"}
    entries = []
    for number in range(1, 40):
        fields = dict(usual)
        if chance.random() < 0.2:
            tag = chance.choice(list(odd))
            fields[tag] = chance.choice(odd[tag].split())
        entries.append("|".join(f"{tag}={value.format(n=number)}" for tag, value in fields.items()))
    dumps = []
    for extra in ("", "|290=1"):
        rig = live()
        for _ in range(2):
            rig.send(snapshot(*(entry + extra * (n % 2) for n, entry in enumerate(entries))))
        dumps.append([route.stream.dump() for route in rig.feed.streams])
    assert dumps[0] == dumps[1]
