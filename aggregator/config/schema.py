"""The config file as a JSON Schema for editors, made from the structs that read it.

It accepts whatever fxagg accepts. It cannot see a rule that spans keys, or a file or secret that is
missing, so `fxagg check` has the last word. It keeps to draft 7, which the TOML editors know.
"""

from decimal import Decimal
from typing import Any

import msgspec
from msgspec import inspect

from aggregator.config.config import Config
from book.guards.limits import DEFAULT_THRESHOLDS, GuardSettings, Thresholds
from feeds.runtime.reading import Name, Size
from feeds.settings.feed import OWN_KEYS, PART_OF_KEY, RULED_KEYS, FeedSettings
from feeds.settings.pairs import PairSettings
from feeds.settings.presets import DESCRIPTIONS, built_in_presets
from feeds.settings.request_values import TAG_NUMBER
from feeds.settings.rules import Rule

Schema = dict[str, Any]

_TABLE_OF_FIELD = {"clients": "client", "crosses": "cross", "shared_views": "shared_view"}
_SIZE = {
    "description": 'A size, such as 1000000 or "1m".',
    "type": ["number", "string"],
    "exclusiveMinimum": 0,
    "pattern": r"^\s*[0-9.+]",
}
# These rules are in the structs' `__post_init__`, where no type shows them.
_WHOLE_SESSION_KEYS = ("probe_after_ms", "max_behind_ms")
_FURTHER_LIMITS: dict[str, Schema] = {
    "books": {"minItems": 1},
    "tenors": {"minItems": 1},
    "max_spread_bps": {"minimum": 0, "maximum": 20_000},
    "max_deviation_bps": {"minimum": 0, "maximum": 20_000},
}


def config_schema() -> Schema:
    keys = _feed_keys()
    tables = {
        _TABLE_OF_FIELD.get(field.name, field.name): _of_type(field.type)
        for field in _fields(Config)
        if field.name not in ("feeds", "presets", "guards")
    }
    tables["pool"] = tables.pop("pools") | {"propertyNames": _of_type(inspect.type_info(Name))}
    tables["guards"] = _guards()
    tables["feed"] = _list(_table(keys, required=["name"]))
    tables["preset"] = _by_name(_preset(keys))
    built_in = {"properties": {"venue": {"enum": list(built_in_presets())}}}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "fxagg config",
        **_table(tables),
        # Only a file with presets of its own can name a venue that is not built in.
        "if": {"required": ["preset"]},
        "else": {"properties": {"feed": {"items": built_in}}},
        "definitions": {"rules": _rules()},
    }


def _feed_keys() -> dict[str, Schema]:
    """A feed's table is flat: the keys of all its parts stand side by side."""
    keys = {key: _keys(FeedSettings)[key] for key in OWN_KEYS}
    for part in _fields(FeedSettings):
        if part.name in PART_OF_KEY.values():
            keys |= _of_type(part.type)["properties"]
    venues = [{"enum": list(built_in_presets())}, {"type": "string"}]
    about_venue = "A preset, built in or your own. It replaces the defaults of the keys it sets."
    about_unset = "Keys of the preset to take out."
    return keys | {
        "venue": keys["venue"] | {"description": about_venue, "anyOf": venues},
        "requires": {"$ref": "#/definitions/rules"},
        "unset": {"description": about_unset, **_list({"type": "string"})},
        "pair": _by_name(_table(_keys(PairSettings) | _pair_thresholds())),
    }


def _preset(feed_keys: dict[str, Schema]) -> Schema:
    case = _without(feed_keys, "unset") | {"if": {"$ref": "#/definitions/rules"}}
    notes = {key: {"description": "A note, which `fxagg venues` shows."} for key in DESCRIPTIONS}
    when = _list(_table(case, required=["if"]))
    return _table(_without(feed_keys, "name") | notes | {"when": when})


