"""The rules that a user's own preset can hold a feed to."""

import tomllib

import pytest

from feeds.runtime.reading import SettingError
from feeds.settings.feed import check_preset, check_runnable, read_feed
from feeds.settings.warnings import feed_warnings
from tests.support.daemon import feed_table

PRESETS = tomllib.loads("""
[bank]
books = ["single_ticket"]
book_request_fields = { single_ticket = { 1021 = 3 } }

[bank.requires]
sizes = { max_items = 1, warn = true, why = "its answers are cumulative" }
each_tenor = { one_of = ["SP", "1M"] }
heartbeat_s = { between = [10, 60] }
tag_55 = { matches = "[A-Z]{6}" }
tag_9000 = { between = [0, 1000] }
tag_9001 = { set = false }
single_ticket_tag_266 = { one_of = ["N"] }
single_ticket_tag_1021 = { set = true, one_of = [3] }

[[bank.when]]
if = { asset_class = { one_of = ["currency"] } }
requires.tag_271 = { between = [1_000_000, 100_000_000] }

[[bank.when]]
if = { sweepable_tag_271 = { set = true } }
requires.depth = { one_of = [0] }
""")


def feed(**settings):
    read = read_feed(feed_table("127.0.0.1:1", venue="bank") | settings, PRESETS)
    check_runnable(read)
    return read


@pytest.mark.parametrize(
    ("settings", "start", "end"),
    [
        ({"sizes": ["1m", "500k"]}, "sizes", 'to 100000000; change or remove "500000"'),
        ({"sizes": ["100000000.5"]}, "sizes", '"100000000.5"'),
        ({"instrument_fields": {"271": 5}}, "instrument_fields", '"5"'),
        ({"symbols": ["XAU/USD", "EUR/USD"], "sizes": [300]}, "sizes", '"300"'),
        ({"sizes": ["1m"], "depth": 1, "books": ["sweepable"]}, "depth", "set depth = 0"),
        ({"tenors": ["SP", "m3"]}, "tenors", '"3M"'),
        ({"symbols": ["EUR/USD@1W"]}, "symbols", '"1W"'),
        ({"heartbeat_s": 61}, "heartbeat_s", "from 10 to 60; change it"),
        ({"symbol_map": {"EUR/USD": 7}}, "symbol_map", '"7"'),
        ({"request_fields": {"9000": 1001}}, "request_fields", '"1001"'),
        ({"request_fields": {"9000": "soon"}}, "request_fields", '"soon"'),
        ({"symbol_fields": {"EUR/USD": {"9001": 0}}}, "symbol_fields", '"0"'),
        ({"request_fields": {"266": "Y"}}, "request_fields", '"Y"'),
        ({"unset": ["book_request_fields"]}, "book_request_fields", "add it"),
    ],
)
def test_a_broken_rule_names_the_setting_that_breaks_it(settings, start, end):
    with pytest.raises(SettingError) as refusal:
        feed(**settings)
    assert str(refusal.value).startswith(f'{start}: venue "bank" needs ')
    assert str(refusal.value).endswith(end)


@pytest.mark.parametrize(
    "settings",
    [
        {"sizes": ["1m"], "depth": 1},
        {"sizes": ["100m", 100_000_000]},
        {"symbols": ["XAU/USD"], "sizes": [300]},
        {"tenors": ["spot", "M1"], "request_fields": {"9000": 0}},
        {"request_fields": {"266": "Y"}, "books": ["sweepable"]},
        {"request_fields": {"1021": 2}},
    ],
)
def test_a_feed_that_keeps_the_rules_passes_with_no_warning(settings):
    assert feed_warnings([feed(**settings)]) == []


def test_a_rule_that_only_warns_refuses_nothing():
    assert feed_warnings([feed(sizes=["1m", "5m"])]) == [
        'feed "lp".sizes: venue "bank" needs this to be a list of no more than 1, '
        "as its answers are cumulative; change it"
    ]


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"tag_x": {"set": True}}, "requires.tag_x: unknown key"),
        ({"each_tenr": {"set": True}}, 'did you mean "each_tenor"'),
        ({"depth": {"between": [5, 1]}}, "put the lesser first"),
        ({"username": {"matches": "("}}, "no regular expression"),
    ],
)
def test_a_mistake_in_a_rule_is_named(rules, words):
    with pytest.raises(SettingError, match=words):
        check_preset("bank", {"bank": {"requires": rules}})
