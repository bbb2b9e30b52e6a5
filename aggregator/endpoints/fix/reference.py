"""Reference data: the instruments that a client may see, and whether they have prices.

A request with a field that `terms` does not serve gets a BusinessMessageReject that names it. In
the standard dialect, a pair alone lists all of its books, and a status is for the one book named.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import TypeVar

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.config.access import ANYONE, Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.fix.dialect import StandardDialect
from aggregator.endpoints.fix.standard_fields import instrument_fields
from aggregator.endpoints.fix.standard_terms import named_book, split_name
from aggregator.endpoints.fix.terms import (
    SECURITY_TYPES,
    check_reference,
    check_terms,
    named_instrument,
    named_tenor,
)
from aggregator.endpoints.permissions import permitted
from book.instrument import BOOK_KINDS, BookKey, Instrument, pair_name, symbol_name
from book.spec import ViewSpec
from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage, TagValue, encode_fields
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.reference.symbology import security_type, settl_type

LIST_FRAGMENT = 100

# EBS Direct lists instruments. The standard dialect has a name for each book, and lists those.
Security = Instrument | BookKey
_S = TypeVar("_S", Instrument, BookKey)

# SecurityResponseType(323)
_ACCEPTED, _LISTED, _NO_MATCH = 1, 4, 6
# SecurityListRequestType(559): by symbol, by security type, by product, by session, all.
_LIST_REQUEST_TYPES = (b"0", b"1", b"2", b"3", b"4")
_BY_SYMBOL, _ALL_SECURITIES = b"0", b"4"
# SecurityRequestType(321)
_LIST_SECURITIES = b"3"
# SecurityRequestResult(560)
_VALID, _UNSUPPORTED, _NONE_FOUND = 0, 1, 2
# SecurityTradingStatus(326)
_READY, _NOT_AVAILABLE, _UNKNOWN = 17, 18, 20
# TradSesStatus(340)
_OPEN, _CLOSED = 2, 3
# TradingSessionID(336), whose values FIX 5.0 lists.
_DAY_SESSION = b"1"
_NUMBERED_SESSIONS = (_DAY_SESSION, b"2", b"3", b"4", b"5", b"6")
_CURRENCY_PRODUCT = b"4"


def matching(request: FixMessage, node: Node, entitlement: Entitlement) -> list[Instrument]:
    """Return the instruments that fit whichever of 55, 63, 167, 460 and 6215 a request has."""
    check_reference(request)
    symbol = "" if _asks_for_all(request) else symbol_name(request.text(tags.SYMBOL))
    listed = dict.fromkeys(book.instrument for book in node.hub.sourcing.listed_books(entitlement))
    return _of_type(request, [each for each in listed if symbol in ("", "[N/A]", each.symbol)])


def matching_books(request: FixMessage, node: Node, entitlement: Entitlement) -> list[BookKey]:
    """As `matching`, for the standard dialect, where 55 can also name a tenor or a kind of book."""
    check_reference(request)
    books = list(node.hub.sourcing.listed_books(entitlement))
    symbol, tenor, kind = ("", None, None) if _asks_for_all(request) else split_name(request)
    named = [book for book in books if book.symbol == symbol]
    if symbol in ("", "[N/A]") or (
        _may_have_placeholder(request) and not (named or pair_name(symbol))
    ):
        return _of_type(request, books)
    fitting = [book for book in named if tenor in (None, book.tenor) and kind in (None, book.kind)]
    return _of_type(request, fitting)


def is_fx(request: FixMessage) -> bool:
    return request.get(tags.SECURITY_TYPE) in (b"", b"FOR", *SECURITY_TYPES)


def definitions(
    request: FixMessage,
    instruments: Sequence[Security],
    ids: Iterator[int],
    standard: StandardDialect | None = None,
) -> Iterator[list[TagValue]]:
    """Answer a SecurityDefinitionRequest, with one message for each instrument."""
    total: list[TagValue] = [(tags.TOT_NO_RELATED_SYM, len(instruments))]
    if not (standard.counts_definitions if standard else instruments):
        total = []
    listed = tags.SYMBOL not in request and (not standard or standard.lists_definitions)
    if not instruments:
        asked = [(tags.SYMBOL, request.get(tags.SYMBOL))] if tags.SYMBOL in request else []
        yield [*_ids(request, ids), (tags.SECURITY_RESPONSE_TYPE, _NO_MATCH), *total, *asked]
    for instrument in instruments:
        yield [
            *_ids(request, ids),
            (tags.SECURITY_RESPONSE_TYPE, _LISTED if listed else _ACCEPTED),
            *total,
            *_fields(instrument, standard),
        ]


def security_list(
    request: FixMessage,
    instruments: Sequence[Security],
    ids: Iterator[int],
    standard: StandardDialect | None = None,
) -> Iterator[list[TagValue]]:
    if request.get(tags.SECURITY_LIST_REQUEST_TYPE) not in _LIST_REQUEST_TYPES:
        yield [*_ids(request, ids), (tags.SECURITY_REQUEST_RESULT, _UNSUPPORTED)]
        return
    if not instruments:
        yield [*_ids(request, ids), (tags.SECURITY_REQUEST_RESULT, _NONE_FOUND)]
    for first in range(0, len(instruments), LIST_FRAGMENT):
        fragment = instruments[first : first + LIST_FRAGMENT]
        last = [(tags.LAST_FRAGMENT, "Y" if first + LIST_FRAGMENT >= len(instruments) else "N")]
        yield [
            *_ids(request, ids),
            (tags.SECURITY_REQUEST_RESULT, _VALID),
            (tags.TOT_NO_RELATED_SYM, len(instruments)),
            *(last if not standard or standard.has_last_fragment else ()),
            (tags.NO_RELATED_SYM, len(fragment)),
            *(field for instrument in fragment for field in _fields(instrument, standard)),
        ]


def status_channels(
    request: FixMessage, node: Node, entitlement: Entitlement, standard: StandardDialect | None
) -> tuple[Security, list[ChannelKey]]:
    """Return what a SecurityStatusRequest names, and the views that say whether it has a price."""
    check_reference(request)
    security: Security = named_book(request) if standard else named_instrument(request)
    check_terms(request, Instrument(security.symbol, security.tenor))
    if not is_fx(request):
        raise MarketDataReject(MdReqRejReason.OTHER, "SecurityType(167) is not one for FX")
    keys = []
    with contextlib.suppress(PermissionError):
        for kind in (security.kind,) if isinstance(security, BookKey) else BOOK_KINDS:
            book = BookKey(security.symbol, security.tenor, kind)
            top = ViewSpec(aggregated=kind == "sweepable", depth=1)
            key = permitted(ChannelKey(book, top), entitlement)
            if not node.hub.sourcing.missing(key, entitlement):
                keys.append(key)
    return security, keys


def security_status(
    request_id: bytes,
    instrument: Security,
    channels: Sequence[Channel],
    standard: StandardDialect | None = None,
) -> bytes:
    """An instrument with no channels is unknown. One is ready while either book has a price."""
    priced = any(channel.view.state != "empty" for channel in channels)
    status = _READY if priced else _NOT_AVAILABLE if channels else _UNKNOWN
    return encode_fields(
        [
            (tags.SECURITY_STATUS_REQ_ID, request_id),
            *_fields(instrument, standard),
            (tags.SECURITY_TRADING_STATUS, status),
        ]
    )


def session_status(
    request_id: bytes,
    session_id: bytes,
    node: Node,
    entitlement: Entitlement = ANYONE,
    standard: StandardDialect | None = None,
) -> bytes:
    """Closed is when every source of the client's prices is outside its schedule."""
    states = {f.state for f in node.feeds.values() if entitlement.lp_set.has_some_of(f.name)}
    closed = states == {"closed"} and not node.config.cluster
    if standard and standard.numbers_trading_sessions and session_id not in _NUMBERED_SESSIONS:
        session_id = _DAY_SESSION
    return encode_fields(
        [
            (tags.TRAD_SES_REQ_ID, request_id),
            (tags.TRADING_SESSION_ID, session_id or _DAY_SESSION),
            (tags.TRAD_SES_STATUS, _CLOSED if closed else _OPEN),
        ]
    )


