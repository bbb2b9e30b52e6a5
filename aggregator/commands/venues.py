"""List the venue presets, or show one's settings as a config would hold them."""

import argparse
import json
import re
from collections.abc import Mapping
from decimal import Decimal

from aggregator.cli import CommandError
from aggregator.config import ConfigError, load_config
from aggregator.onboarding.columns import columns
from feeds.settings.presets import DESCRIPTIONS, Table, built_in_presets, preset_table
from feeds.settings.reading import SettingError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="a preset to show")
    parser.add_argument("--config", metavar="FILE", help="take in this config's own presets")


def run(arguments: argparse.Namespace) -> int:
    try:
        own = load_config(arguments.config, runnable=False).presets if arguments.config else {}
        presets = built_in_presets() | own
        if arguments.name is None:
            rows = [(name, str(preset.get("about", ""))) for name, preset in presets.items()]
            print(columns(("PRESET", "WHAT IT IS"), rows))
        else:
            settings = preset_table(arguments.name, own)
            _show(arguments.name, presets[arguments.name], settings)
    except ConfigError as error:
        raise CommandError(str(error)) from None
    except SettingError as error:
        raise CommandError(error.problem) from None
    return 0


def _show(name: str, preset: Table, settings: Table) -> None:
    table = f"preset.{_key(name)}"
    print(f"[{table}]")
    plain = {key: value for key, value in settings.items() if key not in ("requires", "when")}
    _print_pairs({key: preset[key] for key in DESCRIPTIONS if key in preset} | plain)
    if "requires" in settings:
        print(f"\n[{table}.requires]")
        _print_pairs(settings["requires"])
    for case in settings["when"]:
        print(f"\n[[{table}.when]]")
        _print_pairs(case)


def _print_pairs(table: Table) -> None:
    for key, value in table.items():
        print(f"{_key(key)} = {_value(value)}")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_value(each)}' for key, each in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return (
        str(value)
        if isinstance(value, Decimal)
        else json.dumps(value, ensure_ascii=False, default=str)
    )
