"""Turn an LP or a whole feed off or on in a running daemon: the kill switch.

Its session stays up, and the switch outlasts a restart.
"""

import argparse
import json
import sys
from typing import Any
from urllib.parse import quote

from aggregator.terminal.api_call import add_daemon_arguments, call
from aggregator.terminal.status_tables import safe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("verb", choices=("disable", "enable"))
    parser.add_argument("name", metavar="NAME", help="a feed, or one of its LPs as FEED:LP")
    parser.add_argument("--symbol", metavar="PAIR", help="for this pair only")
    parser.add_argument(
        "--force", action="store_true", help="take a name or pair that the daemon has not seen"
    )
    add_daemon_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    query = {} if arguments.symbol is None else {"symbol": safe(arguments.symbol)}
    if arguments.force:
        query["force"] = "true"
    path = f"/api/lps/{quote(safe(arguments.name), safe='')}/{arguments.verb}"
    answer = call(arguments, "POST", path, query)
    print(json.dumps(answer) if arguments.json else _said(answer, f"{arguments.verb}d"))
    for switch in answer.get("still_disabled_by", ()):
        print(f"fxagg: but {_said(switch, 'still disabled')}", file=sys.stderr)
    return 0


def _said(switch: dict[str, Any], state: str) -> str:
    return safe(f"{switch['name']} is {state} for {switch['symbol'] or 'all pairs'}")
