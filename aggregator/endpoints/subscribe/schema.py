"""The protocol's JSON Schema, made from the types of its requests and messages.

After you change one of those or its docstring, run `fxagg schema protocol > protocol/schema.json`.
A docstring of several lines starts on a line of its own, or its indent is published too.
"""

from typing import Any, get_args

import msgspec

from aggregator.endpoints.subscribe import channel_messages, replies
from aggregator.endpoints.subscribe.channel_messages import ROWS
from aggregator.endpoints.subscribe.requests import AnyRequest, Encoding
from book.fixed import PRICE_DECIMALS, SIZE_DECIMALS

JsonSchema = dict[str, Any]

REQUESTS = get_args(AnyRequest)
MESSAGES = (
    replies.HelloReply,
    replies.SubscribedReply,
    replies.UnsubscribedReply,
    channel_messages.BookMessage,
    channel_messages.DeltaMessage,
    channel_messages.BandsMessage,
    channel_messages.PriceReply,
    channel_messages.StatusMessage,
    replies.InstrumentsReply,
    replies.PongReply,
    replies.ReadyReply,
    replies.ErrorReply,
    replies.HeartbeatNotice,
    replies.ShutdownNotice,
    replies.EndNotice,
)


def protocol_schema(encoding: Encoding = "json") -> JsonSchema:
    """The encodings differ only in `WirePrice` and `WireSize`."""
    _, types = msgspec.json.schema_components([*REQUESTS, *MESSAGES, *ROWS], schema_hook=_ref)
    for row in ROWS:
        del types[row.__name__]["maxItems"]  # a later release may add items
    known = [types[each.__name__]["properties"]["type"]["enum"][0] for each in MESSAGES]
    unions = {
        "Request": {
            "description": "What a subscriber sends. Only hello may have other fields.",
            "oneOf": list(map(_ref, REQUESTS)),
        },
        "Message": {
            "description": "What the daemon sends. Ignore fields that are not listed.",
            "oneOf": [*map(_ref, MESSAGES), {"$ref": "#/$defs/UnknownMessage"}],
        },
        "UnknownMessage": {
            "description": "A type of message from a later release. Ignore it.",
            "type": "object",
            "properties": {"type": {"type": "string", "not": {"enum": known}}},
            "required": ["type"],
        },
        "WireRow": {
            "description": "A row of the channel's view. Ignore items past those that are listed.",
            "anyOf": list(map(_ref, ROWS)),
        },
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"The fxagg subscription protocol, in {encoding}",
        "anyOf": [{"$ref": "#/$defs/Request"}, {"$ref": "#/$defs/Message"}],
        "$defs": unions | _numbers(encoding) | types,
    }


def _ref(kind: type) -> JsonSchema:
    return {"$ref": f"#/$defs/{kind.__name__}"}


def _numbers(encoding: Encoding) -> dict[str, JsonSchema]:
    if encoding == "json":
        return {"WirePrice": _decimal(PRICE_DECIMALS), "WireSize": _decimal(SIZE_DECIMALS)}
    int64 = {"type": "integer", "minimum": 0, "maximum": 2**63 - 1}
    return {
        "WirePrice": {"description": f"The price times 10^{PRICE_DECIMALS}."} | int64,
        "WireSize": {
            "description": f"The size times 10^{SIZE_DECIMALS}; past an int64, its digits.",
            "anyOf": [int64, {"type": "string", "pattern": "^[1-9][0-9]{18,}$"}],
        },
    }


def _decimal(places: int) -> JsonSchema:
    return {
        "description": f"An exact decimal of up to {places} places. Do not read it as a float.",
        "type": "string",
        "pattern": f"^(0|[1-9][0-9]*)(\\.[0-9]{{0,{places - 1}}}[1-9])?$",
    }
