"""`fxagg schema config`, against what fxagg itself makes of a config."""

import json
import re
import tomllib
from decimal import Decimal

import pytest
from jsonschema import Draft7Validator

from aggregator.cli import main
from aggregator.config import config
from aggregator.config.schema import config_schema
from feeds.runtime.reading import SettingError
from feeds.settings.feed import OWN_KEYS, PART_OF_KEY
from feeds.settings.presets import built_in_presets
from tests.aggregator.config.test_examples import EXAMPLES, completed
from tests.support.needs import ROOT

SCHEMA = json.loads(json.dumps(config_schema()))
VALIDATOR = Draft7Validator(SCHEMA)
CLUSTER = {"node": "a", "servers": ["nats://127.0.0.1:4222"]}
# Each kind of table, as the least config that has it with some more keys.
PLACES = {
    "server": lambda keys: {"server": keys},
    "log": lambda keys: {"log": keys},
    "guards": lambda keys: {"guards": keys},
    "guards.pair.*": lambda keys: {"guards": {"pair": {"EUR/USD": keys}}},
    "journal": lambda keys: {"journal": {"directory": "j", "keep_mb": 0, "rotate_mb": 1} | keys},
    "cluster": lambda keys: {"cluster": CLUSTER | keys},
    "cluster.view.*": lambda keys: {"cluster": CLUSTER | {"view": [{"name": "v"} | keys]}},
    "pool.*": lambda keys: {"pool": {"p": keys}},
    "client.*": lambda keys: {"client": [{"name": "c"} | keys]},
    "cross.*": lambda keys: {"cross": [{"symbol": "EUR/JPY", "via": "USD"} | keys]},
    "shared_view.*": lambda keys: {"shared_view": [{"path": "p"} | keys]},
    "feed.*": lambda keys: {"feed": [{"name": "f"} | keys]},
    "feed.*.pair.*": lambda keys: {"feed": [{"name": "f", "pair": {"EUR/USD": keys}}]},
}
VALUES = [True, -1, 0, 2, 2**31, 0.5, "", "1m", "GBP", [], ["EUR/USD"], {}, {"55": "x"}]
# fxagg refuses some values of these for their meaning, which a schema cannot see.
REFUSED_FOR_MEANING = {
    ("journal", "keep_mb"),
    ("feed.*", "unset"),
    *(("cross.*", k) for k in ("symbol", "via", "tenors")),
}


def schema_at(place):
    schema = SCHEMA
    for step in place.split("."):
        named = schema.get("properties", {}).get(step)
        schema = named or schema.get("items") or schema["additionalProperties"]
    return schema


def fxagg_reads(table):
    try:
        return config.read_config(json.loads(json.dumps(table), parse_float=Decimal))
    except SettingError:
        return None


def problems(table):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(table)]


def test_the_command_prints_a_valid_schema_whose_patterns_an_editor_can_read(capsys):
    assert main(["schema", "config"]) == 0
    text = capsys.readouterr().out
    Draft7Validator.check_schema(json.loads(text))
    assert json.loads(text) == SCHEMA
    assert not re.search(r"\\\\[AZ]|\(\?P|null", text)


def test_it_has_every_table_and_every_key_of_a_feed():
    assert {*SCHEMA["properties"]} == {*config._TABLES, *config._LISTS}
    assert {*schema_at("feed.*")["properties"]} == {*PART_OF_KEY, *OWN_KEYS, "unset"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("deploy/**/*.toml")), ids=lambda path: path.name)
def test_it_accepts_a_shipped_config(path):
    assert problems(tomllib.loads(path.read_text())) == []


@pytest.mark.parametrize("example", EXAMPLES)
def test_it_accepts_an_example_from_the_manual(example):
    assert problems(tomllib.loads(completed(example))) == []


