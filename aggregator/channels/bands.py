"""Prices for amounts, as messages: once for a `price` request, and as the `bands` channel."""

from collections.abc import Callable
from typing import Any

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.numbers import Message, Numbers
from aggregator.channels.topic import Topic
from book.amounts import sweep, ticket
from book.instrument import iso_date
from book.merged import Book
from book.records import BID, OFFER, Liquidity
from book.spec import ViewSpec

_SIZES = ("size", "amount")


def spelled(value: Any, numbers: Numbers, key: str = "") -> Any:
    """Return a Pricer's work with its prices and sizes spelled for the wire."""
    if type(value) is int:
        return numbers.size(value) if key in _SIZES else numbers.price(value)
    if type(value) is dict:
        return {name: spelled(item, numbers, name) for name, item in value.items()}
    return [spelled(item, numbers) for item in value] if type(value) is list else value


class Pricer:
    """Prices amounts for one audience, in scaled integers. A missing book is None."""

    def __init__(
        self, sweepable: Book | None, tickets: Book | None, spec: ViewSpec, *, legs: bool
    ) -> None:
        self._sweepable, self._tickets = sweepable, tickets
        self._spec = spec
        self._legs = legs

    def band(self, amount: int) -> Message:
        sides = {
            name: {
                "sweep": self._sweep(side, amount),
                "ticket": self._ticket(side, amount),
            }
            for name, side in (("bid", BID), ("offer", OFFER))
        }
        return {"amount": amount, **sides}

    def _sweep(self, side: int, amount: int) -> Message | None:
        book = self._sweepable
        if book is None or (fill := sweep(book, side, amount, self._spec.lps)) is None:
            return None
        message: Message = {
            "vwap": fill.vwap,
            "worst": fill.worst,
            "value_date": iso_date(book.shown_date),
        }
        if self._legs:
            message["legs"] = [self._leg(leg.entry, leg.size) for leg in fill.legs]
        return message

    def _ticket(self, side: int, amount: int) -> Message | None:
        book = self._tickets
        if book is None or (entry := ticket(book, side, amount, self._spec.lps)) is None:
            return None
        return self._leg(entry, entry.size) | {"value_date": iso_date(book.shown_date)}

    def _leg(self, entry: Liquidity, size: int) -> Message:
        # A venue's ids go with the names: their form alone can give the LP away.
        hidden = self._spec.anonymous
        # Ids are opaque bytes, and Latin-1 is the one reading that loses none.
        entry_id, _, quote_id = ("" if hidden else entry.ref.decode("latin-1")).partition("\x01")
        return {
            "price": entry.price,
            "size": size,
            "lp": "" if hidden else entry.lp.name,
            "feed": "" if hidden else entry.lp.feed,
            "entry_id": entry_id or None,
            "quote_id": quote_id or None,
        }


class BandsChannel(Channel):
    """Its books are the sweepable and the single-ticket. Its `view` is only there for `state`."""

    def __init__(
        self, number: int, key: ChannelKey, book: Book, tickets: Book, flush: Callable[[], None]
    ) -> None:
        super().__init__(number, key, book, flush)
        self.books = book, tickets
        self._pricer = Pricer(book, tickets, key.spec, legs=key.legs)
        self._bands: list[Message] = []
        self._state = ""
        self._recv_ns = 0
        self._refresh = self._reprice
        self._reprice()

    def json_line(self) -> bytes:
        return Topic.json_line(self)

    def whole(self, numbers: Numbers) -> Message:
        return {
            "type": "bands",
            "channel": self.number,
            "seq": self.seq,
            "symbol": self.key.book.symbol,
            "tenor": self.key.book.tenor,
            "view": "bands",
            "state": self._state,
            "recv_ns": self._recv_ns,
            "bands": spelled(self._bands, numbers),
        }

    def _reprice(self) -> bool:
        self.view.refresh()
        bands = [self._pricer.band(amount) for amount in self.key.amounts]
        if bands == self._bands and self.view.state == self._state:
            return False
        self._bands, self._state = bands, self.view.state
        self._recv_ns = max(0, *(book.recv_ns for book in self.books))
        return True
