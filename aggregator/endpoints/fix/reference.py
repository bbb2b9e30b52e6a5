"""Reference data: the instruments that a client may see, and whether they have prices."""

from collections.abc import Iterator, Sequence

from aggregator.channels.channel import Channel
from aggregator.config.access import ANYONE, Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.fix.terms import SECURITY_TYPES, check_reference, named_tenor
from book.instrument import Instrument, symbol_name
from feeds.fix import tags
from feeds.fix.message import FixMessage, TagValue, encode_fields
from feeds.reference.symbology import security_type, settl_type

LIST_FRAGMENT = 100

# SecurityResponseType(323)
_ACCEPTED, _LISTED, _NO_MATCH = 1, 4, 6
# SecurityListRequestType(559): by symbol, by security type, by product, by session, all.
_LIST_REQUEST_TYPES = (b"0", b"1", b"2", b"3", b"4")
# SecurityRequestResult(560)
_VALID, _UNSUPPORTED, _NONE_FOUND = 0, 1, 2
# SecurityTradingStatus(326)
_READY, _NOT_AVAILABLE, _UNKNOWN = 17, 18, 20
# TradSesStatus(340)
_OPEN, _CLOSED = 2, 3
_DAY_SESSION = b"1"
_CURRENCY_PRODUCT = b"4"


def matching(request: FixMessage, node: Node, entitlement: Entitlement) -> list[Instrument]:
    """Return the instruments that fit whichever of 55, 63, 167, 460 and 6215 a request has."""
    check_reference(request)
    symbol = symbol_name(request.text(tags.SYMBOL))
    by_tenor = any(tag in request for tag in (tags.SETTL_TYPE, tags.TENOR_VALUE, tags.SETTL_DATE))
    kind = request.text(tags.SECURITY_TYPE)
    if request.get(tags.PRODUCT) not in (b"", _CURRENCY_PRODUCT) or not is_fx(request):
        return []

    def fits(instrument: Instrument) -> bool:
        if by_tenor:
            return instrument.tenor == named_tenor(request, instrument.symbol)
        return kind in _security_types(instrument)

    listed = node.hub.sourcing.listed_books(entitlement)
    return [
        instrument
        for instrument in dict.fromkeys(key.instrument for key in listed)
        if symbol in ("", "[N/A]", instrument.symbol) and fits(instrument)
    ]


def is_fx(request: FixMessage) -> bool:
    return request.get(tags.SECURITY_TYPE) in (b"", b"FOR", *SECURITY_TYPES)


def definitions(
    request: FixMessage, instruments: Sequence[Instrument], ids: Iterator[int]
) -> Iterator[list[TagValue]]:
    """Answer a SecurityDefinitionRequest, with one message for each instrument."""
    if not instruments:
        asked = [(tags.SYMBOL, request.get(tags.SYMBOL))] if tags.SYMBOL in request else []
        yield [*_ids(request, ids), (tags.SECURITY_RESPONSE_TYPE, _NO_MATCH), *asked]
    for instrument in instruments:
        yield [
            *_ids(request, ids),
            (tags.SECURITY_RESPONSE_TYPE, _ACCEPTED if tags.SYMBOL in request else _LISTED),
            (tags.TOT_NO_RELATED_SYM, len(instruments)),
            *_fields(instrument),
        ]


def security_list(
    request: FixMessage, instruments: Sequence[Instrument], ids: Iterator[int]
) -> Iterator[list[TagValue]]:
    if request.get(tags.SECURITY_LIST_REQUEST_TYPE) not in _LIST_REQUEST_TYPES:
        yield [*_ids(request, ids), (tags.SECURITY_REQUEST_RESULT, _UNSUPPORTED)]
        return
    if not instruments:
        yield [*_ids(request, ids), (tags.SECURITY_REQUEST_RESULT, _NONE_FOUND)]
    for first in range(0, len(instruments), LIST_FRAGMENT):
        fragment = instruments[first : first + LIST_FRAGMENT]
        yield [
            *_ids(request, ids),
            (tags.SECURITY_REQUEST_RESULT, _VALID),
            (tags.TOT_NO_RELATED_SYM, len(instruments)),
            (tags.LAST_FRAGMENT, "Y" if first + LIST_FRAGMENT >= len(instruments) else "N"),
            (tags.NO_RELATED_SYM, len(fragment)),
            *(field for instrument in fragment for field in _fields(instrument)),
        ]


def security_status(
    request_id: bytes, instrument: Instrument, channels: Sequence[Channel]
) -> bytes:
    """An instrument with no channels is unknown. One is ready while either book has a price."""
    priced = any(channel.view.state != "empty" for channel in channels)
    status = _READY if priced else _NOT_AVAILABLE if channels else _UNKNOWN
    return encode_fields(
        [
            (tags.SECURITY_STATUS_REQ_ID, request_id),
            *_fields(instrument),
            (tags.SECURITY_TRADING_STATUS, status),
        ]
    )


def session_status(
    request_id: bytes, session_id: bytes, node: Node, entitlement: Entitlement = ANYONE
) -> bytes:
    """Closed is when every source of the client's prices is outside its schedule."""
    states = {f.state for f in node.feeds.values() if entitlement.lp_set.has_some_of(f.name)}
    closed = states == {"closed"} and not node.config.cluster
    return encode_fields(
        [
            (tags.TRAD_SES_REQ_ID, request_id),
            (tags.TRADING_SESSION_ID, session_id or _DAY_SESSION),
            (tags.TRAD_SES_STATUS, _CLOSED if closed else _OPEN),
        ]
    )


def _security_types(instrument: Instrument) -> tuple[str, ...]:
    # FOR is the one type that FIX 4.4 has for all foreign exchange.
    return "", "FOR", security_type(instrument.tenor)


def _ids(request: FixMessage, ids: Iterator[int]) -> list[TagValue]:
    return [
        (tags.SECURITY_REQ_ID, request.get(tags.SECURITY_REQ_ID)),
        (tags.SECURITY_RESPONSE_ID, next(ids)),
    ]


def _fields(instrument: Instrument) -> list[TagValue]:
    return [
        (tags.SYMBOL, instrument.symbol),
        (tags.SECURITY_TYPE, security_type(instrument.tenor)),
        (tags.SETTL_TYPE, settl_type(instrument.tenor)),
    ]
