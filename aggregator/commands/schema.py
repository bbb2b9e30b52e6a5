"""Print a JSON Schema, for validators and code generators."""

import argparse
import json
from typing import get_args

from aggregator.endpoints.subscribe.requests import Encoding
from aggregator.endpoints.subscribe.schema import protocol_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    subjects = parser.add_subparsers(dest="subject", required=True, metavar="SUBJECT")
    protocol = subjects.add_parser("protocol", help="the subscription protocol's messages")
    protocol.add_argument(
        "--encoding",
        choices=get_args(Encoding),
        default="json",
        help="how prices and sizes are spelled (default: json)",
    )
    protocol.set_defaults(schema=lambda arguments: protocol_schema(arguments.encoding))


def run(arguments: argparse.Namespace) -> int:
    print(json.dumps(arguments.schema(arguments), indent=2))
    return 0
