"""The `ebs-direct` preset, against the venue's definition of a MarketDataRequest."""

import pytest

from feeds.runtime.reading import SettingError
from feeds.settings.feed import check_runnable, read_feed
from feeds.settings.warnings import feed_warnings
from tests.support.daemon import feed_table

LOGIN = {"venue": "ebs-direct", "username": "desk", "password_env": "LP_PASSWORD"}
TICKET = {"books": ["single_ticket"]}
SNAPSHOT = {"updates": "snapshot"}


@pytest.fixture(autouse=True)
def _password(monkeypatch):
    monkeypatch.setenv("LP_PASSWORD", "s3cret")


def warned_keys(settings):
    feed = read_feed(feed_table("127.0.0.1:1") | LOGIN | settings)
    check_runnable(feed)
    return [line.removeprefix('feed "lp".').partition(":")[0] for line in feed_warnings([feed])]


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"sizes": ["500k"]}, "sizes"),
        (TICKET | {"sizes": ["1m", "101m"]}, "sizes"),
        ({"instrument_fields": {"271": 500_000}}, "instrument_fields"),
        (SNAPSHOT | {"sizes": ["5m"], "depth": 3}, "depth"),
        (SNAPSHOT | {"instrument_fields": {"271": 5_000_000}, "depth": 3}, "depth"),
        ({"depth": 1}, "depth"),
        (TICKET | {"single_ticket_updates": "incremental"}, "single_ticket_updates"),
        ({"request_fields": {"266": "Y"}}, "updates"),
        (SNAPSHOT | TICKET | {"request_fields": {"266": "Y"}}, "request_fields"),
        ({"request_fields": {"266": "yes"}}, "request_fields"),
        ({"request_fields": {"12003": 1001}}, "request_fields"),
        ({"request_fields": {"269": 2}}, "request_fields"),
        ({"book_request_fields": {"sweepable": {"1021": 1104}}}, "book_request_fields"),
        ({"book_instrument_fields": {"sweepable": {"1300": "DF"}}}, "book_instrument_fields"),
        ({"unset": ["book_request_fields"]}, "book_request_fields"),
        ({"instrument_fields": {"167": "FOR"}}, "instrument_fields"),
        ({"security_type": "FOR"}, "security_type"),
        ({"request": "quote"}, "request"),
        ({"entry_types": False}, "entry_types"),
        ({"symbols_per_request": 2}, "symbols_per_request"),
        ({"symbol_separator": ""}, "symbol_separator"),
        ({"symbol_tag": 48}, "symbol_tag"),
        ({"symbol_map": {"EUR/USD": "EURUSD"}}, "symbol_map"),
        ({"tenor_tag": 6215}, "tenor_tag"),
    ],
)
def test_a_request_that_the_venue_forbids_is_refused_by_its_key(settings, key):
    with pytest.raises(SettingError, match=f'^{key}: venue "ebs-direct" needs '):
        warned_keys(settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"books": ["sweepable", "single_ticket"], "sizes": ["1m"]},
        {"sizes": ["100m"], "request_fields": {"12003": 1000, "266": "N"}},
        {"symbols": ["XAU/USD"], "sizes": [300]},
        TICKET | {"sizes": ["5m"], "depth": 3},
        SNAPSHOT | {"depth": 3, "request_fields": {"266": "Y"}},
        SNAPSHOT
        | {"books": ["sweepable", "single_ticket"]}
        | {"book_request_fields": {"sweepable": {"266": "Y"}}},
    ],
)
def test_a_request_that_the_venue_allows_passes_with_no_warning(settings):
    assert warned_keys(settings) == []


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        (TICKET | {"sizes": ["1m", "5m"]}, "sizes"),
        ({"sizes": ["1m", "5m"]}, "sizes"),
        ({"tenors": ["SP", "1M"]}, "tenors"),
        ({"symbols": ["EUR/USD@1M"]}, "symbols"),
        ({"resolve_symbols": True}, "resolve_symbols"),
        ({"await_session_open": True}, "await_session_open"),
    ],
)
def test_cumulative_sizes_and_what_only_another_fxagg_serves_are_warned_of(settings, key):
    assert warned_keys(settings) == [key]
