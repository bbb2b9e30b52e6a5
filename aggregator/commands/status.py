"""Show a running daemon's feeds, holds, subscribers and LP scorecards."""

import argparse
import json

from rich.console import Console
from rich.text import Text

from aggregator.terminal.api_call import add_daemon_arguments, call
from aggregator.terminal.status_tables import duration, safe, status_tables

# In a pipe, a row is never folded.
PIPE_WIDTH = 400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--symbol", metavar="PAIR", help="streams, holds and scores for one pair")
    add_daemon_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    query = {"symbol": safe(arguments.symbol)} if arguments.symbol else {}
    status = call(arguments, "GET", "/api/status", query)
    if arguments.json:
        print(json.dumps(status))
        return 0
    console = Console()
    if not console.is_terminal:
        console.width = PIPE_WIDTH
    state = Text("ready", "green") if status["ready"] else Text("not ready", "red")
    build = f"{status['version']} ({status['commit']})" if "commit" in status else status["version"]
    heading = f"fxagg {safe(build)}, running for {duration(status['uptime_s'])}: "
    console.print(Text.assemble(heading, state, "\n"))
    for table in status_tables(status):
        console.print(table)
    return 0
