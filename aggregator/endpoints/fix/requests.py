"""Reads a MarketDataRequest into the channels that serve it.

The standard dialect needs none of EBS Direct's own fields, and has fewer of its limits. Nor does a
single snapshot in EBS's dialect, which is of the sweepable book unless it names the other.
"""

from typing import NamedTuple

from aggregator.channels.channel import ChannelKey
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.fix import standard_terms
from aggregator.endpoints.fix.terms import (
    SECURITY_TYPES,
    check_served,
    check_terms,
    named_instrument,
    settl_date,
)
from aggregator.endpoints.fix.terms import named_tenor as named_tenor
from aggregator.endpoints.permissions import check_pool, permitted
from book.fixed import SIZE_SCALE, parse_size
from book.instrument import BookKey, BookKind, Instrument, symbol_name
from book.spec import ViewSpec, common_lps
from feeds.fix import tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.settings.currencies import asset_class

SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE = b"0", b"1", b"2"
MAX_INTERVAL_MS = 1000
MAX_DEPTH = 1_000_000
MIN_SIZE, LARGEST_SIZE = 1_000_000, 100_000_000

BOOK_TYPES: dict[BookKind, bytes] = {"sweepable": b"2", "single_ticket": b"1104"}
SEGMENTS: dict[BookKind, bytes] = {"sweepable": b"D", "single_ticket": b"DF"}


class AggregationReject(MarketDataReject):
    """A refusal of AggregatedBook(266), which has a reason of its own in the standard dialect."""

    def __init__(self, text: str) -> None:
        super().__init__(MdReqRejReason.OTHER, text)


class BookRequest(NamedTuple):
    """With a `date`, it is for that value date alone."""

    key: ChannelKey
    incremental: bool
    date: int


def read_books(
    request: FixMessage, node: Node, entitlement: Entitlement, *, standard: bool
) -> list[BookRequest]:
    """Return what is asked for each symbol, or raise MarketDataReject for them all."""
    if not standard:
        return [BookRequest(*read_request(request, node, entitlement), settl_date(request))]
    books = []
    for part in standard_terms.split_by_symbol(request):
        key, incremental = read_request(part, node, entitlement, standard=True)
        books.append(BookRequest(key, incremental, standard_terms.value_date(part, key.book)))
    if len({each.key.book for each in books}) < len(books):
        raise MarketDataReject(MdReqRejReason.OTHER, "the request names one book twice")
    return books


def read_request(
    request: FixMessage, node: Node, entitlement: Entitlement, *, standard: bool = False
) -> tuple[ChannelKey, bool]:
    """Return the channel asked for and whether as incrementals, or raise MarketDataReject."""
    subscribing = request.get(tags.SUBSCRIPTION_REQUEST_TYPE) == SUBSCRIBE
    _check_groups(request)
    kind = _standard_kind(request) if standard else _book_kind(request, subscribing) or "sweepable"
    spec = ViewSpec(
        aggregated=_aggregated(request, kind),
        depth=_depth(request),
        size=_size(request, standard),
        lps=_lps(request, node, entitlement),
    )
    if kind == "sweepable" and spec.depth and spec.size:
        raise MarketDataReject(
            MdReqRejReason.DEPTH, "MDEntrySize(271) needs MarketDepth(264) of 0 when sweepable"
        )
    incremental = subscribing and _incremental(request, kind, spec, standard)
    interval_ms = _interval_ms(request)
    if tags.SYMBOL not in request:
        raise MarketDataReject(MdReqRejReason.UNKNOWN_SYMBOL, "Symbol(55) is missing")
    instrument = _standard_instrument(request) if standard else _instrument(request, subscribing)
    book = BookKey(instrument.symbol, instrument.tenor, kind)
    pool = request.get(tags.MD_STREAM_ID).decode(errors="replace")
    try:
        key = ChannelKey(book, spec, interval_ms if subscribing else 0)
        key = permitted(key, entitlement, pool=pool)
        check_pool(node, key, entitlement)
    except PermissionError as error:
        raise MarketDataReject(MdReqRejReason.PERMISSIONS, str(error)) from None
    except ValueError as error:
        text = f"MDStreamID(1500): {printable(str(error).encode(), 400)}"
        raise MarketDataReject(MdReqRejReason.OTHER, text) from None
    if node.hub.sourcing.missing(key, entitlement):
        raise MarketDataReject(MdReqRejReason.UNKNOWN_SYMBOL, f"no feed has {instrument}")
    return key, incremental


def _check_groups(request: FixMessage) -> None:
    sides = sorted(request.all(tags.MD_ENTRY_TYPE))
    if request.number(tags.NO_MD_ENTRY_TYPES) != 2 or sides != [b"0", b"1"]:
        text = "NoMDEntryTypes(267) must be 2, with MDEntryType(269) 0 and 1"
        raise MarketDataReject(MdReqRejReason.ENTRY_TYPE, text)
    if request.number(tags.NO_RELATED_SYM) != 1 or len(request.all(tags.SYMBOL)) > 1:
        raise MarketDataReject(
            MdReqRejReason.OTHER, "NoRelatedSym(146) must be 1; ask for each pair separately"
        )
    for tag in (tags.MARKET_SEGMENT_ID, tags.MD_ENTRY_SIZE, tags.MD_STREAM_ID):
        if len(request.all(tag)) > 1:
            raise MarketDataReject(
                MdReqRejReason.OTHER, f"{tags.describe(tag)} appears more than once"
            )


