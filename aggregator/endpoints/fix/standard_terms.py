"""What a request in the standard dialect says of its books: their names, and their value dates.

Each symbol counts towards `server.max_subscriptions`. When a later one is refused, a single
snapshot that has been sent already stands.
"""

from aggregator.endpoints.fix import terms
from aggregator.endpoints.fix.dialect import MATURITY_DAY
from aggregator.endpoints.fix.standard_fields import FOREIGN_EXCHANGE, SINGLE_TICKET_SUFFIX
from book.instrument import SPOT, BookKey, BookKind, Instrument, symbol_name
from feeds.fix import tags
from feeds.fix.message import FixMessage, TagValue, encode_fields
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.reference.symbology import security_type

MAX_SYMBOLS = 100
MATURITY_TAGS = (tags.MATURITY_DATE, tags.MATURITY_MONTH_YEAR, MATURITY_DAY)

# These are for the whole request. One that follows the symbols ends their group, so all that comes
# after it is for the whole request too.
_FOR_ALL_SYMBOLS = frozenset({
    tags.MD_REQ_ID, tags.SUBSCRIPTION_REQUEST_TYPE, tags.MARKET_DEPTH, tags.MD_UPDATE_TYPE,
    tags.AGGREGATED_BOOK, tags.NO_MD_ENTRY_TYPES, tags.MD_ENTRY_TYPE, tags.UPDATE_INTERVAL,
    tags.MD_BOOK_TYPE, tags.MD_QUOTE_TYPE, tags.DELIVER_TO_COMP_ID,
})  # fmt: skip
# After the last symbol these could be meant for it or for all, and no reply would show which.
_FOR_EACH_OR_NONE = (tags.MD_ENTRY_SIZE, tags.MD_STREAM_ID)
# None is read, and one that is moved could be framed by another's length.
_RAW_DATA = frozenset({*tags.DATA_FIELDS, *tags.DATA_FIELDS.values()})
# Each symbol's request has a copy of the fields that are for all.
_MAX_SPLIT_FIELDS = 10_000


def split_by_symbol(request: FixMessage) -> list[FixMessage]:
    """Return a MarketDataRequest as one for each of its symbols."""
    count = len(request.all(tags.SYMBOL))
    if request.number(tags.NO_RELATED_SYM) != max(count, 1):
        raise _refusal("NoRelatedSym(146) must be the number of symbols")
    if count <= 1:
        return [request]
    common: list[TagValue] = []
    own: list[list[TagValue]] = []
    in_group = False
    for tag, value in request.fields:
        if tag == tags.SYMBOL:
            if own and not in_group:
                raise _refusal("a field of the whole request stands between its symbols")
            own.append([])
        in_group = tag == tags.SYMBOL or (in_group and tag not in _FOR_ALL_SYMBOLS)
        if tag == tags.NO_RELATED_SYM:
            common.append((tag, 1))
        elif tag not in _RAW_DATA:
            (own[-1] if in_group else common).append((tag, value))
    if count > MAX_SYMBOLS or count * len(common) > _MAX_SPLIT_FIELDS:
        text = f"too much for one request, which can have at most {MAX_SYMBOLS} symbols"
        raise MarketDataReject(MdReqRejReason.BANDWIDTH, text)
    head = encode_fields(common)
    parts = [FixMessage(head + encode_fields(fields)) for fields in own]
    for tag in _FOR_EACH_OR_NONE:
        if len({tag in part for part in parts}) > 1:
            raise _refusal(f"give {tags.describe(tag)} for each symbol, or for none")
    return parts


def split_name(request: FixMessage) -> tuple[str, str | None, BookKind | None]:
    """Return the pair in Symbol(55), and the tenor and the kind of book if it names them."""
    text = request.text(tags.SYMBOL)
    name = text.removesuffix(SINGLE_TICKET_SUFFIX)
    kind: BookKind | None = None if name == text else "single_ticket"
    if "@" not in name:
        return symbol_name(name), None, kind
    try:
        instrument = Instrument.parse(name)
    except ValueError as error:
        raise MarketDataReject(MdReqRejReason.UNKNOWN_SYMBOL, f"Symbol(55): {error}") from None
    return instrument.symbol, instrument.tenor, kind


def named_book(request: FixMessage) -> BookKey:
    """Return the book that Symbol(55) names. Any other field that names a tenor must agree."""
    symbol, tenor, kind = split_name(request)
    stated_type = request.text(tags.SECURITY_TYPE)
    if stated_type.encode() not in (b"", FOREIGN_EXCHANGE.encode(), *terms.SECURITY_TYPES):
        raise _refusal("SecurityType(167) must be FOR, FXSPOT, FXFWD or FXNDF, or left out")
    day = _stated_date(request) or terms.broken_date(tenor or SPOT)
    stated = terms.named_tenor(request, symbol, day)
    has_tenor_field = tags.SETTL_TYPE in request or tags.TENOR_VALUE in request
    if tenor is None:
        tenor = stated or SPOT
    elif stated_type not in ("", FOREIGN_EXCHANGE, security_type(tenor)):
        raise _refusal(f"Symbol(55) says {tenor}, but SecurityType(167) says {stated_type}")
    elif has_tenor_field and stated not in (tenor, tenor.removesuffix("-NDF")):
        fields = "SettlType(63) or TenorValue(6215)"
        raise _refusal(f"Symbol(55) says {tenor}, but {fields} says {stated}")
    return BookKey(symbol, tenor, kind or "sweepable")


def value_date(request: FixMessage, book: BookKey) -> int:
    """Return the date that a request is for, in whichever fields it has; 0 if there is none."""
    if book.tenor.endswith("-NDF") and any(tag in request for tag in MATURITY_TAGS):
        raise _refusal("an NDF's maturity is its fixing date, which is not known; leave it out")
    return _stated_date(request)


def _stated_date(request: FixMessage) -> int:
    dates = {terms.settl_date(request)}
    for tag in MATURITY_TAGS:
        if len(request.all(tag)) > 1:
            raise _refusal(f"{tags.describe(tag)} appears more than once")
    if tags.MATURITY_DATE in request:
        dates.add(terms.read_date(request.get(tags.MATURITY_DATE), "MaturityDate(541)"))
    if tags.MATURITY_MONTH_YEAR in request or MATURITY_DAY in request:
        day = request.get(tags.MATURITY_MONTH_YEAR) + request.get(MATURITY_DAY).rjust(2, b"0")
        dates.add(terms.read_date(day, "MaturityMonthYear(200) with MaturityDay(205)"))
    if len(dates - {0}) > 1:
        raise _refusal("the request names two value dates; name one")
    return max(dates)


def _refusal(text: str) -> MarketDataReject:
    return MarketDataReject(MdReqRejReason.OTHER, text)
