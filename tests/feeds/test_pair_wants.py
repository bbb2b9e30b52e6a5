"""A pair's own books, sizes and default size: live, through a reload, and replayed."""

import pytest

from feeds.settings.feed import read_feed
from tests.support.logs import Log, replay
from tests.support.recorded import Recorded, books_of, replayed
from tests.support.rig import Rig

GOLD = {
    "symbols": ["EUR/USD", "XAU/USD"],
    "default_size": "1m",
    "pair": {"XAU/USD": {"default_size": 100}},
}
FOUR = {"symbols": ["EUR/USD", "XAU/USD", "GBP/USD", "USD/JPY"], "symbols_per_request": 2}


def asked(requests):
    return [(each[263], each.all(55), each.all(271)) for each in requests]


def bid_sizes(rig):
    return [[row[1] for row in rig.shown(pair)[0]] for pair in GOLD["symbols"]]


def send_to_each(rig, body):
    for index, pair in enumerate(GOLD["symbols"]):
        rig.send(body.format(request=rig.request_id(index), pair=pair))


def test_only_instruments_that_are_wanted_alike_share_a_request():
    pair = {"XAU/USD": {"sizes": [100]}, "GBP/USD": {"default_size": 5}, "USD/JPY": {"sizes": []}}
    assert asked(Rig(**FOUR, sizes=["1m"], pair=pair).log_on()) == [
        ("1", ["EUR/USD", "GBP/USD"], ["1000000", "1000000"]),
        ("1", ["XAU/USD"], ["100"]),
        ("1", ["USD/JPY"], []),
    ]


@pytest.mark.parametrize(
    ("settings", "body"),
    [
        ({}, "35=W|262={request}|55={pair}|268=1|269=0|270=1.1"),
        ({"zero_size": "unpublished"}, "35=W|262={request}|55={pair}|268=1|269=0|270=1.1|271=0"),
        ({}, "35=X|262={request}|268=1|279=0|269=0|278=a|55={pair}|270=1.1"),
        ({"request": "quote"}, "35=S|131={request}|117=q|55={pair}|132=1.1"),
    ],
)
def test_an_entry_with_no_size_takes_its_pairs_default(settings, body):
    rig = Rig(**GOLD, **settings)
    rig.log_on()
    send_to_each(rig, body)
    assert bid_sizes(rig) == [["1000000"], ["100"]]


def test_the_size_that_was_asked_for_comes_before_the_pairs_default():
    rig = Rig(**GOLD | {"pair": {"XAU/USD": {"default_size": 100, "sizes": [500]}}})
    rig.log_on()
    send_to_each(rig, "35=W|262={request}|55={pair}|268=1|269=0|270=1.1")
    assert bid_sizes(rig) == [["1000000"], ["500"]]


def test_a_change_to_an_unknown_id_is_complete_only_for_a_pair_with_a_default():
    rig = Rig(**GOLD | {"default_size": None}, unknown_id="ignore")
    rig.log_on()
    send_to_each(rig, "35=X|262={request}|268=1|279=1|269=0|278=a|55={pair}|270=1.1")
    assert bid_sizes(rig) == [[], ["100"]]


def test_a_pair_that_leaves_a_shared_request_does_not_regroup_the_others():
    rig = Rig(**FOUR)
    rig.log_on()
    changed = read_feed({"name": "lp", "pair": {"XAU/USD": {"sizes": [100]}}} | FOUR)
    rig.feed.reconfigure(changed, rig.clock.now)
    rig.advance(1)
    assert asked(rig.converse()) == [
        ("2", ["EUR/USD", "XAU/USD"], []),
        ("1", ["EUR/USD"], []),
        ("1", ["XAU/USD"], ["100"]),
    ]


def test_a_journal_replays_a_pairs_default_through_a_reload_and_from_a_checkpoint(tmp_path):
    rig = Recorded(tmp_path, {"rotate_minutes": 1}, **GOLD, heartbeat_s=0, probe_after_ms=0)
    rig.log_on()
    unsized = "35=W|262={request}|55={pair}|268=1|269=0|270=1.1"
    send_to_each(rig, unsized)
    before = rig.clock.now.wall
    rig.advance(10)

    changed = read_feed({"name": "lp"} | GOLD | {"pair": {"XAU/USD": {"default_size": 7}}})
    rig.feed.reconfigure(changed, rig.clock.now)
    rig.advance(10)
    assert bid_sizes(rig) == [["1000000"], []]
    assert asked(rig.converse()) == [("2", ["XAU/USD"], []), ("1", ["XAU/USD"], [])]
    send_to_each(rig, unsized)
    for ms in (60_000, 1, 1):
        rig.advance(ms)
    send_to_each(rig, unsized.replace("1.1", "1.2"))
    assert bid_sizes(rig) == [["1000000"], ["7"]]

    first, second = rig.finish()
    assert replayed(first, at=before) == rig.history[before]
    assert replayed(first, second) == replayed(second) == books_of(rig.market)


def test_a_log_takes_a_pairs_book_and_default_size(tmp_path):
    log = Log()
    for pair in GOLD["symbols"]:
        log.lp(f"35=W|55={pair}|268=1|269=0|270=1.1")
    options = (
        "default_size=1m",
        "pair.XAU/USD.default_size=100",
        "pair.xauusd.books=single_ticket",
    )
    books = replay(tmp_path, log, *(word for each in options for word in ("--set", each))).books
    assert {name: book["bids"][0][1] for name, book in books.items()} == {
        "EUR/USD": "1000000",
        "XAU/USD single_ticket": "100",
    }
