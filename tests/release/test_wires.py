"""The release's messages, metrics and config keys stay. A message may gain fields."""

import json
from pathlib import Path

import pytest

from aggregator.config.config import read_config
from feeds.runtime.reading import SettingError
from tests.release.transcript import PARTS, WIRES

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "transcript.json").read_text())
CONFIG_KEYS = (HERE / "config-keys.txt").read_text().splitlines()


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("FEED_SECRET", "secret")


def as_released(now, then):
    """Leave out the keys that have been added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: as_released(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [as_released(*pair) for pair in zip(now, then, strict=True)]
    return now


@pytest.mark.parametrize("wire", [*WIRES, "fix"])
async def test_a_subscriber_is_told_what_the_release_told_it(wire):
    assert as_released(await PARTS[wire](), RELEASED[wire]) == RELEASED[wire]


async def test_the_http_answers_and_the_metrics_keep_their_names():
    now, then = (
        {name: value for line in lines for name, value in line.items()}
        for lines in (await PARTS["operations"](), RELEASED["operations"])
    )
    # This one gained a label, and still has one series for each daemon.
    then["fxagg_build_info"] = then["fxagg_build_info"] | {"labels": "commit version"}
    assert as_released(now, then) == then


def complaint(line):
    """Give a key like `feed[].depth` its choice, or else a value that nothing takes."""
    path, _, choice = line.partition(" = ")
    value = json.loads(choice) if choice else object()
    for key in reversed(path.split(".")):
        name = key.removesuffix("[]")
        value = {name: [value] if name != key else value}
        if name == "feed":
            value["feed"][0].setdefault("name", "lp")
    try:
        read_config(value)
    except SettingError as error:
        return error.problem
    return ""


def is_unknown(line):
    return any(words in complaint(line) for words in ("unknown", "not a choice", "no preset"))


def test_every_released_config_key_and_choice_is_still_known():
    assert [line for line in CONFIG_KEYS if is_unknown(line)] == []


@pytest.mark.parametrize(
    "line",
    ["tables", "feed[].deep", "cluster.view[].deep", 'log.level = "loud"', 'feed[].venue = "x"'],
)
def test_a_lost_config_key_would_be_noticed(line):
    assert is_unknown(line)
