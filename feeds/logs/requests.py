"""Reads the requests that a log's client made, which say what its streams are."""

from contextlib import suppress

import msgspec

from book.fixed import parse_size
from feeds.fix import tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.prices.address import Address
from feeds.reference.groups import FieldMap, address_of

_SIZE_TAGS = (tags.ORDER_QTY, tags.MD_ENTRY_SIZE)
_SNAPSHOT_ONLY = b"0"
NO_SYMBOL = b"[N/A]"


class LoggedRequest(msgspec.Struct, frozen=True):
    """One instrument of a request. `lp` and `size` are as in StreamTerms.

    One that is `once` asks for a snapshot, and no updates.
    """

    address: Address
    lp: str = ""
    size: int = 0
    once: bool = False


def read_request(message: FixMessage, request: bytes) -> list[LoggedRequest]:
    """Read a MarketDataRequest or QuoteRequest. What precedes the instruments holds for all."""
    common: FieldMap = {}
    instruments: list[FieldMap] = []
    first_tag = 0
    for tag, value in message.fields:
        if tag in (tags.SYMBOL, tags.SECURITY_ID) and first_tag in (0, tag):
            first_tag = tag
            instruments.append({})
        # An engine that sorts its fields puts MDBookType after the instruments.
        in_group = instruments and tag != tags.MD_BOOK_TYPE
        (instruments[-1] if in_group else common).setdefault(tag, value)
    lp = printable(message.get(tags.DELIVER_TO_COMP_ID))
    one_lp = "" if lp == "ALL" or "," in lp else lp
    once = message.get(tags.SUBSCRIPTION_REQUEST_TYPE) == _SNAPSHOT_ONLY
    return [_asked(common | fields, request, one_lp, once) for fields in instruments]


def _asked(fields: FieldMap, request: bytes, lp: str, once: bool) -> LoggedRequest:
    size = 0
    with suppress(ValueError):
        size = max(parse_size(next((fields[t] for t in _SIZE_TAGS if t in fields), b"0")), 0)
    return LoggedRequest(address_of(fields)._replace(request=request), lp, size, once)
