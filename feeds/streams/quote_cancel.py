"""Applies QuoteCancel (Z), and a QuoteStatusReport (AI) that says a quote is gone.

Where a cancel leaves doubt about what it covers, it covers more.
"""

from collections.abc import Callable

from book.records import Instant, StreamEntry
from feeds.fix import msg_types, tags
from feeds.fix.message import FixMessage
from feeds.prices.routing import Route
from feeds.reference.groups import FieldMap, address_of, record_of, split_group, standard_fields
from feeds.reference.symbology import security_type, stated_tenor, tenors_differ
from feeds.streams.registry import Streams

# QuoteCancelType(298). Any other, such as 1 for symbols, goes by the instruments that it names.
_FOR_SECURITY_TYPE = b"2"
_FOR_UNDERLYING = b"3"
CANCEL_ALL = b"4"
_FOR_QUOTE_ID = b"5"

_FX_TYPES = (b"FXSPOT", b"FXFWD", b"FXNDF", b"FXSWAP")
# QuoteStatus(297): cancelled in any way, removed from the market, or expired.
_GONE = (b"1", b"2", b"3", b"4", b"6", b"7", b"14", b"15", b"17")
_REJECTED = b"5"


def is_cancel(message: FixMessage) -> bool:
    if message.type == msg_types.QUOTE_STATUS_REPORT:
        # A rejection that cites a request is about the request, and otherwise about the quote.
        cites_quote = message.get(tags.QUOTE_ID) and not message.get(tags.QUOTE_REQ_ID)
        status = message.get(tags.QUOTE_STATUS)
        return status in _GONE or bool(status == _REJECTED and cites_quote)
    return message.type == msg_types.QUOTE_CANCEL


def is_miscounted(streams: Streams, message: FixMessage) -> bool:
    fields = standard_fields(message, streams.settings.dialect.tags)
    stated = message.number(tags.NO_QUOTE_ENTRIES)
    return bool(stated) and stated != len(split_group(fields, tags.NO_QUOTE_ENTRIES)[1])


def apply_cancel(streams: Streams, message: FixMessage, now: Instant) -> list[Route]:
    """Withdraw the quotes that a cancel covers, and return the streams that it was for."""
    fields = standard_fields(message, streams.settings.dialect.tags)
    whole = record_of(fields)
    head, members = split_group(fields, tags.NO_QUOTE_ENTRIES)
    records = [record_of(head) | record_of(member) for member in members] or [whole]
    request, kind = address_of(whole).request, whole.get(tags.QUOTE_CANCEL_TYPE)
    if message.type == msg_types.QUOTE_STATUS_REPORT:
        kind = _FOR_QUOTE_ID
    routes = list(streams.by_request.get(request, ()) if request else streams)
    if not routes:
        return []

    quote_ids = {whole.get(tags.QUOTE_ID, b"")} - {b"", b"*"}
    if kind == _FOR_QUOTE_ID and quote_ids:
        return _cancel_by_id(streams, routes, quote_ids.pop(), now)
    if kind == CANCEL_ALL:
        routes = list(streams)
    else:
        covered = [r for r in routes if any(_covers(streams, kind, each, r) for each in records)]
        routes = covered or (routes if request else [])
    for route in routes:
        streams.cancel(route, _of_lp(streams, route, records), now)
    return routes


def _cancel_by_id(
    streams: Streams, routes: list[Route], quote_id: bytes, now: Instant
) -> list[Route]:
    def cited(entry: StreamEntry) -> bool:
        return quote_id in (entry.ref or entry.key).split(b"\x01")

    holders = [route for route in routes if any(map(cited, route.stream.dump()))]
    for route in holders:
        streams.cancel(route, cited, now)
    return holders


def _covers(streams: Streams, kind: bytes | None, record: FieldMap, route: Route) -> bool:
    address, key = address_of(record), route.stream.book.key
    if address.security_type in _FX_TYPES and kind != _FOR_UNDERLYING:
        # Some venues call an NDF a forward.
        ours = security_type(key.tenor).encode()
        if address.security_type not in (ours, ours.replace(b"FXNDF", b"FXFWD")):
            return False
    if kind == _FOR_SECURITY_TYPE:
        return True
    names = [address.symbol, address.security_id]
    if kind == _FOR_UNDERLYING or not any(names):
        names += [
            record.get(tag, b"") for tag in (tags.UNDERLYING_SYMBOL, tags.UNDERLYING_SECURITY_ID)
        ]
    if any(names) and route.symbol not in names and streams.symbology.symbol(*names) != key.symbol:
        return False
    return kind == _FOR_UNDERLYING or not tenors_differ(stated_tenor(address), key.tenor)


def _of_lp(
    streams: Streams, route: Route, records: list[FieldMap]
) -> Callable[[StreamEntry], bool]:
    originators = {record.get(tags.MD_ENTRY_ORIGINATOR, b"") for record in records}
    if b"" in originators:
        return lambda _: True
    # A quote that came with no originator may be that LP's too.
    names = {streams.lp_for(route, originator).name for originator in (*originators, b"")}
    return lambda entry: entry.lp in names
