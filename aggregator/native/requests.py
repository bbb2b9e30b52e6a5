"""What a subscriber can ask."""

from typing import Annotated, Literal

import msgspec

from aggregator.access import Entitlement
from aggregator.channels.channel import ChannelKey
from aggregator.channels.hub import Hub
from book.amounts import parse_amount
from book.instrument import SPOT, BookKey, BookKind, symbol_name, tenor_name
from book.spec import ViewSpec

RequestId = Annotated[str, msgspec.Meta(max_length=256)] | int


class Refused(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class Request(msgspec.Struct, tag_field="op", tag=str.lower, kw_only=True):
    pass


class Hello(Request):
    token: str | None = None


class Subscribe(Request):
    id: RequestId
    symbol: str
    tenor: str = SPOT
    book: BookKind = "sweepable"
    view: Literal["aggregated", "by_lp"] | None = None
    depth: Annotated[int, msgspec.Meta(ge=0, le=1_000_000)] = 0
    size: str | int | None = None
    lps: frozenset[str] | None = None
    interval_ms: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 0
    uncross: bool = False

    def channel_key(self, hub: Hub, entitlement: Entitlement) -> ChannelKey:
        try:
            book = BookKey(symbol_name(self.symbol), tenor_name(self.tenor), self.book)
            aggregated = self.view == "aggregated" if self.view else self.book == "sweepable"
            size = parse_amount(str(self.size)) if self.size else 0
            spec = ViewSpec(aggregated, self.depth, size, self.lps, self.uncross)
            spec.check(self.book)
            spec = entitlement.narrow(spec)
        except ValueError as error:
            raise Refused("bad_request", str(error)) from None
        except PermissionError as error:
            raise Refused("forbidden", str(error)) from None
        if not (hub.knows(book.instrument) and entitlement.may_see(book.instrument)):
            raise Refused("unknown_symbol", f"no feed has {str(book.instrument)[:40]}")
        return ChannelKey(book, spec, self.interval_ms)


class Unsubscribe(Request):
    id: RequestId
