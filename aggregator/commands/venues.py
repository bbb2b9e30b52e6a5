"""List the venue presets, or show one's settings as a config would hold them."""

import argparse

from aggregator.config.config import ConfigError, load_config
from aggregator.terminal.columns import columns
from aggregator.terminal.errors import CommandError
from feeds.runtime.reading import SettingError
from feeds.runtime.toml import inline, toml_text
from feeds.settings.presets import DESCRIPTIONS, TomlTable, built_in_presets, preset_table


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


def _show(name: str, preset: TomlTable, settings: TomlTable) -> None:
    plain = {key: value for key, value in settings.items() if key not in ("requires", "when")}
    table = inline({key: preset[key] for key in DESCRIPTIONS if key in preset} | plain)
    if "requires" in settings:
        table["requires"] = inline(settings["requires"])
    if settings["when"]:
        table["when"] = list(map(inline, settings["when"]))
    print(toml_text({"preset": {name: table}}), end="")
