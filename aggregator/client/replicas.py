"""The client's copy of a channel, kept up from the daemon's messages.

A whole message is kept as it came, and decoded only if it is read before the next one replaces it.
The event loop's thread feeds a replica, and any thread may read it.
"""

import threading
from datetime import date
from typing import Any, Protocol, TypeVar

import msgspec
from msgspec.structs import replace

from aggregator.client.records import (
    Band,
    Bands,
    Book,
    FeedStatus,
    LpStatus,
    State,
    Status,
    Update,
)
from aggregator.client.rows import DeltaSide, SnapshotSide

Message = dict[str, Any]
U = TypeVar("U", bound=Update | Status)
U_co = TypeVar("U_co", bound=Update | Status, covariant=True)

MAX_DEPARTURES = 10_000
# What decoding raises for bytes that are not the protocol's.
NONSENSE = (
    msgspec.DecodeError,
    ValueError,
    LookupError,
    TypeError,
    ArithmeticError,
    RecursionError,
)


class Replica(Protocol[U_co]):
    def apply(self, message: Message) -> None:
        """Take in a message of the channel. One that cannot be used raises, here or when read."""

    def keep(self, line: bytes) -> None:
        """Take in a whole message that has not been decoded."""
        self.apply(msgspec.json.decode(line))

    def current(self) -> U_co:
        """Return the same object until there is another message."""

    def blank(self, reason: str) -> U_co:
        """Return what stands for the channel while there is no link to it."""


class _BookLine(msgspec.Struct, kw_only=True):
    symbol: str
    tenor: str
    book: str
    view: str
    state: str
    seq: int
    recv_ns: int
    value_date: date | None
    bids: msgspec.Raw
    offers: msgspec.Raw
    time_ns: int = 0
    reason: str = ""
    via: str | None = None
    inverted: bool = False


_decode_book = msgspec.json.Decoder(_BookLine).decode
_decode_bands = msgspec.json.Decoder(Bands).decode


class BookDecoder:
    """Decodes one channel's `book` messages, for one thread at a time."""

    def __init__(self) -> None:
        self._bids, self._offers = SnapshotSide(), SnapshotSide()

    def decode(self, line: bytes) -> Book:
        fields = _decode_book(line)
        state: State = fields.state  # type: ignore[assignment]  # a later daemon may have more
        return Book(
            symbol=fields.symbol,
            tenor=fields.tenor,
            state=state,
            reason=fields.reason,
            seq=fields.seq,
            recv_ns=fields.recv_ns,
            time_ns=fields.time_ns,
            via=fields.via,
            inverted=fields.inverted,
            book=fields.book,
            view=fields.view,
            value_date=fields.value_date,
            bids=self._bids.read(fields.bids, fields.view),
            offers=self._offers.read(fields.offers, fields.view),
        )


class BookReplica:
    """It has either the `_line` of a whole book, or sides that are kept from deltas."""

    def __init__(self, symbol: str, tenor: str, book: str, view: str) -> None:
        self._names: Message = {"symbol": symbol, "tenor": tenor, "book": book, "view": view}
        self._source: Message = {}
        self._lock = threading.Lock()
        self._decoder = BookDecoder()
        self._line: bytes | None = None
        self._last: Message = {}
        self._book: Book | None = None

    def apply(self, message: Message) -> None:
        with self._lock:
            if message["type"] == "book":
                self._start_from(message)
            else:
                if self._line is not None:
                    self._start_from(msgspec.json.decode(self._line))
                if message["prev_seq"] != (seq := self._last["seq"]):
                    raise ValueError(f"a delta for seq {message['prev_seq']} came at {seq}")
                self._change(message)

    def keep(self, line: bytes) -> None:
        with self._lock:
            self._line, self._book = line, None

    def current(self) -> Book:
        with self._lock:
            if self._book is None:
                self._book = self._decoder.decode(self._line) if self._line else self._from_sides()
            return self._book

    def blank(self, reason: str) -> Book:
        return Book(**self._names, reason=reason)

    def _start_from(self, book: Message) -> None:
        self._names = {key: book[key] for key in self._names}
        self._source = {key: book[key] for key in ("via", "inverted") if key in book}
        self._bids = DeltaSide(book["view"], highest_first=True)
        self._offers = DeltaSide(book["view"], highest_first=False)
        self._change(book)

    def _change(self, message: Message) -> None:
        self._bids.change(message["bids"])
        self._offers.change(message["offers"])
        self._last, self._line, self._book = message, None, None

    def _from_sides(self) -> Book:
        last = self._last
        return Book(
            **self._names,
            **self._source,
            state=last["state"],
            reason=last.get("reason", ""),
            time_ns=last.get("time_ns", 0),
            seq=last["seq"],
            recv_ns=last["recv_ns"],
            value_date=last["value_date"] and date.fromisoformat(last["value_date"]),
            bids=self._bids.read(),
            offers=self._offers.read(),
        )


class BandsReplica:
    def __init__(self, symbol: str, tenor: str) -> None:
        self._lock = threading.Lock()
        self._last = Bands(symbol=symbol, tenor=tenor)
        self._line: bytes | None = None

    def apply(self, message: Message) -> None:
        with self._lock:
            self._last, self._line = msgspec.convert(message, Bands), None

    def keep(self, line: bytes) -> None:
        with self._lock:
            self._line = line

    def current(self) -> Bands:
        with self._lock:
            if self._line:
                self._last, self._line = _decode_bands(self._line), None
            return self._last

    def blank(self, reason: str) -> Bands:
        last = self._last
        bands = tuple(Band(amount=band.amount) for band in last.bands)
        return Bands(
            symbol=last.symbol, tenor=last.tenor, reason=reason, bands=bands, currency=last.currency
        )


class StatusReplica(Replica[Status]):
    """The daemon says once that an LP has gone, and why. A reader who skips must still learn it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._feeds: dict[str, FeedStatus] = {}
        self._lps: dict[tuple[str, ...], LpStatus] = {}
        self._departures: dict[tuple[str, ...], None] = {}
        self._seq = 0
        self._status: Status | None = None

    def apply(self, message: Message) -> None:
        feeds = msgspec.convert(message["feeds"], list[FeedStatus])
        lps = msgspec.convert(message["lps"], list[LpStatus])
        with self._lock:
            if message["full"]:
                self._feeds, self._lps, self._departures = {}, {}, {}
            self._feeds |= {each.feed: each for each in feeds}
            for each in lps:
                self._note(each)
            self._seq, self._status = message["seq"], None

    def current(self) -> Status:
        with self._lock:
            if self._status is None:
                feeds, lps = tuple(self._feeds.values()), tuple(self._lps.values())
                self._status = Status(state="ok", seq=self._seq, feeds=feeds, lps=lps)
            return self._status

    def blank(self, reason: str) -> Status:
        return Status(reason=reason)

    def _note(self, row: LpStatus) -> None:
        key = row.lp, row.symbol, row.tenor, row.book
        self._lps[key] = row
        self._departures.pop(key, None)
        if row.state == "gone":
            self._departures[key] = None
            if len(self._departures) > MAX_DEPARTURES:
                oldest = next(iter(self._departures))
                del self._departures[oldest], self._lps[oldest]


def too_old(blank: U) -> U:
    """Return what stands for a channel that is connected, and not known to be current."""
    return replace(blank, state="empty", reason="too_old")
