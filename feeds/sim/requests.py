"""Reads a MarketDataRequest as a simulated feed does, and refuses what it would.

Every feed honours unsubscribes, MDUpdateType(265), MarketDepth(264), AggregatedBook(266),
MDEntrySize(271) and UpdateInterval(12003), and refuses with 35=Y. `venue` also takes
DeliverToCompID(128) for one of its LPs, and refuses what EBS Direct's message definitions forbid.
"""

from dataclasses import dataclass

from book.fixed import SIZE_SCALE, parse_size
from book.instrument import BookKind, pair_name
from feeds.fix import tags
from feeds.fix.message import FixMessage
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.sim.lineup import FeedSpec

BOOK_TYPES: dict[BookKind, bytes] = {"sweepable": b"2", "single_ticket": b"1104"}
SEGMENTS: dict[BookKind, bytes] = {"sweepable": b"D", "single_ticket": b"DF"}
SPOT_SECURITY_TYPE = b"FXSPOT"
SPOT_SETTL_TYPES = (b"0", b"SP", b"")
MAX_INTERVAL_MS = 1000
MAX_REQUEST_ID_BYTES = 256
EBS_SIZES = range(1_000_000 * SIZE_SCALE, 100_000_000 * SIZE_SCALE + 1)


@dataclass(frozen=True)
class MarketDataRequest:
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


def read_request(message: FixMessage, feed: FeedSpec) -> MarketDataRequest:
    """Read a request to subscribe, or raise MarketDataReject."""
    if len(message.get(tags.MD_REQ_ID)) > MAX_REQUEST_ID_BYTES:
        raise MarketDataReject(
            MdReqRejReason.OTHER, f"MDReqID(262) is over {MAX_REQUEST_ID_BYTES} bytes"
        )
    if message.get(tags.SUBSCRIPTION_REQUEST_TYPE) != b"1":
        raise MarketDataReject(
            MdReqRejReason.REQUEST_TYPE, "SubscriptionRequestType(263) must be 1 or 2"
        )
    if message.get(tags.MD_UPDATE_TYPE) not in (b"0", b"1"):
        raise MarketDataReject(MdReqRejReason.UPDATE_TYPE, "MDUpdateType(265) must be 0 or 1")
    depth = message.number(tags.MARKET_DEPTH)
    if depth is None:
        raise MarketDataReject(MdReqRejReason.DEPTH, "MarketDepth(264) must be a whole number")
    interval_ms = message.number(tags.UPDATE_INTERVAL) if tags.UPDATE_INTERVAL in message else 0
    if interval_ms is None or interval_ms > MAX_INTERVAL_MS:
        raise MarketDataReject(
            MdReqRejReason.INTERVAL, f"UpdateInterval(12003) is 0 to {MAX_INTERVAL_MS}"
        )
    request = MarketDataRequest(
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
        raise MarketDataReject(
            MdReqRejReason.OTHER, "AggregatedBook(266) is for sweepable snapshots only"
        )
    if feed.venue == "ebs-direct":
        _check_ebs_rules(message, request)
    return request


def _symbols(message: FixMessage) -> dict[str, bytes]:
    symbols = {}
    for spelled in message.all(tags.SYMBOL) or [b""]:
        symbol = pair_name(spelled.decode(errors="replace"))
        if not symbol or symbol[:3] == symbol[4:]:
            raise MarketDataReject(
                MdReqRejReason.UNKNOWN_SYMBOL, "Symbol(55) must be a currency pair"
            )
        symbols[symbol] = spelled
    if any(each not in SPOT_SETTL_TYPES for each in message.all(tags.SETTL_TYPE, tags.TENOR_VALUE)):
        raise MarketDataReject(MdReqRejReason.UNKNOWN_SYMBOL, "only spot is priced")
    return symbols


def _kind(message: FixMessage, feed: FeedSpec) -> BookKind:
    for kind in feed.books:
        if message.get(tags.MD_BOOK_TYPE) in (b"", BOOK_TYPES[kind]):
            return kind
    raise MarketDataReject(MdReqRejReason.OTHER, "MDBookType(1021) names no book of this feed")


def _originator(message: FixMessage, feed: FeedSpec) -> str:
    originator = message.text(tags.DELIVER_TO_COMP_ID)
    if originator and originator not in feed.originators:
        raise MarketDataReject(
            MdReqRejReason.PERMISSIONS, "DeliverToCompID(128) names no LP of this feed"
        )
    return originator


def _size(message: FixMessage) -> int:
    try:
        size = parse_size(message.get(tags.MD_ENTRY_SIZE) or b"0")
    except ValueError:
        size = -1
    if size < 0:
        raise MarketDataReject(MdReqRejReason.OTHER, "MDEntrySize(271) is not a size")
    return size


def _check_ebs_rules(message: FixMessage, request: MarketDataRequest) -> None:
    if message.all(tags.SYMBOL) != [symbol.encode() for symbol in request.symbols][:1]:
        raise MarketDataReject(
            MdReqRejReason.UNKNOWN_SYMBOL, "ask for one pair at a time, written CCY1/CCY2"
        )
    if sorted(message.all(tags.MD_ENTRY_TYPE)) != [b"0", b"1"]:
        raise MarketDataReject(MdReqRejReason.ENTRY_TYPE, "ask for both bids and offers")
    for tag, wanted in (
        (tags.MD_BOOK_TYPE, BOOK_TYPES[request.kind]),
        (tags.MARKET_SEGMENT_ID, SEGMENTS[request.kind]),
        (tags.SECURITY_TYPE, SPOT_SECURITY_TYPE),
    ):
        if message.get(tag) != wanted:
            raise MarketDataReject(
                MdReqRejReason.OTHER, f"{tags.describe(tag)} must be {wanted.decode()}"
            )
    if request.incremental and request.kind == "single_ticket":
        raise MarketDataReject(
            MdReqRejReason.UPDATE_TYPE, "single-ticket prices come as snapshots only"
        )
    if request.depth and request.kind == "sweepable" and (request.incremental or request.size):
        raise MarketDataReject(
            MdReqRejReason.DEPTH, "MarketDepth(264) must be 0 with incrementals or a size"
        )
    if tags.MD_ENTRY_SIZE in message and request.size not in EBS_SIZES:
        raise MarketDataReject(
            MdReqRejReason.OTHER, "MDEntrySize(271) is from 1000000 to 100000000"
        )
