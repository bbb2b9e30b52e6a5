"""Reads a MarketDataRequest as a simulated feed does, and refuses what it would."""

from dataclasses import dataclass
from enum import StrEnum

from book.fixed import SIZE_SCALE, parse_size
from book.instrument import BookKind, pair_name
from feeds.fix import tags
from feeds.fix.message import Message
from feeds.sim.lineup import FeedSpec

BOOK_TYPES: dict[BookKind, bytes] = {"sweepable": b"2", "single_ticket": b"1104"}
SEGMENTS: dict[BookKind, bytes] = {"sweepable": b"D", "single_ticket": b"DF"}
SPOT_SECURITY_TYPE = b"FXSPOT"
SPOT_SETTL_TYPES = (b"0", b"SP", b"")
LONGEST_INTERVAL_MS = 1000
LONGEST_REQUEST_ID = 256
EBS_SIZES = range(1_000_000 * SIZE_SCALE, 100_000_000 * SIZE_SCALE + 1)


class Reason(StrEnum):
    """MDReqRejReason(281), with the letters that EBS Direct adds."""

    UNKNOWN_SYMBOL = "0"
    DUPLICATE_ID = "1"
    BANDWIDTH = "2"
    PERMISSIONS = "3"
    REQUEST_TYPE = "4"
    DEPTH = "5"
    UPDATE_TYPE = "6"
    ENTRY_TYPE = "8"
    INTERVAL = "i"
    OTHER = "z"


class Refused(Exception):
    def __init__(self, reason: Reason, text: str) -> None:
        super().__init__(text)
        self.reason = reason


@dataclass(frozen=True)
class Request:
    """`symbols` has each pair as the peer spelled it. `depth` and `size` 0 are everything."""

    id: bytes
    symbols: dict[str, bytes]
    kind: BookKind
    incremental: bool
    originator: str
    depth: int
    size: int
    aggregated: bool
    interval_ms: int


def read_request(message: Message, feed: FeedSpec) -> Request:
    """Read a request to subscribe, or raise Refused."""
    if len(message.get(tags.MD_REQ_ID)) > LONGEST_REQUEST_ID:
        raise Refused(Reason.OTHER, f"MDReqID(262) is over {LONGEST_REQUEST_ID} bytes")
    if message.get(tags.SUBSCRIPTION_REQUEST_TYPE) != b"1":
        raise Refused(Reason.REQUEST_TYPE, "SubscriptionRequestType(263) must be 1 or 2")
    if message.get(tags.MD_UPDATE_TYPE) not in (b"0", b"1"):
        raise Refused(Reason.UPDATE_TYPE, "MDUpdateType(265) must be 0 or 1")
    depth = message.number(tags.MARKET_DEPTH)
    if depth is None:
        raise Refused(Reason.DEPTH, "MarketDepth(264) must be a whole number")
    interval_ms = message.number(tags.UPDATE_INTERVAL) if tags.UPDATE_INTERVAL in message else 0
    if interval_ms is None or interval_ms > LONGEST_INTERVAL_MS:
        raise Refused(Reason.INTERVAL, f"UpdateInterval(12003) is 0 to {LONGEST_INTERVAL_MS}")
    request = Request(
        id=message.get(tags.MD_REQ_ID),
        symbols=_symbols(message),
        kind=_kind(message, feed),
        incremental=message.get(tags.MD_UPDATE_TYPE) == b"1",
        originator=_originator(message, feed),
        depth=depth,
        size=_size(message),
        aggregated=message.flag(tags.AGGREGATED_BOOK),
        interval_ms=interval_ms,
    )
    if request.aggregated and (request.incremental or request.kind == "single_ticket"):
        raise Refused(Reason.OTHER, "AggregatedBook(266) is for sweepable snapshots only")
    if feed.venue == "ebs-direct":
        _check_ebs_rules(message, request)
    return request


def _symbols(message: Message) -> dict[str, bytes]:
    symbols = {}
    for spelled in message.all(tags.SYMBOL) or [b""]:
        symbol = pair_name(spelled.decode(errors="replace"))
        if not symbol or symbol[:3] == symbol[4:]:
            raise Refused(Reason.UNKNOWN_SYMBOL, "Symbol(55) must be a currency pair")
        symbols[symbol] = spelled
    if any(each not in SPOT_SETTL_TYPES for each in message.all(tags.SETTL_TYPE, tags.TENOR_VALUE)):
        raise Refused(Reason.UNKNOWN_SYMBOL, "only spot is priced")
    return symbols


def _kind(message: Message, feed: FeedSpec) -> BookKind:
    for kind in feed.books:
        if message.get(tags.MD_BOOK_TYPE) in (b"", BOOK_TYPES[kind]):
            return kind
    raise Refused(Reason.OTHER, "MDBookType(1021) names no book of this feed")


def _originator(message: Message, feed: FeedSpec) -> str:
    originator = message.text(tags.DELIVER_TO_COMP_ID)
    if originator and originator not in feed.originators:
        raise Refused(Reason.PERMISSIONS, "DeliverToCompID(128) names no LP of this feed")
    return originator


def _size(message: Message) -> int:
    try:
        size = parse_size(message.get(tags.MD_ENTRY_SIZE) or b"0")
    except ValueError:
        size = -1
    if size < 0:
        raise Refused(Reason.OTHER, "MDEntrySize(271) is not a size")
    return size


def _check_ebs_rules(message: Message, request: Request) -> None:
    if message.all(tags.SYMBOL) != [symbol.encode() for symbol in request.symbols][:1]:
        raise Refused(Reason.UNKNOWN_SYMBOL, "ask for one pair at a time, written CCY1/CCY2")
    if sorted(message.all(tags.MD_ENTRY_TYPE)) != [b"0", b"1"]:
        raise Refused(Reason.ENTRY_TYPE, "ask for both bids and offers")
    for tag, wanted in (
        (tags.MD_BOOK_TYPE, BOOK_TYPES[request.kind]),
        (tags.MARKET_SEGMENT_ID, SEGMENTS[request.kind]),
        (tags.SECURITY_TYPE, SPOT_SECURITY_TYPE),
    ):
        if message.get(tag) != wanted:
            raise Refused(Reason.OTHER, f"{tags.describe(tag)} must be {wanted.decode()}")
    if request.incremental and request.kind == "single_ticket":
        raise Refused(Reason.UPDATE_TYPE, "single-ticket prices come as snapshots only")
    if request.depth and request.kind == "sweepable" and (request.incremental or request.size):
        raise Refused(Reason.DEPTH, "MarketDepth(264) must be 0 with incrementals or a size")
    if tags.MD_ENTRY_SIZE in message and request.size not in EBS_SIZES:
        raise Refused(Reason.OTHER, "MDEntrySize(271) is from 1000000 to 100000000")
