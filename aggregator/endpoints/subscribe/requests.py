"""What a subscriber can ask, and what each request comes to for a given client."""

import contextlib
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from aggregator.channels.bands import price_fields
from aggregator.channels.channel import ChannelKey
from aggregator.channels.encoding import Form
from aggregator.channels.numbers import NumberFormat, WireMessage
from aggregator.config.access import Entitlement
from aggregator.core.node import Node
from aggregator.endpoints.permissions import check_pool, permitted
from aggregator.endpoints.subscribe.replies import (
    ErrorReply,
    InstrumentsReply,
    ListedInstrument,
    ReadyReply,
)
from aggregator.endpoints.subscribe.replies import Integer as Integer
from aggregator.endpoints.subscribe.replies import RequestId as RequestId
from aggregator.monitoring.known_lps import lp_warning
from aggregator.monitoring.status import unready_reason
from book.amounts import parse_amount
from book.derivation import inverse_of
from book.instrument import SPOT, BookKey, BookKind, Instrument, tenor_name
from book.spec import ViewSpec
from feeds.fix.errors import printable

ShortText = Annotated[str, Meta(min_length=1, max_length=256)]
WireAmount = ShortText | Integer
LpName = Annotated[str, Meta(max_length=512)]
LpNames = Annotated[frozenset[LpName], Meta(min_length=1)]
Encoding = Literal["json", "msgpack"]


class RequestRefused(Exception):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(printable(message.encode(errors="replace"), 400))
        self.code = code

    def message(self, request_id: RequestId | None = None) -> ErrorReply:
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
    """
    Gives a token and an encoding. It comes once, before any subscription.

    It is always JSON, and is optional if no clients are configured. JSON requests are still
    understood after a change to MessagePack.
    """

    token: str | None = None
    encoding: Encoding = "json"


class Ping(SubscriberRequest, kw_only=True):
    """Asks for a pong, which follows every book that the connection is owed."""


class ReadyRequest(SubscriberRequest, tag="ready", kw_only=True):
    """
    Asks whether this node is fit to serve prices.

    The answer is about the whole node, not the client's own pairs. Unlike /readyz, it needs a token
    if clients are configured. A daemon of the first release answers bad_request.
    """

    def answer(self, node: Node) -> ReadyReply:
        reason = unready_reason(node)
        return {"type": "ready", "id": self.id, "ready": reason is None, "reason": reason or ""}


class StatusRequest(SubscriberRequest, tag="status", kw_only=True):
    """Subscribes to the states of feeds and LPs."""

    id: RequestId


class Unsubscribe(SubscriberRequest, kw_only=True):
    """Ends the subscription that has this id."""

    id: RequestId


class Instruments(SubscriberRequest, kw_only=True):
    """Lists what can be subscribed to."""

    def answer(self, node: Node, entitlement: Entitlement) -> InstrumentsReply:
        rows: dict[Instrument, ListedInstrument] = {}
        for key, via in node.hub.sourcing.listed_books(entitlement).items():
            row = rows.setdefault(
                key.instrument, {"symbol": key.symbol, "tenor": key.tenor, "books": []}
            )
            row["books"].append(key.kind)
            if via:
                row["via"] = via
        return {"type": "instruments", "id": self.id, "instruments": list(rows.values())}


class AboutInstrument(SubscriberRequest, kw_only=True):
    symbol: ShortText
    tenor: ShortText | None = None
    lps: LpNames | None = None
    exclude_lps: frozenset[LpName] = frozenset()
    pool: ShortText | None = None
    via: ShortText | None = None
    uncross: bool = False
    currency: ShortText | None = None

    def instrument(self, entitlement: Entitlement) -> Instrument:
        return self._permitted(ChannelKey(self._book()), entitlement).book.instrument

    def amounts_spec(self, entitlement: Entitlement) -> ViewSpec:
        return entitlement.narrow(self._spec(depth=1))

    def warning(self, node: Node, entitlement: Entitlement) -> WireMessage:
        """Return the field that tells of a name which is probably misspelt, if there is one."""
        names = self.lps or frozenset()
        # A pool can name LPs that another client may not know of.
        pool = node.hub.sourcing.pools.get(self.pool or "") if entitlement.unrestricted else None
        for more in filter(None, (self.exclude_lps, *((pool.lps, pool.exclude) if pool else ()))):
            names |= more
        text = lp_warning(node, entitlement, names)
        return {"warning": text} if text else {}

    def _book(self, kind: BookKind = "sweepable") -> BookKey:
        named = Instrument.parse(self.symbol)
        if self.tenor and named.tenor not in (SPOT, tenor_name(self.tenor)):
            raise ValueError("symbol and tenor name different tenors")
        return BookKey(named.symbol, tenor_name(self.tenor or named.tenor), kind)

    def _spec(self, **options: Any) -> ViewSpec:
        return ViewSpec(lps=self.lps, exclude=self.exclude_lps, uncross=self.uncross, **options)

    def _amounts_key(self, amounts: tuple[int, ...], *, legs: bool) -> ChannelKey:
        book = self._book()
        base, _, term = book.symbol.partition("/")
        currency = self.currency.strip().upper() if self.currency else base
        if currency != base and not (currency == term and inverse_of(book.symbol)):
            raise ValueError(f"currency must be one of the two in {book.symbol}")
        spec = self._spec(depth=1)
        return ChannelKey(book, spec, amounts=amounts, legs=legs, in_term=currency != base)

    def _permitted(self, key: ChannelKey, entitlement: Entitlement) -> ChannelKey:
        via = self.via.strip().upper() if self.via is not None else None
        return permitted(key, entitlement, via=via, pool=self.pool)