def test_it_accepts_every_built_in_preset_by_name_and_as_a_users_own():
    assert problems({"feed": [{"name": "f", "venue": name} for name in built_in_presets()]}) == []
    own = tomllib.loads((ROOT / "feeds/settings/presets.toml").read_text())
    own["mine"] = {"venue": "ebs-direct", "unset": ["security_type"]}
    table = {"preset": own, "feed": [{"name": "f", "venue": "mine"}]}
    assert fxagg_reads(table)
    assert problems(table) == []


@pytest.mark.parametrize("place", PLACES)
def test_it_agrees_with_fxagg_on_every_key_at_its_limits_and_with_wrong_types(place):
    keys = schema_at(place)["properties"]
    # Keys of the table around it too, since some may not go in a pair's.
    around = schema_at(place.partition(".pair")[0])["properties"]
    disagreements = []
    for key in {*keys, *around, "no_such_key"}:
        schema = keys.get(key, {})
        limits = [
            schema[end] + step
            for end in ("minimum", "maximum")
            if end in schema
            for step in (-1, 0, 1)
        ]
        for value in [*VALUES, *limits, *schema.get("enum", ())] if schema else [2]:
            table = PLACES[place]({key: value})
            reads, accepts = bool(fxagg_reads(table)), VALIDATOR.is_valid(table)
            excused = accepts and (place, key) in REFUSED_FOR_MEANING
            if reads != accepts and not excused:
                disagreements.append((key, value, reads))
    assert disagreements == []


@pytest.mark.parametrize("place", PLACES)
def test_writing_out_a_default_changes_nothing(place):
    def meaning(keys):
        read = fxagg_reads(PLACES[place](keys))
        return read.guard_policy().limits("f") if place == "guards" else read

    for key, schema in schema_at(place)["properties"].items():
        if "default" in schema and key not in PLACES["journal"]({})["journal"]:
            assert meaning({key: schema["default"]}) == meaning({}), key


def test_a_key_shows_its_default_its_range_and_its_choices():
    feed = schema_at("feed.*")["properties"]
    assert feed["heartbeat_s"] == {"type": "integer", "minimum": 0, "maximum": 86400, "default": 30}
    assert feed["updates"] == {"enum": ["incremental", "snapshot"], "default": "incremental"}
    assert schema_at("guards.frozen_after_ms")["default"] == 5000
    assert "default" not in feed["frozen_after_ms"]


@pytest.mark.parametrize(
    "text",
    [
        "[sever]",
        "[feed]\nname = 'f'",
        "[[server]]",
        "[[feed]]\nvenue = 'generic'",
        "[[feed]]\nname = 'my feed'",
        "[[feed]]\nname = 'f'\nvenue = 'ebs_direct'",
        "[[feed]]\nname = 'f'\nfix_version = 4.4",
        "[[feed]]\nname = 'f'\npassword = 'secret'",
        "[[feed]]\nname = 'f'\nsizes = ['large']",
        "[[feed]]\nname = 'f'\nlogon_fields = { Account = 'x' }",
        "[[feed]]\nname = 'f'\nbook_request_fields.full = { 1 = 'x' }",
        "[[feed]]\nname = 'f'\n[feed.link]\ntls = true",
        "[[feed]]\nname = 'f'\n[[feed.when]]\nif = {}",
        "[[feed]]\nname = 'f'\nrequires.dept = { set = true }",
        "[[feed]]\nname = 'f'\nrequires.tag_55 = { between = [1] }",
        "[preset.p]\nname = 'f'",
        "[preset.p]\nheartbeat = 30",
        "[[preset.p.when]]\ndepth = 1",
        "[[preset.p.when]]\nif.depth = { oneof = [1] }",
        "[pool]\nlps = ['a']",
        "[pool.'a b']",
        "[journal]\nkeep_days = 1",
    ],
)
def test_it_flags_a_mistake_that_fxagg_refuses(text):
    assert not fxagg_reads(tomllib.loads(text))
    assert problems(tomllib.loads(text))