def _of_type(request: FixMessage, securities: list[_S]) -> list[_S]:
    by_tenor = any(tag in request for tag in (tags.SETTL_TYPE, tags.TENOR_VALUE, tags.SETTL_DATE))
    kind = request.text(tags.SECURITY_TYPE)
    if request.get(tags.PRODUCT) not in (b"", _CURRENCY_PRODUCT) or not is_fx(request):
        return []

    def fits(instrument: Security) -> bool:
        if by_tenor:
            return instrument.tenor == named_tenor(request, instrument.symbol)
        return kind in _security_types(instrument)

    return [each for each in securities if fits(each)]


def _asks_for_all(request: FixMessage) -> bool:
    """Many engines will not send a request without a Symbol(55), so this one has any at all."""
    is_list = request.type == msg_types.SECURITY_LIST_REQUEST
    return is_list and request.get(tags.SECURITY_LIST_REQUEST_TYPE) == _ALL_SECURITIES


def _may_have_placeholder(request: FixMessage) -> bool:
    if request.type == msg_types.SECURITY_LIST_REQUEST:
        return request.get(tags.SECURITY_LIST_REQUEST_TYPE) != _BY_SYMBOL
    return request.get(tags.SECURITY_REQUEST_TYPE) == _LIST_SECURITIES


def _security_types(instrument: Security) -> tuple[str, ...]:
    # FOR is the one type that FIX 4.4 has for all foreign exchange.
    return "", "FOR", security_type(instrument.tenor)


def _ids(request: FixMessage, ids: Iterator[int]) -> list[TagValue]:
    return [
        (tags.SECURITY_REQ_ID, request.get(tags.SECURITY_REQ_ID)),
        (tags.SECURITY_RESPONSE_ID, next(ids)),
    ]


def _fields(instrument: Security, standard: StandardDialect | None) -> list[TagValue]:
    if standard and isinstance(instrument, BookKey):
        return instrument_fields(instrument, standard)
    return [
        (tags.SYMBOL, instrument.symbol),
        (tags.SECURITY_TYPE, security_type(instrument.tenor)),
        (tags.SETTL_TYPE, settl_type(instrument.tenor)),
    ]
