"""What the client hands out. None of it changes after that, so it is safe to keep or share."""

from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

import msgspec

State = Literal["ok", "locked", "crossed", "one_sided", "empty", "disconnected"]


class Row(NamedTuple):
    """`lp` is None in an aggregated view, and empty for a client that may not see LP names."""

    price: Decimal
    size: Decimal
    entries: int = 1
    lp: str | None = None


class Update(msgspec.Struct, frozen=True, kw_only=True):
    """When `state` is "disconnected" there are no prices, and `reason` says why."""

    symbol: str
    tenor: str
    state: State = "disconnected"
    reason: str = ""
    seq: int = 0
    recv_ns: int = 0

    @property
    def connected(self) -> bool:
        return self.state != "disconnected"


class Book(Update, frozen=True, kw_only=True):
    """Both sides run best first."""

    book: str
    view: str
    value_date: date | None = None
    bids: tuple[Row, ...] = ()
    offers: tuple[Row, ...] = ()

    @property
    def best_bid(self) -> Decimal | None:
        return self.bids[0].price if self.bids else None

    @property
    def best_offer(self) -> Decimal | None:
        return self.offers[0].price if self.offers else None


class Leg(msgspec.Struct, frozen=True, kw_only=True):
    """How much to take from one LP's entry."""

    price: Decimal
    size: Decimal
    lp: str
    feed: str
    entry_id: str | None = None
    quote_id: str | None = None


class Ticket(Leg, frozen=True, kw_only=True):
    """One entry that takes the whole amount. `size` is all that it is good for."""

    value_date: date | None = None


class Sweep(msgspec.Struct, frozen=True, kw_only=True):
    vwap: Decimal
    worst: Decimal
    value_date: date | None = None
    legs: tuple[Leg, ...] = ()


class Fill(msgspec.Struct, frozen=True, kw_only=True):
    """The two ways to deal an amount on one side. Each is None if it cannot be filled."""

    sweep: Sweep | None = None
    ticket: Ticket | None = None


class Band(msgspec.Struct, frozen=True, kw_only=True):
    amount: Decimal
    bid: Fill = Fill()
    offer: Fill = Fill()


class Price(Band, frozen=True, kw_only=True):
    symbol: str
    tenor: str


class Bands(Update, frozen=True, kw_only=True):
    """One band for each amount, smallest first. `state` is that of the sweepable book."""

    bands: tuple[Band, ...] = ()


class Listing(msgspec.Struct, frozen=True, kw_only=True):
    """An instrument, and the kinds of book that the daemon has for it."""

    symbol: str
    tenor: str
    books: tuple[str, ...]
