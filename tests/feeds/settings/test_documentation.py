import re
import tomllib

import msgspec
import pytest

from aggregator.config.config import read_config
from book.guards.limits import GuardPolicy
from feeds.settings.feed import OWN_KEYS, PART_OF_KEY, read_feed
from feeds.settings.presets import built_in_presets
from tests.support.needs import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text()


def table_rows(text):
    """Return the second cell of each row that starts with names in backticks, by each name."""
    rows = re.findall(r"^\| ((?:`[a-z_-]+`(?:, )?)+) \| ([^|]*) \|", text, re.MULTILINE)
    return {name.strip("`"): cell for names, cell in rows for name in names.split(", ")}


def thresholds():
    """Return the documented default of each guard threshold."""
    rows = table_rows(page("guards.md")).items()
    return {key: text for key, text in rows if text.startswith("`")}


def toml_value(text):
    return tomllib.loads(f"value = {text.strip('`')}")["value"]


def test_every_feed_key_is_documented_and_nothing_else():
    documented = [*table_rows(page("feed-settings.md")), *thresholds()]
    assert sorted(documented) == sorted({*PART_OF_KEY, *OWN_KEYS, "unset"})


def test_the_documented_defaults_are_the_real_ones():
    feed = read_feed({"name": "lp"})
    rows = table_rows(page("feed-settings.md")).items()
    defaults = {key: text for key, text in rows if PART_OF_KEY.get(key, "guards") != "guards"}
    assert defaults
    for key, default in defaults.items():
        actual = msgspec.json.decode(msgspec.json.encode(feed.value(key)))
        if default.startswith("`"):
            assert toml_value(default) == actual, key
        else:
            assert not actual, key


def test_writing_out_the_documented_thresholds_changes_no_limit():
    table = {key: toml_value(text) for key, text in thresholds().items()}
    assert table
    guards = read_feed({"name": "lp"} | table).guards
    assert GuardPolicy(guards).limits("lp") == GuardPolicy().limits("lp")


def test_every_preset_is_in_the_table_with_what_it_rests_on():
    opening = page("venues.md").partition("\n## ")[0]
    documented = {name: text.lower() for name, text in table_rows(opening).items()}
    assert documented
    assert documented == {
        name: each["rests_on"].lower() for name, each in built_in_presets().items()
    }


@pytest.mark.parametrize("name", ["venues.md", "adding-an-lp.md"])
def test_the_examples_are_valid(name):
    examples = re.findall(r"```toml\n(.*?)```", page(name), re.DOTALL)
    configs = [read_config(tomllib.loads(example)) for example in examples]
    assert configs
    assert all(config.feeds or config.presets for config in configs)


def test_the_settings_for_venues_with_no_preset_are_valid():
    section = page("venues.md").partition("## Venues with no preset")[2].partition("\n## ")[0]
    settings = re.findall(r"`(\w+ = [^`]+)`", section)
    assert len(settings) == section.count("=") > 0
    for setting in settings:
        assert read_feed({"name": "lp"} | tomllib.loads(setting)) != read_feed({"name": "lp"})
