"""A feed takes another `symbol_map` or `lp_names` in mid-session."""

import pytest

from feeds.settings.feed import read_feed
from feeds.streams import trading_status
from tests.support.logs import new_bid, snapshot
from tests.support.recorded import Recorded, books_of, replayed
from tests.support.rig import Rig

PAIRS = ["EUR/USD", "GBP/USD", "USD/JPY"]
NUMBERS = {"EUR/USD": 1, "GBP/USD": 2, "USD/JPY": 3}
SWAPPED = NUMBERS | {"EUR/USD": 2, "GBP/USD": 1}
MAPPED = {"symbols": PAIRS, "symbol_map": NUMBERS}


def settings(table):
    return read_feed({"name": "lp"} | table)


def reload(rig, table):
    assert rig.feed.can_remap(settings(table).requests)
    rig.feed.reconfigure(settings(table), rig.clock.now)
    rig.advance(1)


def asked(messages, tag=55):
    return [(each[263], each[tag]) for each in messages if each.type == "V"]


def bids(rig, pairs=PAIRS):
    return [[row[0] for row in rig.shown(pair)[0]] for pair in pairs]


def quote_each(rig, *, ids=True):
    for index in range(3):
        head = f"262={rig.request_id(index)}|" * ids + f"55={index + 1}"
        rig.send(snapshot(index + 1, 9, head))


def test_a_remapped_symbol_alone_is_ended_by_its_old_name_and_asked_for_by_the_new():
    rig = Rig(**MAPPED)
    rig.log_on()
    quote_each(rig)
    old = rig.request_id()
    reload(rig, MAPPED | {"symbol_map": NUMBERS | {"EUR/USD": 7}})
    assert asked(rig.sent()) == [("2", "1"), ("1", "7")]
    rig.send(snapshot(1, 9, f"262={old}|55=1"))
    assert bids(rig) == [[], ["2"], ["3"]]
    rig.send(snapshot(7, 9, "262={id}|55=7"))
    assert bids(rig) == [["7"], ["2"], ["3"]]


def test_a_mapping_that_changes_no_name_in_use_disturbs_nothing():
    rig = Rig(symbols=PAIRS)
    rig.log_on()
    reload(rig, {"symbols": PAIRS, "symbol_map": {"eurusd": "EUR/USD", "AUD/USD": 4}})
    assert rig.sent() == []


def test_late_prices_with_no_request_id_enter_neither_book_of_a_swap():
    rig = Rig(**MAPPED)
    rig.log_on()
    quote_each(rig, ids=False)
    reload(rig, MAPPED | {"symbol_map": SWAPPED})
    *ends, barrier = rig.sent()
    assert asked(ends) == [("2", "1"), ("2", "2")]
    quote_each(rig, ids=False)
    assert bids(rig) == [[], [], ["3"]]
    rig.send(f"35=0|112={barrier[112]}")
    assert asked(rig.sent()) == [("1", "2"), ("1", "1")]
    quote_each(rig, ids=False)
    assert bids(rig) == [["2"], ["1"], ["3"]]


def test_a_remapped_forwards_late_prices_do_not_pass_for_spot():
    table = {"symbols": ["EUR/USD", "EUR/USD@1M"], "symbol_tag": 48}
    rig = Rig(**table, symbol_map={"EUR/USD": 1, "EUR/USD@1M": 2})
    rig.log_on()
    forward = snapshot(5, 9, "55=EUR/USD|48=2")
    rig.send(forward)
    assert rig.shown("EUR/USD", "sweepable", "1M")[0]
    reload(rig, table | {"symbol_map": {"EUR/USD": 1, "EUR/USD@1M": 3}})
    rig.send(forward)
    assert books_of(rig.market) == {}
    assert asked(rig.converse(), 48) == [("2", "1"), ("2", "2"), ("1", "1"), ("1", "3")]


@pytest.mark.parametrize("ids", [True, False])
def test_a_stream_that_cannot_be_ended_needs_request_ids_to_be_remapped(ids):
    table = MAPPED | {"unsubscribe": False}
    rig = Rig(**table)
    rig.log_on()
    quote_each(rig, ids=ids)
    assert rig.feed.can_remap(settings(table | {"symbol_map": SWAPPED}).requests) == ids
    assert rig.feed.can_remap(settings(table | {"symbol_map": NUMBERS | {"AUD/USD": 4}}).requests)


def test_a_symbol_that_was_refused_is_asked_for_as_soon_as_its_name_is_mended():
    rig = Rig()
    rig.log_on()
    rig.send("35=Y|262={id}|281=0")
    assert rig.feed.subscriptions.all[0].state == "parked"
    reload(rig, {"symbols": ["EUR/USD"], "symbol_map": {"EUR/USD": "EURUSD.r"}})
    assert asked(rig.converse()) == [("1", "EURUSD.r")]