class PriceRequest(AboutInstrument, tag="price", kw_only=True):
    """Prices one amount, such as 5000000 or "5m", once."""

    amount: WireAmount

    def answer(
        self, node: Node, entitlement: Entitlement, numbers: NumberFormat, form: Form | None = None
    ) -> WireMessage:
        """With a `form`, the two sides are already encoded in it."""
        with _as_refusals():
            amounts = (_read_amount("amount", self.amount),)
            key = self._permitted(self._amounts_key(amounts, legs=True), entitlement)
        _check_known(node, key, entitlement)
        fields = price_fields(key, node.hub.source_for(key), node.hub.now().wall, numbers, form)
        return {"type": "price", "id": self.id} | fields | self.warning(node, entitlement)


class Subscribe(AboutInstrument, kw_only=True):
    """
    Subscribes to a view of a book. Not every option goes with every view.

    `symbol` is such as EUR/USD, EURUSD, eur-usd, or EUR/USD@1M with a tenor. A sweepable view takes
    `depth` or `size`, not both, and a single-ticket view cannot be aggregated. Only bands take
    `amounts`, `legs` and `currency`, and they take no `depth`, `size` or deltas.
    """

    id: RequestId
    book: BookKind | None = None
    view: Literal["aggregated", "by_lp", "entries", "bands"] | None = None
    depth: Annotated[int, Meta(ge=0, le=2**31 - 1)] = 0
    size: WireAmount | None = None
    interval_ms: Annotated[int, Meta(ge=0, le=1000)] = 0
    updates: Literal["snapshot", "delta"] = "snapshot"
    amounts: tuple[WireAmount, ...] = ()
    legs: bool = False

    def channel_key(self, node: Node, entitlement: Entitlement) -> ChannelKey:
        if len(self.amounts) > (limit := node.config.server.max_amounts):
            raise RequestRefused("limit", f"more than {limit} amounts; raise server.max_amounts")
        key = self.key_for(entitlement)
        _check_known(node, key, entitlement)
        return key

    def key_for(self, entitlement: Entitlement) -> ChannelKey:
        with _as_refusals():
            key = self._bands_key() if self.view == "bands" else self._rows_key()
            return self._permitted(replace(key, interval_ms=self.interval_ms), entitlement)

    def _rows_key(self) -> ChannelKey:
        book = self._book(self.book or "sweepable")
        if self.amounts or self.legs:
            raise ValueError('amounts and legs go with view "bands"')
        if self.currency:
            raise ValueError('currency goes with view "bands"; a book\'s sizes are in its base')
        aggregated = self.view == "aggregated" if self.view else book.kind == "sweepable"
        size = 0 if self.size in (None, 0, "0") else _read_amount("size", self.size)
        entries = self.view == "entries"
        spec = self._spec(aggregated=aggregated, depth=self.depth, size=size, entries=entries)
        spec.check(book.kind)
        return ChannelKey(book, spec, deltas=self.updates == "delta")

    def _bands_key(self) -> ChannelKey:
        if not self.amounts:
            raise ValueError('view "bands" needs amounts, such as ["1m", "5m"]')
        if self.depth or self.size or self.updates == "delta":
            raise ValueError('view "bands" takes no depth, size or delta updates')
        if self.book == "single_ticket":
            raise ValueError('view "bands" reads both kinds of book; leave book out')
        amounts = tuple(sorted({_read_amount("amounts", each) for each in self.amounts}))
        return self._amounts_key(amounts, legs=self.legs)


AnyRequest = (
    Hello
    | Subscribe
    | Unsubscribe
    | PriceRequest
    | Instruments
    | StatusRequest
    | Ping
    | ReadyRequest
)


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


def _check_known(node: Node, key: ChannelKey, entitlement: Entitlement) -> None:
    with _as_refusals():
        check_pool(node, key, entitlement)
    if missing := node.hub.sourcing.missing(key, entitlement):
        either_way = " or its inverse" if key.via else ""
        raise RequestRefused("unknown_symbol", f"no feed has {missing}{either_way}")