def _book_kind(request: FixMessage, required: bool) -> BookKind | None:
    kinds: set[BookKind] = set()
    for tag, values in ((tags.MD_BOOK_TYPE, BOOK_TYPES), (tags.MARKET_SEGMENT_ID, SEGMENTS)):
        named = {kind for kind, value in values.items() if value == request.get(tag)}
        if not named and (required or tag in request):
            choices = b"%b for sweepable or %b for single ticket" % tuple(values.values())
            raise MarketDataReject(
                MdReqRejReason.OTHER, f"{tags.describe(tag)} must be {choices.decode()}"
            )
        kinds |= named
    if len(kinds) > 1:
        text = "MDBookType(1021) 2 goes with MarketSegmentID(1300) D, and 1104 with DF"
        raise MarketDataReject(MdReqRejReason.OTHER, text)
    return kinds.pop() if kinds else None


def _standard_kind(request: FixMessage) -> BookKind:
    _, _, by_name = standard_terms.split_name(request)
    by_fields = _book_kind(request, required=False)
    if by_name and by_fields and by_name != by_fields:
        text = "Symbol(55) and MDBookType(1021) or MarketSegmentID(1300) name different books"
        raise MarketDataReject(MdReqRejReason.OTHER, text)
    return by_name or by_fields or "sweepable"


def _aggregated(request: FixMessage, kind: BookKind) -> bool:
    if request.get(tags.AGGREGATED_BOOK) not in (b"", b"Y", b"N"):
        raise AggregationReject("AggregatedBook(266) must be Y or N")
    aggregated = request.flag(tags.AGGREGATED_BOOK)
    if aggregated and kind == "single_ticket":
        text = "AggregatedBook(266) must be N: single-ticket prices are never added up"
        raise AggregationReject(text)
    return aggregated


def _depth(request: FixMessage) -> int:
    depth = request.number(tags.MARKET_DEPTH)
    if depth is None:
        raise MarketDataReject(
            MdReqRejReason.DEPTH, "MarketDepth(264) must be a number of levels, or 0 for all"
        )
    return min(depth, MAX_DEPTH)


def _size(request: FixMessage, standard: bool) -> int:
    if tags.MD_ENTRY_SIZE not in request:
        return 0
    try:
        size = parse_size(request.get(tags.MD_ENTRY_SIZE))
    except ValueError:
        size = 0
    if standard or asset_class(symbol_name(request.text(tags.SYMBOL))) != "currency":
        # The venue's range is one for money: a million ounces of gold is no amount to deal in.
        if size <= 0:
            raise MarketDataReject(MdReqRejReason.DEPTH, "MDEntrySize(271) must be above 0")
    elif not MIN_SIZE * SIZE_SCALE <= size <= LARGEST_SIZE * SIZE_SCALE:
        text = f"MDEntrySize(271) must be from {MIN_SIZE} to {LARGEST_SIZE}"
        raise MarketDataReject(MdReqRejReason.DEPTH, text)
    return size


def _lps(request: FixMessage, node: Node, entitlement: Entitlement) -> frozenset[str] | None:
    lp = request.get(tags.DELIVER_TO_COMP_ID).decode(errors="replace")
    if not lp:
        return None
    known = {*node.feeds, *node.hub.offers.feeds}
    feeds = [feed for feed in known if entitlement.lp_set.has_some_of(feed)]
    if ":" in lp or lp in feeds:
        return frozenset({lp})
    # A client that used to talk to the venue knows an LP by the venue's name alone.
    meant = frozenset({lp, *(f"{feed}:{lp}" for feed in feeds)})
    return common_lps(meant, entitlement.lp_set.lps) or frozenset({lp})


def _incremental(request: FixMessage, kind: BookKind, spec: ViewSpec, standard: bool) -> bool:
    update_type = request.get(tags.MD_UPDATE_TYPE)
    if update_type == b"0" or (standard and not update_type):
        return False
    if update_type != b"1":
        text = "MDUpdateType(265) must be 0 for snapshots or 1 for incrementals"
        raise MarketDataReject(MdReqRejReason.UPDATE_TYPE, text)
    if standard:
        return True
    if kind == "single_ticket" or spec.aggregated:
        book = "an aggregated" if spec.aggregated else "a single-ticket"
        raise MarketDataReject(
            MdReqRejReason.UPDATE_TYPE, f"MDUpdateType(265) must be 0 for {book} book"
        )
    if spec.depth:
        raise MarketDataReject(MdReqRejReason.DEPTH, "MarketDepth(264) must be 0 for incrementals")
    return True


def _interval_ms(request: FixMessage) -> int:
    interval = request.number(tags.UPDATE_INTERVAL) if tags.UPDATE_INTERVAL in request else 0
    if interval is None or interval > MAX_INTERVAL_MS:
        text = f"UpdateInterval(12003) must be from 0 to {MAX_INTERVAL_MS}"
        raise MarketDataReject(MdReqRejReason.INTERVAL, text)
    return interval


def _instrument(request: FixMessage, subscribing: bool) -> Instrument:
    security_type = request.get(tags.SECURITY_TYPE)
    if (subscribing or security_type) and security_type not in SECURITY_TYPES:
        raise MarketDataReject(
            MdReqRejReason.OTHER, "SecurityType(167) must be FXSPOT, FXFWD or FXNDF"
        )
    check_served(request)
    instrument = named_instrument(request)
    check_terms(request, instrument)
    return instrument


def _standard_instrument(request: FixMessage) -> Instrument:
    check_served(request, read_elsewhere=standard_terms.MATURITY_TAGS)
    instrument = standard_terms.named_book(request).instrument
    check_terms(request, instrument)
    return instrument
