import pytest

from feeds.settings.feed import check_runnable, read_feed
from feeds.settings.warnings import feed_warnings
from tests.support.daemon import feed_table

BOTH = {"books": ["sweepable", "single_ticket"]}
TOLD_APART = BOTH | {"book_request_fields": {"single_ticket": {"1021": "1104"}}}


def warnings(*tables):
    feeds = [
        read_feed(feed_table("lp.example:1", name) | table)
        for name, table in zip("ab", tables, strict=False)
    ]
    for feed in feeds:
        check_runnable(feed)
    return feed_warnings(feeds)


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        ({"sizes": ["1m", "5m"]}, ["sizes", "books"]),
        ({"sizes": ["1m", "5m"], "request": "quote"}, ["sizes", "books"]),
        ({"sizes": ["1m", "5m"]} | TOLD_APART, ["sizes", "books"]),
        ({"entry_key": "position", "depth": 5}, ["trim_depth", "entry_key", "depth = 5"]),
        ({"depth": 5, "trim_depth": 10}, ["trim_depth", "depth = 5"]),
        ({"subscribe_lps": ["A,B"], "lp_names": {"A": "n"}}, ["lp_names", 'add "A,B" = "n,B"']),
        ({"subscribe_lps": ["A", "ALL"]}, ["subscribe_lps", '"A" and "ALL"']),
        ({"subscribe_lps": ["A,B", "C", "B"]}, ["subscribe_lps", '"A,B" and "B"']),
        (BOTH, ["books", "book_request_fields"]),
    ],
)
def test_what_would_double_liquidity_or_keep_dead_rows_is_warned_of_by_key(settings, keys):
    [line] = warnings(settings)
    assert line.startswith(f'feed "a".{keys[0]}: ')
    assert [key for key in keys if key in line] == keys


@pytest.mark.parametrize(
    "settings",
    [
        {"sizes": ["1m", 1_000_000]},
        {"sizes": ["1m", "5m"], "books": ["single_ticket"], "request": "quote"},
        {"entry_key": "position"},
        {"entry_key": "position", "depth": 5, "trim_depth": 5},
        {"depth": 5},
        {"trim_depth": 5},
        {"subscribe_lps": ["ALL"]},
        {"subscribe_lps": ["A,B", "C", "C"]},
        TOLD_APART,
    ],
)
def test_sound_settings_get_no_warning(settings):
    assert warnings(settings) == []


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"symbols": ["USD/JPY"]}),
        ({}, {"connect": ["backup.example:1", "LP.example:1"]}),
        ({"connect": ["localhost:1"]}, {"connect": ["127.0.0.1:1"]}),
        ({}, {"schedule": "08:00-17:00"}),
        ({"schedule": "00:00-08:00"}, {"schedule": "08:00-17:00", "timezone": "Europe/London"}),
    ],
)
def test_two_feeds_that_would_compete_for_one_session_are_warned_of(one, other):
    [line] = warnings(one, other)
    assert line.startswith('feed "a" and feed "b" have the same sender_comp_id and target_comp_id')


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"sender_comp_id": "ME2"}),
        ({}, {"target_comp_id": "LP2"}),
        ({}, {"target_sub_id": "RATES"}),
        ({}, {"connect": ["lp.example:2"]}),
        ({"schedule": "00:00-08:00"}, {"schedule": "08:00-17:00"}),
    ],
)
def test_two_sessions_are_not_taken_for_one(one, other):
    assert warnings(one, other) == []
