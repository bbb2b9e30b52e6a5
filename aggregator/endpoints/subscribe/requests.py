"""What a subscriber can ask, and what each request comes to for a given client."""

import contextlib
from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from aggregator.channels.bands import Pricer
from aggregator.channels.channel import ChannelKey
from aggregator.channels.encoding import Form
from aggregator.channels.numbers import NumberFormat, WireMessage
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from book.amounts import parse_amount
from book.instrument import BOOK_KINDS, SPOT, BookKey, BookKind, Instrument, tenor_name
from book.spec import ViewSpec
from feeds.fix.errors import printable

ShortText = Annotated[str, Meta(min_length=1, max_length=256)]
Integer = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
RequestId = Annotated[str, Meta(max_length=256)] | Integer
WireAmount = ShortText | Integer
LpNames = Annotated[frozenset[Annotated[str, Meta(max_length=512)]], Meta(min_length=1)]
Encoding = Literal["json", "msgpack"]


class RequestRefused(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(printable(message.encode(errors="replace"), 400))
        self.code = code

    def message(self, request_id: RequestId | None = None) -> WireMessage:
        return {"type": "error", "id": request_id, "code": self.code, "message": str(self)}


class RequestHead(msgspec.Struct):
    """What is read first, so that even a request that makes no sense is refused by its id."""

    id: RequestId | None = None


class SubscriberRequest(
    msgspec.Struct, tag_field="op", tag=str.lower, kw_only=True, forbid_unknown_fields=True
):
    """An unknown field is refused: were it ignored, a misspelt option would give other prices.

    A request's `op` on the wire is its class name in lower case, unless it has a `tag`.
    """

    id: RequestId | None = None


class Hello(SubscriberRequest, kw_only=True, forbid_unknown_fields=False):
    token: str | None = None
    encoding: Encoding = "json"


class Ping(SubscriberRequest, kw_only=True):
    pass


class StatusRequest(SubscriberRequest, tag="status", kw_only=True):
    id: RequestId


class Unsubscribe(SubscriberRequest, kw_only=True):
    id: RequestId


class Instruments(SubscriberRequest, kw_only=True):
    def answer(self, node: Node, entitlement: Entitlement) -> WireMessage:
        kinds: dict[Instrument, list[str]] = {}
        for key in sorted(node.hub.offered()):
            if entitlement.may_see(key.instrument):
                kinds.setdefault(key.instrument, []).append(key.kind)
        rows = [{"symbol": of.symbol, "tenor": of.tenor, "books": kinds[of]} for of in kinds]
        return {"type": "instruments", "id": self.id, "instruments": rows}


class AboutInstrument(SubscriberRequest, kw_only=True):
    symbol: ShortText
    tenor: ShortText | None = None
    lps: LpNames | None = None

    def instrument(self, entitlement: Entitlement) -> Instrument:
        named = Instrument.parse(self.symbol)
        if self.tenor and named.tenor not in (SPOT, tenor_name(self.tenor)):
            raise ValueError("symbol and tenor name different tenors")
        instrument = Instrument(named.symbol, tenor_name(self.tenor or named.tenor))
        if not entitlement.may_see(instrument):
            raise PermissionError(f"this client may not see {instrument}")
        return instrument

    def amounts_spec(self, entitlement: Entitlement) -> ViewSpec:
        return entitlement.narrow(ViewSpec(depth=1, lps=self.lps))


class PriceRequest(AboutInstrument, tag="price", kw_only=True):
    amount: WireAmount

    def answer(
        self, node: Node, entitlement: Entitlement, numbers: NumberFormat, form: Form | None = None
    ) -> WireMessage:
        """With a `form`, the two sides are already encoded in it."""
        with _as_refusals():
            instrument = self.instrument(entitlement)
            amount, spec = _read_amount("amount", self.amount), self.amounts_spec(entitlement)
        _check_known(node, instrument)
        symbol, tenor = instrument.symbol, instrument.tenor
        pricer = Pricer([amount], spec, legs=True)
        for kind in BOOK_KINDS:
            if book := node.market.books.get(BookKey(symbol, tenor, kind)):
                pricer.read(node.hub.judged(book))
        (sides,) = pricer.bands(numbers) if form is None else pricer.encoded(form)
        head = {"type": "price", "id": self.id, "symbol": symbol, "tenor": tenor}
        return head | {"amount": numbers.size(amount)} | sides


class Subscribe(AboutInstrument, kw_only=True):
    id: RequestId
    book: BookKind | None = None
    view: Literal["aggregated", "by_lp", "bands"] | None = None
    depth: Annotated[int, Meta(ge=0, le=2**31 - 1)] = 0
    size: WireAmount | None = None
    interval_ms: Annotated[int, Meta(ge=0, le=1000)] = 0
    uncross: bool = False
    updates: Literal["snapshot", "delta"] = "snapshot"
    amounts: tuple[WireAmount, ...] = ()
    legs: bool = False

    def channel_key(self, node: Node, entitlement: Entitlement) -> ChannelKey:
        if len(self.amounts) > (limit := node.config.server.max_amounts):
            raise RequestRefused("limit", f"more than {limit} amounts; raise server.max_amounts")
        key = self.key_for(entitlement)
        _check_known(node, key.book.instrument)
        return key

    def key_for(self, entitlement: Entitlement) -> ChannelKey:
        with _as_refusals():
            instrument = self.instrument(entitlement)
            book = BookKey(instrument.symbol, instrument.tenor, self.book or "sweepable")
            if self.view == "bands":
                return self._bands_key(book, entitlement)
            if self.amounts or self.legs:
                raise ValueError('amounts and legs go with view "bands"')
            aggregated = self.view == "aggregated" if self.view else book.kind == "sweepable"
            size = 0 if self.size in (None, 0, "0") else _read_amount("size", self.size)
            spec = ViewSpec(aggregated, self.depth, size, self.lps, self.uncross)
            spec.check(book.kind)
            deltas = self.updates == "delta"
            return ChannelKey(book, entitlement.narrow(spec), self.interval_ms, deltas)

    def _bands_key(self, book: BookKey, entitlement: Entitlement) -> ChannelKey:
        if not self.amounts:
            raise ValueError('view "bands" needs amounts, such as ["1m", "5m"]')
        if self.depth or self.size or self.uncross or self.updates == "delta":
            raise ValueError('view "bands" takes no depth, size, uncross or delta updates')
        if book.kind != "sweepable":
            raise ValueError('view "bands" reads both kinds of book; leave book out')
        amounts = tuple(sorted({_read_amount("amounts", each) for each in self.amounts}))
        spec = self.amounts_spec(entitlement)
        return ChannelKey(book, spec, self.interval_ms, amounts=amounts, legs=self.legs)


AnyRequest = Hello | Subscribe | Unsubscribe | PriceRequest | Instruments | StatusRequest | Ping


@contextlib.contextmanager
def _as_refusals() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise RequestRefused("bad_request", str(error)) from None
    except PermissionError as error:
        raise RequestRefused("forbidden", str(error)) from None


def _read_amount(field: str, value: object) -> int:
    try:
        return parse_amount(str(value))
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from None


def _check_known(node: Node, instrument: Instrument) -> None:
    if not node.hub.knows(instrument):
        raise RequestRefused("unknown_symbol", f"no feed has {instrument}")
