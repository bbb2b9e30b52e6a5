"""The `fxagg` command."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from aggregator.terminal.errors import CommandError

COMMANDS = (
    *("check", "demo", "instruments", "lp", "price", "probe"),
    *("replay", "run", "sim", "status", "venues", "watch"),
)


def build_parser(wanted: str | None = None) -> argparse.ArgumentParser:
    """Build the parser for one command, or for all: each brings its own imports."""
    parser = argparse.ArgumentParser(
        prog="fxagg", description="FIX market data from FX liquidity providers, as merged books."
    )
    parser.add_argument("--version", action="version", version=f"fxagg {version('fxagg')}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        module = importlib.import_module(f"aggregator.commands.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(str(name), help=summary, description=module.__doc__)
        subparser.set_defaults(run=module.run)
        module.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    arguments = build_parser(argv[0] if argv else None).parse_args(argv)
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
