"""Venue presets, built in or the user's own, and how a feed's table is laid over one."""

import tomllib
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any

from feeds.runtime.reading import SettingError, key_path, read_settings, suggestion
from feeds.settings.pairs import respelled

TomlTable = Mapping[str, Any]

DESCRIPTIONS = ("about", "rests_on")


@cache
def built_in_presets() -> dict[str, TomlTable]:
    text = files(__package__).joinpath("presets.toml").read_text(encoding="utf-8")
    return tomllib.loads(text, parse_float=Decimal)


def preset_path(venue: str) -> str:
    return f'preset."{venue}"'


def preset_table(venue: object, own: Mapping[str, TomlTable], path: str = "") -> dict[str, Any]:
    """Return a preset's settings. One of the user's own may build on another through `venue`."""
    presets = {**built_in_presets(), **own}
    if not isinstance(venue, str) or venue not in presets:
        problem = f'there is no preset "{venue}"; {suggestion(str(venue), presets)}'
        raise SettingError(key_path(path, "venue"), problem)
    if not isinstance(presets[venue], Mapping):
        raise SettingError(preset_path(venue), f"expected a table; write [preset.{venue}]")
    table = {key: value for key, value in presets[venue].items() if key not in DESCRIPTIONS}
    others = {name: preset for name, preset in own.items() if name != venue}
    base = preset_table(table.pop("venue"), others, preset_path(venue)) if "venue" in table else {}
    cases = read_settings(
        table.pop("when", []), list[dict[str, Any]], key_path(preset_path(venue), "when")
    )
    merged = lay_over(base, table, preset_path(venue))
    return merged | {"when": [*merged.get("when", []), *cases]}


def lay_over(preset: TomlTable, table: TomlTable, path: str) -> dict[str, Any]:
    """Lay a table over a preset, less what the table's `unset` takes out of that."""
    unset = read_settings(table.get("unset", []), list[str], key_path(path, "unset"))
    cases = preset.get("when", [])
    known = {*preset, *(key for case in cases for key in case)} - {"if", "when"}
    for key in unset:
        if key not in known:
            problem = f'the preset does not set "{key}"'
            fix = suggestion(key, known) if known else "remove it"
            raise SettingError(key_path(path, "unset"), f"{problem}; {fix}")

    def kept(settings: TomlTable) -> dict[str, Any]:
        return {key: value for key, value in settings.items() if key not in unset}

    base = kept(preset) | {"when": [kept(case) for case in cases]}
    return overlay(base, {key: value for key, value in table.items() if key != "unset"})


def overlay(base: TomlTable, top: TomlTable) -> dict[str, Any]:
    """Lay one table over another. Tables merge, so a feed can add to its preset's."""
    if isinstance(base.get("pair"), Mapping) and isinstance(top.get("pair"), Mapping):
        base = {**base, "pair": respelled(base["pair"], like=top["pair"])}
    return _merged(base, top)


def _merged(base: TomlTable, top: TomlTable) -> dict[str, Any]:
    merged = dict(base)
    for key, value in top.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged
