"""Check a config file, with its secrets and certificates, and connect to nothing."""

import argparse

from aggregator.config.config import ConfigError, load_config
from aggregator.terminal.errors import CommandError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")


def run(arguments: argparse.Namespace) -> int:
    try:
        config = load_config(arguments.config)
    except ConfigError as error:
        raise CommandError(str(error)) from None
    instruments = {each for feed in config.feeds for each in feed.requests.instruments()}
    counts = f"feeds: {len(config.feeds)}, instruments: {len(instruments)}"
    print(f"{arguments.config} is good ({counts}, clients: {len(config.clients)})")
    return 0
