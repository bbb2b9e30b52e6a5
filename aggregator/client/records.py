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

    @property
    def synthetic(self) -> bool:
        """Whether some or all of it is made from the two legs of a cross."""
        return False


class SyntheticRow(Row):
    """Not one more field of Row, since programs unpack those."""

    __slots__ = ()

    @property
    def synthetic(self) -> bool:
        return True


class Leg(msgspec.Struct, frozen=True, kw_only=True):
    """How much to take from one LP's entry.

    In a cross or an inverse it has the `symbol` and `side` in which that entry is quoted.
    """

    price: Decimal
    size: Decimal
    lp: str
    feed: str
    entry_id: str | None = None
    quote_id: str | None = None
    symbol: str | None = None
    side: Literal["bid", "offer"] | None = None


class EntryRow(NamedTuple):
    """A row of the "entries" view. That of a cross or an inverse has the `legs` to deal on."""

    price: Decimal
    size: Decimal
    lp: str
    entry_id: str | None
    quote_id: str | None
    min_size: Decimal
    sent_ns: int | None
    recv_ns: int | None
    legs: tuple[Leg, ...] = ()
    synthetic: bool = False

    @property
    def entries(self) -> int:
        return 1


class Update(msgspec.Struct, frozen=True, kw_only=True):
    """When `state` is "disconnected" or "empty" there are no prices, and `reason` says why."""

    symbol: str
    tenor: str
    state: State = "disconnected"
    reason: str = ""
    seq: int = 0
    recv_ns: int = 0
    time_ns: int = 0
    via: str | None = None
    inverted: bool = False

    @property
    def connected(self) -> bool:
        return self.state != "disconnected"


class Book(Update, frozen=True, kw_only=True):
    """Both sides run best first."""

    book: str
    view: str
    value_date: date | None = None
    bids: tuple[Row | EntryRow, ...] = ()
    offers: tuple[Row | EntryRow, ...] = ()

    @property
    def best_bid(self) -> Decimal | None:
        return self.bids[0].price if self.bids else None

    @property
    def best_offer(self) -> Decimal | None:
        return self.offers[0].price if self.offers else None


class Ticket(Leg, frozen=True, kw_only=True):
    """One entry that takes the whole amount. `size` is all that it is good for.

    In a cross or an inverse, `legs` has the real ticket in each pair.
    """

    value_date: date | None = None
    legs: tuple[Leg, ...] = ()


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
    """`state` is that of the sweepable book, or None from a daemon that does not say."""

    symbol: str
    tenor: str
    state: State | None = None
    reason: str = ""
    time_ns: int = 0
    via: str | None = None
    inverted: bool = False
    currency: str | None = None
    warning: str = ""


class Bands(Update, frozen=True, kw_only=True):
    """One band for each amount, smallest first. `state` is that of the sweepable book."""

    bands: tuple[Band, ...] = ()
    currency: str | None = None


class Listing(msgspec.Struct, frozen=True, kw_only=True):
    """An instrument, and the kinds of book that the daemon has for it. A cross has `via`."""

    symbol: str
    tenor: str
    books: tuple[str, ...]
    via: str | None = None


class FeedStatus(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    feed: str
    state: str
    reason: str = ""


class LpStatus(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One LP in one book. Its `state` is "live", "held" or "gone"."""

    lp: str
    symbol: str
    tenor: str
    book: str
    state: str
    reason: str = ""


class Status(msgspec.Struct, frozen=True, kw_only=True):
    """The feeds and LPs of a node. Unless `state` is "ok" there are none, and `reason` says why.

    `lps` keeps up to 10,000 that are gone.
    """

    state: State = "disconnected"
    reason: str = ""
    seq: int = 0
    feeds: tuple[FeedStatus, ...] = ()
    lps: tuple[LpStatus, ...] = ()

    @property
    def connected(self) -> bool:
        return self.state != "disconnected"
