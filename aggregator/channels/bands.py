"""Prices for amounts, as messages: once for a `price` request, and as the `bands` channel."""

from collections.abc import Callable, Container, Sequence

import msgspec

from aggregator.channels.bands_encoder import BandsEncoder, Fills
from aggregator.channels.book_encoder import BookEncoder
from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.dispatcher import Dispatcher
from aggregator.channels.encoding import Form
from aggregator.channels.numbers import NumberFormat, WireMessage
from aggregator.channels.price_source import PriceSource
from book.instrument import BOOK_KINDS
from book.merged import MergedBook
from book.pricer import AmountPricer
from book.records import BID, OFFER, Instant
from book.spec import ViewSpec
from book.view import View

_SIDES = {"bid": BID, "offer": OFFER}


class Pricer:
    """Prices amounts for one audience, on the last book of each kind that it has read."""

    def __init__(self, amounts: Sequence[int], spec: ViewSpec, *, legs: bool) -> None:
        self._amounts = amounts
        self._spec = spec
        self._legs = legs
        self._by_kind: list[AmountPricer | None] = [None, None]

    def read(self, book: MergedBook) -> bool:
        """Price the amounts on a book of either kind, and return whether anything changed."""
        pricer = self._by_kind[book.single_ticket]
        if pricer and pricer.book is book:
            return pricer.refresh()
        before = self.encoded(Form.MSGPACK_BARE) if pricer else None
        pricer = AmountPricer(book, self._amounts, self._spec, legs=self._legs)
        self._by_kind[book.single_ticket] = pricer
        changed = pricer.refresh()
        return changed if before is None else before != self.encoded(Form.MSGPACK_BARE)

    def read_source(self, source: PriceSource, *, in_term: bool) -> None:
        """Price the amounts on both kinds of a source's books."""
        for place, kind in enumerate(BOOK_KINDS):
            pricer = source.pricer(kind, self._amounts, legs=self._legs, in_term=in_term)
            pricer.refresh()
            self._by_kind[place] = pricer

    def encoded(self, form: Form) -> list[dict[str, msgspec.Raw]]:
        """Return each amount's two sides, ready to go into a message."""
        fills = Fills(self._amounts, *self._by_kind)
        return [
            {
                name: msgspec.Raw(fills.encode_side(index, side, form))
                for name, side in _SIDES.items()
            }
            for index in range(len(self._amounts))
        ]

    def bands(self, numbers: NumberFormat) -> list[WireMessage]:
        sides = msgspec.msgpack.decode(msgspec.msgpack.encode(self.encoded(Form.MSGPACK_BARE)))
        pairs = zip(self._amounts, sides, strict=True)
        return [_spelled_band({"amount": amount} | each, numbers) for amount, each in pairs]


class BandsChannel(Channel):
    """Its books are the sweepable and the single-ticket.

    Outside a hub, `on_change` only puts it on `late`, and its owner then calls `publish`.
    """

    def __init__(
        self,
        number: int,
        key: ChannelKey,
        books: tuple[MergedBook, ...],
        flush: Callable[[], None],
        late: dict["BandsChannel", bool],
        dispatcher: Dispatcher | None = None,
        source: PriceSource | None = None,
    ) -> None:
        source = source or PriceSource.of_books(key.spec, *books)
        super().__init__(number, key, None, flush, dispatcher, source)
        self._late = late

    def on_change(self, withdrew: bool, now: Instant, alone: bool = False) -> bool:
        self._late[self] = withdrew or self._late.get(self, False)
        return False

    def publish(self, changed: Container[MergedBook], withdrew: bool, now: Instant) -> None:
        super().on_change(withdrew, now)

    def _read_source(self, view: View | None) -> tuple[tuple[MergedBook, ...], BookEncoder]:
        key, source = self.key, self.source
        books = source.books(BOOK_KINDS)
        sweeps, tickets = (
            source.pricer(kind, key.amounts, legs=key.legs, in_term=key.in_term)
            for kind in BOOK_KINDS
        )
        encoder = BandsEncoder(source.view(), self.number, sweeps, tickets, term_currency(key))
        return books, encoder

    def _respelled(self, packed: bytes, numbers: NumberFormat) -> WireMessage:
        message: WireMessage = msgspec.msgpack.decode(packed)
        return message | {"bands": [_spelled_band(band, numbers) for band in message["bands"]]}


def price_fields(
    key: ChannelKey, source: PriceSource, time_ns: int, numbers: NumberFormat, form: Form | None
) -> WireMessage:
    """Return a `price` from its symbol on. With a `form`, its sides are already encoded in it."""
    pricer = Pricer(key.amounts, key.spec, legs=True)
    pricer.read_source(source, in_term=key.in_term)
    (sides,) = pricer.bands(numbers) if form is None else pricer.encoded(form)
    (via, inverted), state = source.labels(), source.view().state
    optional = {"via": via, "inverted": inverted, "currency": term_currency(key)}
    return {
        "symbol": key.book.symbol,
        "tenor": key.book.tenor,
        **{name: value for name, value in optional.items() if value},
        "state": state,
        **({"reason": source.why_no_sweeps()} if state == "empty" else {}),
        "time_ns": time_ns,
        "amount": numbers.size(key.amounts[0]),
        **sides,
    }


def term_currency(key: ChannelKey) -> str:
    """Return the currency of a request's amounts, unless that is the base currency."""
    return key.book.symbol.partition("/")[2] if key.in_term else ""


def _spelled_band(band: WireMessage, numbers: NumberFormat) -> WireMessage:
    return {"amount": numbers.size(band["amount"])} | {
        side: {kind: _spelled(fill, numbers) for kind, fill in band[side].items()}
        for side in _SIDES
    }


def _spelled(fill: WireMessage | None, numbers: NumberFormat) -> WireMessage | None:
    """Return a sweep, ticket or leg with its prices and sizes spelled for the wire."""
    if fill is None:
        return None
    spellings = {"size": numbers.size} | dict.fromkeys(("price", "vwap", "worst"), numbers.price)
    fill = fill | {name: spell(fill[name]) for name, spell in spellings.items() if name in fill}
    if "legs" in fill:
        fill["legs"] = [_spelled(leg, numbers) for leg in fill["legs"]]
    return fill
