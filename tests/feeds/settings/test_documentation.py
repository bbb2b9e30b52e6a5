import re
import tomllib

import msgspec
import pytest

from aggregator.config.config import read_config
from feeds.settings.feed import OWN_KEYS, PART_OF_KEY, read_feed
from feeds.settings.presets import built_in_presets
from tests.support.needs import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text()


def table_rows(name):
    """Return the second cell of each row that starts with a name in backticks."""
    return dict(re.findall(r"^\| `([a-z_-]+)` \| ([^|]*) \|", page(name), re.MULTILINE))


def test_every_feed_key_is_documented_and_nothing_else():
    assert set(table_rows("feed-settings.md")) == {*PART_OF_KEY, *OWN_KEYS, "unset"}


def test_the_documented_defaults_are_the_real_ones():
    feed = read_feed({"name": "lp"})
    rows = table_rows("feed-settings.md").items()
    defaults = {key: text for key, text in rows if PART_OF_KEY.get(key, "guards") != "guards"}
    assert defaults
    for key, default in defaults.items():
        actual = msgspec.json.decode(msgspec.json.encode(feed.value(key)))
        if default.startswith("`"):
            assert tomllib.loads(f"value = {default.strip('`')}")["value"] == actual, key
        else:
            assert not actual, key


def test_every_preset_is_in_the_table_with_what_it_rests_on():
    documented = {name: text.lower() for name, text in table_rows("venues.md").items()}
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
    assert len(settings) > 10
    for setting in settings:
        assert read_feed({"name": "lp"} | tomllib.loads(setting)) != read_feed({"name": "lp"})
