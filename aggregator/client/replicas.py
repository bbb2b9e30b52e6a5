"""The client's copy of a channel, kept up from the daemon's messages."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import Any, Protocol, TypeVar

import msgspec
from sortedcontainers import SortedDict

from aggregator.client.records import Band, Bands, Book, EntryRow, Leg, Row, SyntheticRow, Update

Message = dict[str, Any]
U_co = TypeVar("U_co", bound=Update, covariant=True)


class Replica(Protocol[U_co]):
    def apply(self, message: Message) -> None:
        """Take in a message of the channel. One that cannot be used raises."""

    def current(self) -> U_co: ...

    def blank(self, reason: str) -> U_co:
        """Return what stands for the channel while there is no link to it."""


class BookReplica:
    def __init__(self, symbol: str, tenor: str, book: str, view: str) -> None:
        self._names: Message = {"symbol": symbol, "tenor": tenor, "book": book, "view": view}
        self._bids: SortedDict[Decimal, list[Row | EntryRow]] = SortedDict()
        self._offers: SortedDict[Decimal, list[Row | EntryRow]] = SortedDict()
        self._source: Message = {}
        self._last: Message = {}

    def apply(self, message: Message) -> None:
        if message["type"] == "book":
            self._names = {key: message[key] for key in self._names}
            self._source = {key: message[key] for key in ("via", "inverted") if key in message}
            self._bids.clear()
            self._offers.clear()
        elif message["prev_seq"] != self._last["seq"]:
            raise ValueError(f"a delta for seq {message['prev_seq']} came at {self._last['seq']}")
        make_row = _entry_row if self._names["view"] == "entries" else _row
        _replace_levels(self._bids, map(make_row, message["bids"]))
        _replace_levels(self._offers, map(make_row, message["offers"]))
        self._last = message

    def current(self) -> Book:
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
            bids=tuple(chain.from_iterable(self._bids[price] for price in reversed(self._bids))),
            offers=tuple(chain.from_iterable(self._offers[price] for price in self._offers)),
        )

    def blank(self, reason: str) -> Book:
        return Book(**self._names, reason=reason)


class BandsReplica:
    def __init__(self, symbol: str, tenor: str) -> None:
        self._last = Bands(symbol=symbol, tenor=tenor)

    def apply(self, message: Message) -> None:
        self._last = msgspec.convert(message, Bands)

    def current(self) -> Bands:
        return self._last

    def blank(self, reason: str) -> Bands:
        bands = tuple(Band(amount=band.amount) for band in self._last.bands)
        return Bands(symbol=self._last.symbol, tenor=self._last.tenor, reason=reason, bands=bands)


def _row(items: list[Any]) -> Row:
    price, size, source = Decimal(items[0]), Decimal(items[1]), items[2]
    kind = SyntheticRow if len(items) > 3 and items[3] is True else Row
    return kind(price, size, 1, source) if type(source) is str else kind(price, size, source)


def _entry_row(items: list[Any]) -> EntryRow:
    price, size, lp, entry_id, quote_id, min_size, sent_ns, recv_ns, *more = items
    legs = msgspec.convert(more[0], tuple[Leg, ...]) if more else ()
    synthetic = bool(more) and len(legs) != 1
    return EntryRow(
        Decimal(price), Decimal(size), lp, entry_id, quote_id, Decimal(min_size), sent_ns, recv_ns,
        legs, synthetic,
    )  # fmt: skip


def _replace_levels(
    side: "SortedDict[Decimal, list[Row | EntryRow]]", rows: Iterable[Row | EntryRow]
) -> None:
    levels: dict[Decimal, list[Row | EntryRow]] = {}
    for row in rows:
        if row.size:
            levels.setdefault(row.price, []).append(row)
        else:
            side.pop(row.price, None)
    side.update(levels)
