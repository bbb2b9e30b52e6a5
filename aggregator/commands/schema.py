"""Print a JSON Schema, for editors, validators and code generators."""

import argparse
import json
from typing import get_args

from aggregator.config.schema import config_schema
from aggregator.endpoints.subscribe.requests import Encoding
from aggregator.endpoints.subscribe.schema import protocol_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    subjects = parser.add_subparsers(dest="subject", required=True, metavar="SUBJECT")
    config = subjects.add_parser(
        "config",
        help="the config file",
        description="Save this beside the config as fxagg.schema.json, and make the config's first "
        "line `#:schema ./fxagg.schema.json`. Editors that use Taplo then complete and check keys.",
    )
    config.set_defaults(schema=lambda _: config_schema())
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
