"""One feed's settings: a flat table in the config, laid over a venue's preset."""

import tomllib
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any

import msgspec

from book.guards.limits import GuardSettings
from book.instrument import pair_name
from feeds.schedule import Schedule
from feeds.settings.dialect import Dialect
from feeds.settings.link import LinkSettings, host_and_port
from feeds.settings.reading import Name, SettingError, key_path, read_settings, suggestion
from feeds.settings.requests import RequestSettings
from feeds.settings.session import SessionSettings

Table = Mapping[str, Any]


class FeedSettings(msgspec.Struct, frozen=True, kw_only=True):
    name: Name
    venue: str = "generic"
    link: LinkSettings = LinkSettings()
    session: SessionSettings = SessionSettings()
    requests: RequestSettings = RequestSettings()
    dialect: Dialect = Dialect()
    guards: GuardSettings = GuardSettings()


_PARTS: dict[str, type[msgspec.Struct]] = {
    "link": LinkSettings,
    "session": SessionSettings,
    "requests": RequestSettings,
    "dialect": Dialect,
    "guards": GuardSettings,
}
PART_OF_KEY = {key: part for part, kind in _PARTS.items() for key in kind.__struct_fields__}


@cache
def built_in_presets() -> dict[str, Table]:
    text = files(__package__).joinpath("presets.toml").read_text(encoding="utf-8")
    return tomllib.loads(text, parse_float=Decimal)


def preset_table(venue: object, own: Mapping[str, Table], path: str = "") -> dict[str, Any]:
    """Return a preset's settings. One of the user's own may build on another through `venue`."""
    presets = {**built_in_presets(), **own}
    if not isinstance(venue, str) or venue not in presets:
        problem = f'there is no preset "{venue}"; {suggestion(str(venue), presets)}'
        raise SettingError(key_path(path, "venue"), problem)
    table = {key: value for key, value in presets[venue].items() if key != "about"}
    if "venue" not in table:
        return table
    others = {name: preset for name, preset in own.items() if name != venue}
    return _overlay(preset_table(table.pop("venue"), others, f'preset."{venue}"'), table)


def read_feed(
    table: Table, presets: Mapping[str, Table] | None = None, path: str = ""
) -> FeedSettings:
    """Read a `[[feed]]` table. `check_runnable` says whether it has all that a session needs."""
    venue = table.get("venue", "generic")
    parts: dict[str, dict[str, Any]] = {part: {} for part in _PARTS}
    for key, value in _overlay(preset_table(venue, presets or {}, path), table).items():
        if key in PART_OF_KEY:
            parts[PART_OF_KEY[key]][key] = value
        elif key not in ("name", "venue"):
            fix = suggestion(key, [*PART_OF_KEY, "name", "venue"])
            raise SettingError(key_path(path, key), f"unknown key; {fix}")
    named = {key: table[key] for key in ("name", "venue") if key in table}
    return msgspec.structs.replace(
        read_settings(named, FeedSettings, path),
        **{part: read_settings(parts[part], kind, path) for part, kind in _PARTS.items()},
    )


def check_runnable(feed: FeedSettings, path: str = "") -> None:
    """Raise SettingError unless the feed could connect and subscribe. Reads its secrets."""
    link, requests = feed.link, feed.requests
    required = {
        "connect": (link.connect, '["host:port"]'),
        "sender_comp_id": (feed.session.sender_comp_id, '"YOUR_ID"'),
        "target_comp_id": (feed.session.target_comp_id, '"THEIR_ID"'),
        "symbols": (requests.symbols, '["EUR/USD"]'),
    }
    try:
        for key, (value, example) in required.items():
            if not value:
                raise SettingError(key, f"missing; add {key} = {example}")
        for address in link.connect:
            try:
                host_and_port(address)
            except ValueError as error:
                raise SettingError("connect", str(error)) from None
        for instrument in requests.instruments():
            if not pair_name(instrument.symbol) and instrument.symbol not in requests.symbol_map:
                fix = "write it like EUR/USD, or give its venue name in symbol_map"
                raise SettingError("symbols", f'"{instrument.symbol}" is not a pair; {fix}')
        Schedule.parse(link.schedule, link.timezone)
        link.password()
        link.tls_context()
    except SettingError as error:
        raise SettingError(key_path(path, error.key), error.problem) from None


def _overlay(base: Table, top: Table) -> dict[str, Any]:
    """Lay one table over another. Tables merge, so a feed can add to its preset's."""
    merged = dict(base)
    for key, value in top.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _overlay(base[key], value) if both_tables else value
    return merged
