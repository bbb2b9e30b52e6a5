"""The flags with which `watch` and `price` say where prices are to come from."""

import argparse
import sys

from aggregator.client.client import SourceOptions
from book.instrument import Instrument
from feeds.fix.errors import printable


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lp", action="append", metavar="NAME", help="only these LPs or feeds")
    parser.add_argument("--exclude-lp", action="append", metavar="NAME", help="not these")
    parser.add_argument("--pool", metavar="NAME", help="only the LPs of a pool in the config")
    parser.add_argument("--via", metavar="CURRENCY", help="build a cross from two legs, as USD")
    parser.add_argument(
        "--uncross", action="store_true", help="leave out the older of two that cross"
    )


def source_options(arguments: argparse.Namespace, instrument: Instrument) -> SourceOptions:
    return {
        "tenor": instrument.tenor,
        "lps": arguments.lp,
        "exclude_lps": arguments.exclude_lp,
        "pool": arguments.pool,
        "via": arguments.via,
        "uncross": arguments.uncross or None,  # an older daemon refuses it in a `price`
    }


def show_warning(warning: str) -> None:
    if warning:
        print(f"fxagg: warning: {printable(warning.encode(), 1000)}", file=sys.stderr)
