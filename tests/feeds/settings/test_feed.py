import pytest

from feeds.runtime.reading import SettingError
from feeds.settings.feed import check_preset, check_runnable, read_feed
from feeds.settings.presets import built_in_presets

BASE = {
    "name": "lp",
    "connect": ["127.0.0.1:1"],
    "sender_comp_id": "ME",
    "target_comp_id": "LP",
    "symbols": ["EUR/USD"],
}
LOGIN = {"username": "desk", "password_env": "LP_PASSWORD"}


@pytest.fixture(autouse=True)
def _password(monkeypatch):
    monkeypatch.setenv("LP_PASSWORD", "s3cret")


def complaint(settings, presets=None):
    try:
        check_runnable(read_feed(BASE | settings, presets))
    except SettingError as error:
        return str(error)
    return None


@pytest.mark.parametrize("name", built_in_presets())
def test_a_built_in_preset_is_valid_and_says_what_it_rests_on(name):
    check_preset(name, {})
    assert built_in_presets()[name]["rests_on"]


@pytest.mark.parametrize(
    ("venue", "settings", "key", "fix"),
    [
        ("ebs-direct", {"password_env": "LP_PASSWORD"}, "username", 'add username = "..."'),
        ("ebs-direct", {"username": "desk"}, "password", "add password_env or password_file"),
        ("ebs-direct", LOGIN | {"heartbeat_s": 0}, "heartbeat_s", "set heartbeat_s = 1"),
        (
            "ebs-direct",
            LOGIN | {"reset_on_logon": False},
            "reset_on_logon",
            "reset_on_logon = true",
        ),
        ("ebs-direct", LOGIN | {"depth": 5}, "depth", "set depth = 0"),
        ("currenex", {}, "password", "add password_env or password_file"),
        ("lmax", {}, "size_multiplier", 'add size_multiplier = { "EUR/USD" = ... }'),
        ("lmax", {"symbols": ["gbpusd"]}, "symbol_map", 'add symbol_map = { "GBP/USD" = ... }'),
        ("ctrader", {"depth": 5}, "depth", "set depth = 0"),
        ("fxcm", LOGIN, "target_sub_id", 'add target_sub_id = "..."'),
        ("oanda", LOGIN | {"heartbeat_s": 29}, "heartbeat_s", "set heartbeat_s = 30"),
        ("oanda", LOGIN | {"depth": 0}, "depth", "set depth = 1"),
        ("lseg-sola", {"heartbeat_s": 10}, "heartbeat_s", "set heartbeat_s = 30"),
        ("lseg-sola", {"username": "desk"}, "username", "remove it"),
        ("generic", {"credentials": "user_request"}, "username", 'add username = "..."'),
        ("generic", {"request_fields": {"264": 5}}, "request_fields", "set depth"),
        ("generic", {"logon_fields": {"554": "x"}}, "logon_fields", "out of the config"),
        ("generic", {"symbols": ["GOLD"]}, "symbols", "in symbol_map"),
    ],
)
def test_what_a_venue_would_refuse_is_refused_first_with_the_fix(venue, settings, key, fix):
    problem = complaint({"venue": venue} | settings)
    assert problem.startswith(f"{key}: ")
    assert problem.endswith(fix)


@pytest.mark.parametrize(
    "settings",
    [
        LOGIN | {"venue": "ebs-direct", "depth": 5, "updates": "snapshot"},
        LOGIN | {"venue": "ebs-direct", "depth": 5, "books": ["single_ticket"]},
        {"venue": "ebs-direct", "depth": 5, "unset": ["requires"]},
        {"venue": "lmax", "size_multiplier": {"eur-usd": "10k"}, "tenors": ["SP", "1M"]},
        {"venue": "lseg-sola", "heartbeat_s": 0},
        {"symbols": ["GOLD"], "symbol_map": {"GOLD": 7}},
        {"symbols": ["GOLD"], "resolve_symbols": True},
    ],
)
def test_what_a_venue_allows_is_runnable(settings):
    assert complaint(settings) is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"entry_kye": "id"}, 'entry_kye: unknown key; did you mean "entry_key"?'),
        ({"entry_key": "refid"}, 'did you mean "ref_id"?'),
        ({"venue": "EBS_Direct"}, 'did you mean "ebs-direct"?'),
        ({"venue": ["oanda"]}, "there is no preset"),
        ({"password": "s3cret"}, 'did you mean "password_env"?'),
        ({"venue": "integral", "unset": ["shedule"]}, 'did you mean "schedule"?'),
        ({"unset": "schedule"}, "unset: expected a list"),
        ({"when": []}, "only for presets"),
        ({"requires": {"usernam": {"set": True}}}, 'did you mean "username"?'),
        ({"symbol_map": {"EUR/USD": 1, "GBP/USD": "1"}}, "both EUR/USD and GBP/USD"),
        ({"size_multiplier": {"EUR/USD": 0}}, "size_multiplier"),
        ({"request_fields": {"58": "a\x01b"}}, "no control characters"),
        ({"tenors": ["1 month"]}, "is not a tenor"),
    ],
)
def test_a_mistake_is_named(settings, words):
    assert words in complaint(settings)


def test_a_feed_wins_over_its_preset_and_adds_to_its_tables():
    own = {"symbol_map": {"GBP/USD": 4002}, "updates": "incremental"}
    requests = read_feed(BASE | {"venue": "lmax"} | own).requests
    assert (requests.symbol_map, requests.updates) == (
        {"EUR/USD": 4001, "GBP/USD": 4002},
        "incremental",
    )


def test_a_feed_wins_over_a_presets_special_case():
    table = BASE | {"venue": "oanda", "fix_version": "4.2"}
    assert read_feed(table).link.credentials == "raw_data"
    assert read_feed(table | {"credentials": "logon"}).link.credentials == "logon"


def test_a_users_preset_builds_on_another_with_its_rules_and_cases():
    presets = {
        "oanda": {"venue": "oanda", "heartbeat_s": 60},
        "mine": {"venue": "oanda", "fix_version": "4.2", "requires": {"tls": {"set": True}}},
    }
    feed = read_feed(BASE | {"venue": "mine"}, presets)
    assert (feed.session.heartbeat_s, feed.link.credentials) == (60, "raw_data")
    assert complaint({"venue": "mine"}, presets).startswith("password: ")
    assert complaint({"venue": "mine", "tls": False} | LOGIN, presets).endswith("set tls = true")


@pytest.mark.parametrize(
    ("presets", "start"),
    [
        ({"a": {"dept": 1}}, 'preset."a".dept: unknown key; did you mean "depth"?'),
        ({"a": {"venue": "b"}, "b": {"venue": "a"}}, 'preset."b".venue: there is no preset "a"'),
        ({"a": {"when": [{"depth": 1}]}}, 'preset."a".when.if: missing'),
        ({"a": {"when": {"depth": 1}}}, 'preset."a".when: expected a list'),
        ({"a": {"when": [{"if": {"dept": {}}}]}}, 'preset."a".when.if.dept: unknown key'),
        ({"a": {"when": [{"if": {}, "depth": "x"}]}}, 'preset."a".when.depth: expected a whole'),
        ({"a": 3}, 'preset."a": expected a table'),
    ],
)
def test_a_mistake_in_a_users_preset_is_laid_at_the_preset(presets, start):
    assert complaint({"venue": "a"}, presets).startswith(start)
