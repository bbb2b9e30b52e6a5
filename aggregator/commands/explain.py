"""Say why a book was as it was at an instant: each LP's state, and each price's message.

A price's age runs from when fxagg read its message. For an inverse or a configured cross, the real
books behind it are explained too. Earlier files are read as needed, up to a day back, and what
still cannot be dated is marked "or earlier".
"""

import argparse
import json
import sys

import msgspec

from aggregator.config.config import Config, ConfigError, load_config
from aggregator.history.explain.inquiry import explain
from aggregator.history.explain.text import explanation_lines
from aggregator.history.options import (
    add_journals,
    argument_type,
    print_remarks,
    read_instrument,
    read_time,
)
from aggregator.terminal.errors import CommandError
from feeds.runtime.playback import PlaybackError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, time = parser.add_argument, argument_type(read_time)
    add_journals(parser)
    pair = argument_type(read_instrument)
    add("symbol", type=pair, metavar="PAIR", help="such as EUR/USD, or EUR/USD@1M")
    add("--at", type=time, required=True, metavar="TIME", help="the instant; UTC unless it says")
    add("--from", dest="start", type=time, metavar="TIME", help="start reading no later than this")
    add("--config", metavar="FILE", help="take the crosses from here, and not from the journal")
    add("--json", action="store_true", help="print it all as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    if (arguments.start or 0) > arguments.at:
        raise CommandError("--from is later than --at")
    try:
        config = load_config(arguments.config, runnable=False) if arguments.config else Config()
        found = explain(arguments.journals, arguments.symbol, arguments.at, arguments.start, config)
    except (ConfigError, PlaybackError) as error:
        raise CommandError(str(error)) from None
    if arguments.json:
        # In ASCII, so that an LP's text cannot act on a terminal.
        json.dump(msgspec.to_builtins(found), sys.stdout, separators=(",", ":"))
        print()
    else:
        print(*explanation_lines(found), sep="\n")
    print_remarks(found.notes)
    return 0
