"""The messages that a session writes itself. Each docstring is published in the schema."""

from typing import Annotated, Literal, NotRequired, TypedDict, get_args

import msgspec
from msgspec import Meta

from book.instrument import BookKind
from feeds.feed import FeedState

Integer = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
RequestId = Annotated[str, Meta(max_length=256)] | Integer
Count = Annotated[int, Meta(ge=0)]

# They are only examples to the schema, so that a reader takes a code that is added later.
_ERROR_CODES = [
    "bad_request",
    "unknown_symbol",
    "duplicate_id",
    "unknown_id",
    "unauthorized",
    "forbidden",
    "limit",
    "timeout",
]


class HelloReply(TypedDict):
    """Always JSON. The two scales are given only for MessagePack, and `lockstep` by a replay."""

    type: Literal["hello"]
    protocol: Count
    price_decimals: NotRequired[Count]
    size_decimals: NotRequired[Count]
    lockstep: NotRequired[bool]


class SubscribedReply(TypedDict):
    """Names the channel that the subscription's messages will carry."""

    type: Literal["subscribed"]
    id: RequestId
    channel: Count
    warning: NotRequired[str]


class UnsubscribedReply(TypedDict):
    """The subscription has ended, and its prices are no longer kept up to date."""

    type: Literal["unsubscribed"]
    id: RequestId


class ListedInstrument(TypedDict):
    """An instrument that can be subscribed to. Only a configured cross has `via`."""

    symbol: str
    tenor: str
    books: list[BookKind]
    via: NotRequired[str]


class InstrumentsReply(TypedDict):
    """
    What the feeds are set to ask for and the client may see, whether or not it is priced.

    It lists configured crosses, but not inverses.
    """

    type: Literal["instruments"]
    id: RequestId | None
    instruments: list[ListedInstrument]


class PongReply(TypedDict):
    """Comes after every book that the connection was owed."""

    type: Literal["pong"]
    id: RequestId | None


class ReadyReply(TypedDict):
    """The same answer as /readyz. `reason` is empty when the node is ready."""

    type: Literal["ready"]
    id: RequestId | None
    ready: bool
    reason: str


class ErrorReply(TypedDict):
    """
    A request or the connection is refused. `message` is for a person.

    `id` is null if the request had none that could be read. The connection stays open, except
    where this list of codes says that it closes.

    - bad_request: the request is malformed, or an option or a pool is unknown or out of range.
    - unknown_symbol: none of the client's feeds has the pair or its inverse, or a cross's leg.
    - duplicate_id, unknown_id: the subscription's id is already in use, or is not in use.
    - unauthorized: send `hello` first. It closes if the token is wrong, or a reload removed it.
    - forbidden: the client may not see that. It closes if a reload changed what one of the
      connection's subscriptions may show.
    - limit: too many subscriptions or amounts. It closes for too many connections, a daemon that is
      short of open files, or a request that is too large.
    - timeout: no request was accepted in time. It closes.
    """

    type: Literal["error"]
    id: RequestId | None
    code: Annotated[str, Meta(examples=_ERROR_CODES)]
    message: str


class HeartbeatNotice(TypedDict):
    """Sent each second on an idle connection. After three silent seconds, discard your prices."""

    type: Literal["heartbeat"]


class ShutdownNotice(TypedDict):
    """The daemon is stopping, and closes the connection next."""

    type: Literal["shutdown"]


class EndNotice(TypedDict):
    """A replay has sent its last book. `time_ns` is the recording's time."""

    type: Literal["end"]
    time_ns: Count


class FeedStatusRow(TypedDict):
    """
    One of this node's feeds. `removed` is said once.

    `reason` is for a person. It is empty for a client that is limited to some pairs, LPs or a pool.
    """

    feed: str
    state: Annotated[str, Meta(extra_json_schema={"enum": [*get_args(FeedState), "removed"]})]
    reason: str


# A desk has 10,000 of these, which as dictionaries would take most of a turn.
class LpStatusRow(msgspec.Struct, gc=False):
    """
    One LP in one book. `gone` is said once.

    - live: it has a price on show.
    - held: all of its prices are held. `reason` has the guards' names, joined by commas.
    - gone: `reason` is feed_down, stream_down, no_prices, or not_in_pool if a reload took the LP
      out of the client's pool.
    """

    lp: str
    symbol: str
    tenor: str
    book: BookKind
    state: Annotated[str, Meta(extra_json_schema={"enum": ["live", "held", "gone"]})]
    reason: str