def test_a_symbol_that_leaves_the_map_takes_its_name_from_the_venues_list():
    table = {"symbols": PAIRS[:2], "resolve_symbols": True, "symbol_tag": 48}
    rig = Rig(**table, symbol_map={"EUR/USD": 7})
    listing = next(each for each in rig.log_on() if each.type == "x")
    rig.send(f"35=y|320={listing[320]}|146=2|55=EUR/USD|48=1|55=GBP/USD|48=2")
    rig.send(snapshot(2, 9, f"262={rig.request_id(1)}|48=2"))
    rig.sent()
    reload(rig, table)
    assert asked(rig.sent(), 48) == [("2", "7"), ("1", "1")]
    assert bids(rig, PAIRS[:2]) == [[], ["2"]]


def test_a_halt_stays_with_the_venues_name_and_statuses_are_asked_for_again():
    table = MAPPED | {"request_security_status": True}
    rig = Rig(**table)
    rig.log_on()
    quote_each(rig)
    rig.send("35=f|55=1|326=2")
    reload(rig, table | {"symbol_map": SWAPPED})
    rig.advance(1)
    sent = rig.converse()
    assert [each[55] for each in sent if each.type == "e"] == ["2", "1"]
    assert asked(sent) == [("2", "1"), ("2", "2"), ("1", "2")]
    rig.send("35=f|55=1|326=17")
    assert asked(rig.converse()) == [("1", "1")]


def test_a_halt_that_named_no_instrument_covers_the_new_name():
    rig = Rig(**MAPPED)
    rig.log_on()
    rig.send("35=f|326=2")
    reload(rig, MAPPED | {"symbol_map": NUMBERS | {"EUR/USD": 7}})
    assert asked(rig.converse()) == [("2", "1")]
    rig.send("35=f|326=17")
    assert ("1", "7") in asked(rig.converse())


def test_prices_from_before_a_halt_do_not_return_when_a_remap_lifts_it():
    table = {"symbols": ["EUR/USD", "EUR/USD@1M"]}
    rig = Rig(**table, symbol_map={"EUR/USD": 1, "EUR/USD@1M": 2})
    rig.log_on()
    rig.send(snapshot(5, 9, f"262={rig.request_id(1)}|55=2"))
    rig.send("35=f|55=1|326=2")
    reload(rig, table | {"symbol_map": {"EUR/USD": 3, "EUR/USD@1M": 2}})
    assert rig.shown("EUR/USD", "sweepable", "1M") == ([], [])
    assert ("1", "2") in asked(rig.converse())


def test_a_session_with_more_halts_than_were_kept_cannot_be_remapped(monkeypatch):
    monkeypatch.setattr(trading_status, "MAX_INSTRUMENTS", 1)
    rig = Rig(**MAPPED)
    rig.log_on()
    for name in (1, 2):
        assert rig.feed.can_remap(settings(MAPPED | {"symbol_map": SWAPPED}).requests)
        rig.send(f"35=f|55={name}|326=2")
    assert not rig.feed.can_remap(settings(MAPPED | {"symbol_map": SWAPPED}).requests)


def test_only_the_streams_that_carried_a_renamed_lp_are_asked_for_again():
    rig = Rig(symbols=PAIRS[:2])
    rig.log_on()

    def quote(index, originator):
        head = f"262={rig.request_id(index)}"
        rig.send(f"{new_bid(originator, 1, head, PAIRS[index])}|282={originator}")

    def lps():
        return [[row[2] for row in rig.shown(pair, aggregated=False)[0]] for pair in PAIRS[:2]]

    quote(0, "A")
    quote(1, "B")
    reload(rig, {"symbols": PAIRS[:2], "lp_names": {"A": "north"}})
    assert asked(rig.sent()) == [("2", "EUR/USD"), ("1", "EUR/USD")]
    assert lps() == [[], ["lp:B"]]
    quote(0, "A")
    quote(1, "A")
    assert [sorted(each) for each in lps()] == [["lp:north"], ["lp:B", "lp:north"]]


def test_a_rename_leaves_alone_the_requests_that_a_refusal_split():
    table = {"symbols": PAIRS[:2], "symbols_per_request": 2}
    rig = Rig(**table)
    rig.log_on()
    rig.send("35=Y|262={id}|281=0")
    assert asked(rig.converse())[-2:] == [("1", "EUR/USD"), ("1", "GBP/USD")]
    reload(rig, table | {"symbol_map": {"AUD/USD": 4}, "lp_names": {"A": "north"}})
    assert rig.sent() == []


def test_a_journal_replays_the_books_on_both_sides_of_new_names(tmp_path):
    rig = Recorded(tmp_path, **MAPPED)
    rig.log_on()
    table = MAPPED | {"symbol_map": SWAPPED, "lp_names": {"A": "north"}}
    for change in (table, MAPPED, None):
        for name in (1, 2, 3):
            rig.send(f"35=W|55={name}|268=1|269=0|270={name}|271=1|282={'AAB'[name - 1]}")
        rig.advance(10)
        rig.advance(10)
        if change:
            reload(rig, change)
            rig.advance(1)
            rig.converse()
    history = dict(rig.history)
    rig.advance(1000)
    files = rig.finish()
    for wall_ns, books in history.items():
        assert replayed(*files, at=wall_ns) == books
    assert len({str(books) for books in history.values()}) == 3
