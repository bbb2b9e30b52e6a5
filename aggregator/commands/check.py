"""Check a config file, with its secrets and certificates, and connect to nothing."""

import argparse
import sys

from aggregator.config.config import ConfigError, load_config
from aggregator.config.warnings import config_warnings
from aggregator.terminal.errors import CommandError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")


def run(arguments: argparse.Namespace) -> int:
    try:
        config = load_config(arguments.config)
    except ConfigError as error:
        raise CommandError(str(error)) from None
    warnings = config_warnings(config)
    for warning in warnings:
        print(f"fxagg: warning: {arguments.config}: {warning}", file=sys.stderr)
    instruments = {each for feed in config.feeds for each in feed.requests.instruments()}
    counts = f"feeds: {len(config.feeds)}, instruments: {len(instruments)}"
    doubts = f", warnings: {len(warnings)}" if warnings else ""
    print(f"{arguments.config} is good ({counts}, clients: {len(config.clients)}{doubts})")
    return 0
