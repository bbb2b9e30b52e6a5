"""The `fxagg` command."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from aggregator.terminal.errors import CommandError
from aggregator.version import VERSION, commit

# Each is the first line of its module's docstring, here so that listing them imports none.
_SUMMARIES = {
    "check": "Check a config file, with its secrets and certificates, and connect to nothing.",
    "completion": (
        "Print a script with which a shell completes fxagg's commands, options and file names."
    ),
    "demo": "Show live merged books from simulated LPs, with no config.",
    "explain": (
        "Say why a book was as it was at an instant: each LP's state, and each price's message."
    ),
    "export": "Write a journal's quotes, books or events to a Parquet file.",
    "feed": (
        "Make a running daemon request a feed's prices again, or log the feed out and on again."
    ),
    "instruments": (
        "List the instruments that a feed's venue offers, with its ids, tick sizes and multipliers."
    ),
    "lp": "Turn an LP or a whole feed off or on in a running daemon: the kill switch.",
    "messages": "Print one feed's FIX conversation from a journal, in both directions.",
    "price": (
        "Price an amount on a running daemon: the sweep with its legs, and the best single ticket."
    ),
    "probe": (
        "Try one feed: log on, subscribe, listen briefly, and say what came and "
        "what would mend the rest."
    ),
    "replay": "Print the final books from FIX logs, packet captures or journals. Needs no config.",
    "run": (
        "Run the daemon in the foreground. SIGHUP reloads the config; SIGTERM logs out and exits."
    ),
    "schema": "Print a JSON Schema, for editors, validators and code generators.",
    "sim": (
        "Run simulated LPs on loopback, with faults on request, and give the "
        "config that reaches them."
    ),
    "status": "Show a running daemon's feeds, holds, subscribers and LP scorecards.",
    "venues": "List the venue presets, or show one's settings as a config would hold them.",
    "watch": "Show a pair's live book from a running daemon.",
}
COMMANDS = tuple(_SUMMARIES)


class _PrintVersion(argparse.Action):
    """argparse's own action wants the text beforehand, so every command would wait for git."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"fxagg {VERSION} (commit {commit()})")
        parser.exit()


def build_parser(wanted: str | None = None) -> argparse.ArgumentParser:
    """Build the parser for one command, or for all: each brings its own imports."""
    return _parser([wanted] if wanted in COMMANDS else COMMANDS)


def _parser(loaded: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fxagg", description="FIX market data from FX liquidity providers, as merged books."
    )
    parser.add_argument(
        "--version",
        action=_PrintVersion,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and commit, and exit",
    )
    parser.set_defaults(build_parser=build_parser)  # for `completion`, which cannot import it
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _SUMMARIES.items():
        subparser = subparsers.add_parser(name, help=summary)
        if name in loaded:
            module = importlib.import_module(f"aggregator.commands.{name}")
            subparser.description = module.__doc__
            subparser.set_defaults(run=module.run)
            module.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    named = [word for word in argv if word in COMMANDS]
    arguments = _parser(named[:1]).parse_args(argv)
    try:
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except CommandError as error:
        print(f"fxagg: {error}", file=sys.stderr)
        return error.status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # As in `fxagg watch | head`. Python would complain again as it flushed on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status
