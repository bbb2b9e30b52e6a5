"""A pair's own books, sizes and default size."""

import pytest

from aggregator.config.config import read_config
from aggregator.history.options import FeedChoice, read_assignments
from book.fixed import format_size
from book.guards.limits import GuardSettings, Thresholds
from book.instrument import Instrument
from feeds.runtime.reading import SettingError
from feeds.settings.feed import check_runnable, read_feed
from feeds.settings.warnings import feed_warnings
from tests.support.daemon import config_tables, feed_table

BOTH = ["sweepable", "single_ticket"]
TICKETS = {"books": ["single_ticket"]}


def table(**settings):
    return feed_table("lp.example:1", symbols=["EUR/USD", "XAU/USD"]) | settings


def feed(presets=None, **settings):
    read = read_feed(table(**settings), presets, "feed")
    check_runnable(read, "feed")
    return read


def wants(settings, name):
    found = settings.requests.wants(Instrument.parse(name))
    default = found.default_size and format_size(found.default_size)
    return list(found.books), list(map(format_size, found.sizes)), default


@pytest.fixture
def ebs(monkeypatch):
    monkeypatch.setenv("SECRET", "s3cret")
    return {"venue": "ebs-direct", "username": "me", "password_env": "SECRET"}


def test_each_key_comes_from_the_tenor_or_else_the_pair_or_else_the_feed():
    pair = {"xauusd": {"sizes": [100], "default_size": 50}, "XAU-USD@m1": {"sizes": []} | TICKETS}
    settings = feed(tenors=["SP", "1M"], sizes=["1m"], pair=pair)
    assert wants(settings, "EUR/USD@1M") == (["sweepable"], ["1000000"], None)
    assert wants(settings, "XAU/USD") == (["sweepable"], ["100"], "50")
    assert wants(settings, "XAU/USD@1M") == (["single_ticket"], [], "50")
    assert set(map(str, settings.requests.book_keys())) == {
        "EUR/USD", "EUR/USD@1M", "XAU/USD", "XAU/USD@1M single-ticket",
    }  # fmt: skip


def test_the_guards_get_only_their_own_keys():
    pair = {"XAU/USD": {"sizes": [100], "max_age_ms": 5}, "EUR/USD": TICKETS}
    assert feed(pair=pair).guards == GuardSettings(pair={"XAU/USD": Thresholds(max_age_ms=5)})


@pytest.mark.parametrize("keys", [TICKETS, {"sizes": [1]}, {"default_size": 1}])
def test_the_common_guards_refuse_them(keys):
    with pytest.raises(SettingError, match=r'guards\.pair\."XAU/USD"\.\w+: unknown key'):
        read_config(config_tables(table(), guards={"pair": {"XAU/USD": keys}}))


@pytest.mark.parametrize(
    ("pair", "error"),
    [
        ({"XAU/USD": {"size": [1]}}, '."XAU/USD".size: unknown key; did you mean "sizes"?'),
        ({"XAU/USD": {"sizes": 100}}, '."XAU/USD".sizes: expected a list'),
        ({"XAU/USD": {"sizes": ["lots"]}}, '."XAU/USD".sizes[0]: '),
        ({"XAU/USD": {"default_size": 0}}, '."XAU/USD".default_size: '),
        ({"XAU/USD": {"books": []}}, '."XAU/USD": books is empty'),
        ({"XAU/USD": {"books": ["sweep"]}}, '."XAU/USD".books[0]: "sweep" is not a choice'),
        ({"XAU/USD@?": TICKETS}, ".\"XAU/USD@?\": '?' is not a tenor"),
        ({"XAU/USD": TICKETS, "xauusd": {"max_age_ms": 1}}, ": has XAU/USD twice"),
        ({"sizes": [100]}, '."sizes": expected a table'),
        (["XAU/USD"], ": expected a table"),
    ],
)
def test_a_mistake_is_named_with_its_pair(pair, error):
    with pytest.raises(SettingError) as refusal:
        feed(pair=pair)
    assert str(refusal.value).startswith(f"feed.pair{error}")


def test_a_feeds_table_lies_over_its_presets_however_the_pair_is_spelled():
    presets = {"bank": {"pair": {"XAU/USD": {"sizes": [100], "default_size": 50}}}}
    settings = feed(presets, venue="bank", sizes=["1m"], pair={"xauusd": {"sizes": [200]}})
    assert wants(settings, "XAU/USD") == (["sweepable"], ["200"], "50")
    assert not feed(presets, venue="bank", unset=["pair"]).requests.pair


