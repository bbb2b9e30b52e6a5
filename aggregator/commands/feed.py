"""Make a running daemon request a feed's prices again, or log the feed out and on again.

Its prices are withdrawn until the LP sends them again. The command does not wait for that.
"""

import argparse
import json
from urllib.parse import quote

from aggregator.terminal.api_call import add_daemon_arguments, call
from aggregator.terminal.status_tables import safe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    resubscribe = verbs.add_parser("resubscribe", help="unsubscribe, and request the prices again")
    resubscribe.add_argument("--symbol", metavar="PAIR", help="for this pair only")
    reconnect = verbs.add_parser("reconnect", help="send a Logout, then connect and log on again")
    reconnect.set_defaults(symbol=None)
    for verb in (resubscribe, reconnect):
        verb.add_argument("name", metavar="NAME", help="a feed")
        add_daemon_arguments(verb)


def run(arguments: argparse.Namespace) -> int:
    query = {} if arguments.symbol is None else {"symbol": safe(arguments.symbol)}
    path = f"/api/feeds/{quote(safe(arguments.name), safe='')}/{arguments.verb}"
    answer = call(arguments, "POST", path, query)
    if arguments.json:
        print(json.dumps(answer))
    elif arguments.verb == "reconnect":
        print(safe(f"{answer['feed']} is reconnecting"))
    else:
        pairs, count = answer["symbol"] or "all pairs", answer["subscriptions"]
        print(safe(f"{answer['feed']} is requesting {pairs} again (subscriptions: {count})"))
    return 0
