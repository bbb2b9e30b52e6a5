"""The messages that `aggregator.channels` and the status channel write, as types for the schema.

The kernel's encoders write bytes and make no objects, so nothing here is ever instantiated. The
tests in `tests/protocol` hold the encoders to these types. Each docstring is published.
"""

from typing import Annotated, Literal, NamedTuple, NotRequired, TypedDict

from msgspec import Meta

from aggregator.endpoints.subscribe.replies import Count, FeedStatusRow, LpStatusRow, RequestId
from book.instrument import BookKind

BookState = Literal["ok", "locked", "crossed", "one_sided", "empty"]
ValueDate = Annotated[str, Meta(pattern="^[0-9]{4}-[0-9]{2}-[0-9]{2}$")] | None
Nanoseconds = Annotated[int, Meta(ge=0, description="Nanoseconds since 1970. It needs 64 bits.")]
EmptyReason = Annotated[str, Meta(description="Why the book is empty. Absent otherwise.")]
Via = Annotated[str, Meta(description="The currency that the legs of a cross share.")]
Inverted = Annotated[bool, Meta(description="True for an inverse. Absent otherwise.")]
HttpWarning = Annotated[str, Meta(description="Only from /api/book, which has no `subscribed`.")]
TermCurrency = Annotated[str, Meta(description="The amounts' currency, unless it is the base.")]


class WirePrice:
    """Stands for a price, whose spelling depends on the encoding."""


class WireSize:
    """Stands for a size or an amount, whose spelling depends on the encoding."""


class WireRow:
    """Stands for any of `ROWS`, since msgspec has no union of several kinds of array."""


class EntryFields(TypedDict):
    price: WirePrice
    size: WireSize
    lp: str
    feed: str
    entry_id: str | None
    quote_id: str | None


class LegFields(EntryFields):
    """
    How much to take from one real entry. A derived price's legs have `symbol` and `side`.

    `entry_id` is the venue's id for the entry, with its bytes read as Latin-1. `quote_id` is the
    QuoteID(117) of the mass quote that it came in. For a client that may not see LP names, `lp` and
    `feed` are empty and the ids are null.
    """

    symbol: NotRequired[str]
    side: NotRequired[Literal["bid", "offer"]]


class AggregatedRow(NamedTuple):
    """[price, total size, entry count], and then true if any of it is synthetic."""

    price: WirePrice
    size: WireSize
    entries: Count
    synthetic: bool = False


class ByLpRow(NamedTuple):
    """[price, size, lp], and then true if it is synthetic."""

    price: WirePrice
    size: WireSize
    lp: str
    synthetic: bool = False


class EntriesRow(NamedTuple):
    """
    [price, size, lp, entry_id, quote_id, min_size, sent_ns, recv_ns], then legs if derived.

    `min_size` is 0 if there is none. The times are those of the last message that had the entry, so
    this view changes whenever an LP sends an entry again. On a gateway, `recv_ns` is the feed
    node's. A synthetic row has no ids, and has the times of its older leg. Both times are null for
    an entry that a replay took from a checkpoint, and `sent_ns` is null from a node of the first
    release. A client that may not see LP names gets no `lp`, ids or `sent_ns`.
    """

    price: WirePrice
    size: WireSize
    lp: str
    entry_id: str | None
    quote_id: str | None
    min_size: WireSize
    sent_ns: Nanoseconds | None
    recv_ns: Nanoseconds | None
    legs: tuple[LegFields, ...] = ()


ROWS = (AggregatedRow, ByLpRow, EntriesRow)


class ChannelFields(TypedDict):
    channel: Count
    seq: Count


class InstrumentFields(TypedDict):
    symbol: str
    tenor: str
    via: NotRequired[Via]
    inverted: NotRequired[Inverted]


class StateFields(TypedDict):
    state: BookState
    reason: NotRequired[EmptyReason]
    time_ns: Nanoseconds


class LadderFields(TypedDict):
    value_date: ValueDate
    recv_ns: Nanoseconds
    bids: list[WireRow]
    offers: list[WireRow]


class BookMessage(ChannelFields, InstrumentFields, StateFields, LadderFields):
    """
    A whole view, best price first. It replaces all that was known of its channel.

    Rows at one price go by larger size, and then by LP name. `state` describes this view's rows.
    `seq` rises by one with each change, but does not count changes that no subscriber read.
    `value_date` is null if no LP gives one, and `recv_ns` is 0 if no LP has sent anything.
    """

    type: Literal["book"]
    book: BookKind
    view: Literal["aggregated", "by_lp", "entries"]
    warning: NotRequired[HttpWarning]


class DeltaMessage(ChannelFields, StateFields, LadderFields):
    """Changes the book of `prev_seq`. Its rows at a price replace all there; size 0 leaves none."""

    type: Literal["delta"]
    prev_seq: Count


class SweepFields(TypedDict):
    """An amount taken from the sweepable book. In bands, `legs` comes only if it was asked for."""

    vwap: WirePrice
    worst: WirePrice
    value_date: ValueDate
    legs: NotRequired[list[LegFields]]


class TicketFields(EntryFields):
    """
    The best single ticket that takes the whole amount. Only a derived one has `legs`.

    `size` is the entry's whole size. The other fields are as in a leg.
    """

    value_date: ValueDate
    legs: NotRequired[list[LegFields]]


class SideFields(TypedDict):
    """An amount's prices on one side. Each is null if it cannot fill the whole amount."""

    sweep: SweepFields | None
    ticket: TicketFields | None


class BandFields(TypedDict):
    """One amount, priced on both sides."""

    amount: WireSize
    bid: SideFields
    offer: SideFields


class BandsMessage(ChannelFields, InstrumentFields, StateFields):
    """Prices for several amounts, smallest first. It replaces the last of its channel."""

    type: Literal["bands"]
    view: Literal["bands"]
    currency: NotRequired[TermCurrency]
    recv_ns: Nanoseconds
    bands: list[BandFields]
    warning: NotRequired[HttpWarning]


class PriceReply(InstrumentFields, StateFields, BandFields):
    """One amount, priced once. `state` and `reason` are the sweepable book's."""

    type: Literal["price"]
    id: RequestId | None
    currency: NotRequired[TermCurrency]
    warning: NotRequired[str]


class StatusMessage(ChannelFields):
    """
    A `full` one replaces all that was known. The others have only the rows that changed.

    A `full` one has no `removed` feeds or `gone` LPs.
    """

    type: Literal["status"]
    full: bool
    feeds: list[FeedStatusRow]
    lps: list[LpStatusRow]