def _rules() -> Schema:
    rule = _table(_keys(Rule))
    names = {"anyOf": [{"enum": RULED_KEYS}, {"pattern": f"^{TAG_NUMBER.pattern}$"}]}
    return _by_name(rule) | {"propertyNames": names}


def _guards() -> Schema:
    """Only here does a threshold have a default. Elsewhere it falls back on a wider table."""
    keys = _keys(GuardSettings)
    for key, value in msgspec.structs.asdict(DEFAULT_THRESHOLDS).items():
        keys[key] |= _default(value)
    return _table(keys | {"pair": _by_name(_table(_pair_thresholds()))})


def _pair_thresholds() -> dict[str, Schema]:
    return _without(_keys(Thresholds), *_WHOLE_SESSION_KEYS)


def _fields(kind: type[msgspec.Struct]) -> tuple[inspect.Field, ...]:
    info = inspect.type_info(kind)
    assert isinstance(info, inspect.StructType)
    return info.fields


def _keys(kind: type[msgspec.Struct]) -> dict[str, Schema]:
    return {
        field.encode_name: _of_type(field.type)
        | _FURTHER_LIMITS.get(field.name, {})
        | _default(field.default)
        for field in _fields(kind)
    }


def _default(value: object) -> Schema:
    """TOML has no null, and a size of 0 cannot be written: both stand for a key left out."""
    if value in (None, msgspec.NODEFAULT) or isinstance(value, Size | msgspec.Struct):
        return {}
    if isinstance(value, Decimal):
        return {"default": float(value)}
    return {"default": list(value) if isinstance(value, tuple) else value}


def _of_type(info: inspect.Type) -> Schema:
    """msgspec's own generator describes JSON, with its nulls, and patterns only Python reads."""
    match info:
        case inspect.BoolType():
            return {"type": "boolean"}
        case inspect.IntType(ge=least, le=most, gt=None, lt=None):
            bounds = {"minimum": least, "maximum": most}
            return {"type": "integer"} | {k: v for k, v in bounds.items() if v is not None}
        case inspect.StrType(pattern=pattern):
            return {"type": "string"} | (
                {"pattern": pattern.replace(r"\Z", "$")} if pattern else {}
            )
        case inspect.DecimalType():
            return {"type": ["number", "string"], "pattern": r"^[\s0-9_.eE+-]+$"}
        case inspect.CustomType(cls=cls) if cls is Size:
            return dict(_SIZE)
        case inspect.LiteralType(values=values):
            return {"enum": list(values)}
        case inspect.UnionType(types=types):
            members = [_of_type(each) for each in types if not isinstance(each, inspect.NoneType)]
            return {"anyOf": members} if len(members) > 1 else members[0]
        case inspect.CollectionType(item_type=item):
            return _list(_of_type(item))
        case inspect.TupleType(item_types=items) if all(each == items[0] for each in items):
            return _list(_of_type(items[0])) | {"minItems": len(items), "maxItems": len(items)}
        case inspect.DictType(key_type=key, value_type=value):
            return _by_name(_of_type(value)) | _key_names(key)
        case inspect.StructType(cls=cls, fields=fields):
            return _table(_keys(cls), [field.encode_name for field in fields if field.required])
    raise NotImplementedError(f"a setting of {info} has no schema yet")


def _key_names(key: inspect.Type) -> Schema:
    if isinstance(key, inspect.IntType):  # a FIX tag
        return {"propertyNames": {"pattern": "^[1-9][0-9]{0,8}$"}}
    return {} if key == inspect.StrType() else {"propertyNames": _of_type(key)}


def _table(keys: dict[str, Schema], required: list[str] | None = None) -> Schema:
    table = {"type": "object", "properties": keys, "additionalProperties": False}
    return table | ({"required": required} if required else {})


def _by_name(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _without(keys: dict[str, Schema], *names: str) -> dict[str, Schema]:
    return {key: schema for key, schema in keys.items() if key not in names}