def test_a_rule_for_currencies_leaves_gold_alone_and_still_binds_currencies(ebs):
    settings = feed(**ebs, sizes=["1m"], pair={"XAU/USD": {"sizes": [100]}})
    assert feed_warnings([settings]) == []
    assert feed(**ebs, sizes=[100], pair={"EUR/USD": {"sizes": ["1m"]}})
    with pytest.raises(SettingError, match=r'pair\."EUR/USD"\.sizes: .* remove "100"'):
        feed(**ebs, sizes=["1m"], pair={"EUR/USD": {"sizes": [100]}})
    with pytest.raises(SettingError, match=r'feed\.sizes: .* remove "100"'):
        feed(**ebs, sizes=[100], pair={"XAU/USD": {"sizes": [200]}})


def test_a_rule_for_a_book_binds_just_the_pairs_that_are_asked_for_in_it(ebs):
    with pytest.raises(SettingError, match="that book has no incrementals"):
        feed(**ebs, single_ticket_updates="incremental", pair={"XAU/USD": TICKETS})
    with pytest.raises(SettingError, match="depth or sizes, not both"):
        feed(**ebs, updates="snapshot", depth=5, pair={"XAU/USD": {"sizes": [100]}})
    assert feed(**ebs, updates="snapshot", depth=5, pair={"XAU/USD": {"sizes": [100]} | TICKETS})
    one_each = feed(**ebs, **TICKETS, sizes=["1m"], pair={"XAU/USD": {"sizes": [100]}})
    assert feed_warnings([one_each]) == []
    [line] = feed_warnings([feed(**ebs, pair={"XAU/USD": {"sizes": [100, 200]} | TICKETS})])
    assert line.startswith('feed "lp".pair."XAU/USD".sizes: venue "ebs-direct" needs')


def test_a_required_default_size_can_be_given_pair_by_pair():
    requires, pair = {"default_size": {"set": True}}, {"XAU/USD": {"default_size": 100}}
    with pytest.raises(SettingError, match=r"feed\.default_size"):
        feed(requires=requires, pair=pair)
    assert feed(requires=requires, pair=pair | {"EUR/USD": {"default_size": "1m"}})


def test_a_presets_case_applies_if_one_pair_has_the_book_that_it_is_for():
    presets = {"bank": {"when": [{"if": {"books": {"one_of": ["single_ticket"]}}, "depth": 3}]}}
    assert feed(presets, venue="bank").requests.depth == 0
    assert feed(presets, venue="bank", pair={"XAU/USD": TICKETS}).requests.depth == 3


@pytest.mark.parametrize(
    ("settings", "gold", "keys"),
    [
        ({}, {"sizes": [100, 200]}, ['pair."XAU/USD".sizes']),
        ({}, {"sizes": [100, 200]} | TICKETS, []),
        ({}, {"books": BOTH}, ['pair."XAU/USD".books']),
        ({"sizes": ["1m"]}, {"sizes": [100]}, []),
        ({"sizes": [1, 2]}, {"default_size": 1}, ["sizes"]),
        ({"sizes": [1, 2]} | TICKETS, {"books": ["sweepable"]}, ['pair."XAU/USD".books']),
        ({"sizes": [1, 2], "symbols": ["XAU/USD"]}, {"sizes": []}, []),
    ],
)
def test_a_warning_names_the_table_that_it_comes_from(settings, gold, keys):
    lines = feed_warnings([feed(**settings, pair={"XAU/USD": gold})])
    assert [line.removeprefix('feed "lp".').partition(": ")[0] for line in lines] == keys


def test_replays_overrides_lie_over_a_configured_pair():
    config = read_config(config_tables(table(pair={"XAU/USD": {"sizes": [1], "max_age_ms": 5}})))
    overrides = read_assignments(["pair.xauusd.books=single_ticket"])
    settings = FeedChoice(config, None, overrides)("LP", "ME")
    assert wants(settings, "XAU/USD") == (["single_ticket"], ["1"], None)
    assert list(settings.guards.pair.values()) == [Thresholds(max_age_ms=5)]
