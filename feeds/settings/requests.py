"""What to ask a venue for, and how it wants to be asked."""

from functools import lru_cache
from typing import Any, Literal

import msgspec

from book.guards.limits import Millis
from book.instrument import BookKey, BookKind, Instrument, tenor_name
from feeds.runtime.reading import Count, ExtraFields, FixText, Positive, Size, Tag
from feeds.settings.pairs import PAIR_KEYS, PairGroup, PairSettings, Wants


class RequestSettings(msgspec.Struct, frozen=True, kw_only=True):
    symbols: tuple[FixText, ...] = ()
    tenors: tuple[FixText, ...] = ("SP",)
    books: tuple[BookKind, ...] = ("sweepable",)
    subscribe_lps: tuple[FixText, ...] = ()
    sizes: tuple[Size, ...] = ()
    pair: dict[str, PairSettings] = {}  # by the name that `str` gives an Instrument

    symbol_map: dict[str, FixText | int] = {}
    symbol_separator: Literal["/", "", "-", "_"] = "/"
    symbol_tag: Literal[55, 48] = 55
    size_multiplier: dict[str, Size] = {}  # for minimum sizes too

    request: Literal["market_data", "quote"] = "market_data"
    updates: Literal["incremental", "snapshot"] = "incremental"
    single_ticket_updates: Literal["incremental", "snapshot"] | None = None
    depth: Count = 0
    entry_types: bool = True
    symbols_per_request: Positive = 1
    request_id: Literal["alphanumeric", "integer"] = "alphanumeric"
    security_type: FixText | None = None
    tenor_tag: Literal[63, 6215] = 63
    spot_tenor: FixText | None = None
    request_fields: ExtraFields = {}
    instrument_fields: ExtraFields = {}
    book_request_fields: dict[BookKind, ExtraFields] = {}
    book_instrument_fields: dict[BookKind, ExtraFields] = {}
    symbol_fields: dict[str, ExtraFields] = {}
    request_currency: bool = False
    unsubscribe: bool = True
    after_cancel: Literal["wait", "request"] = "wait"

    request_session_status: bool = False
    await_session_open: bool = False
    request_security_status: bool = False
    resolve_symbols: bool = False
    instrument_list: Literal["security_list", "security_definition"] = "security_list"
    list_request_type: Count = 4
    definition_request_type: Count = 3
    list_name_tag: Tag = 55
    reply_timeout_ms: Positive = 10_000

    requests_per_second: Count = 0
    retry_reasons: tuple[FixText, ...] = ("2", "x", "y")
    standard_reasons: bool = True
    first_price_timeout_ms: Millis = 15_000
    stale_resubscribe_ms: Millis = 10_000

    def __post_init__(self) -> None:
        for name in ("books", "tenors"):
            if not getattr(self, name):
                raise ValueError(f"{name} is empty; name at least one, or remove the key")
        for name in (*self.symbol_map, *self.size_multiplier, *self.symbol_fields):
            Instrument.parse(name)
        pair_of: dict[str, str] = {}
        for name, theirs in self.symbol_map.items():
            pair = Instrument.parse(name).symbol
            if (other := pair_of.setdefault(str(theirs), pair)) != pair:
                raise ValueError(
                    f'symbol_map gives "{theirs}" to both {other} and {pair}; mend one'
                )
        self.instruments()

    def instruments(self) -> list[Instrument]:
        """Return each wanted instrument once. A symbol with no `@tenor` takes all of `tenors`."""
        return list(_instruments(tuple(self.symbols), tuple(self.tenors)))

    def book_keys(self) -> set[BookKey]:
        return {
            BookKey(instrument.symbol, instrument.tenor, kind)
            for instrument in self.instruments()
            for kind in (self.wants(instrument) if self.pair else self).books
        }

    def wants(self, instrument: Instrument) -> Wants:
        """Take each key from the table for this tenor, or the pair's, or else from the feed."""
        values: dict[str, Any] = {"books": self.books, "sizes": self.sizes}
        tables = {}
        for name in self._tables(instrument):
            for key in PAIR_KEYS:
                if key not in tables and (value := getattr(self.pair[name], key)) is not None:
                    values[key], tables[key] = value, name
        return Wants(**values, tables=tables)

    def pair_groups(self) -> list[PairGroup]:
        """Part the instruments by `pair` table. With no symbols, one group has the feed's keys."""
        by_name: dict[str, list[Instrument]] = {}
        for instrument in self.instruments():
            tables = self._tables(instrument) if self.pair else []
            by_name.setdefault(tables[0] if tables else "", []).append(instrument)
        groups = [PairGroup(name, self.wants(each[0]), each) for name, each in by_name.items()]
        return groups or [PairGroup("", Wants(self.books, self.sizes), [])]

    def is_mapped(self, instrument: Instrument) -> bool:
        mapped = map(Instrument.parse, self.symbol_map)
        return not {instrument, Instrument(instrument.symbol)}.isdisjoint(mapped)

    def _tables(self, instrument: Instrument) -> list[str]:
        """Name the `pair` tables that cover an instrument, the narrowest first."""
        return [name for name in (str(instrument), instrument.symbol) if name in self.pair]


@lru_cache(maxsize=256)  # a start or a reload asks each feed of a desk several times
def _instruments(symbols: tuple[str, ...], tenors: tuple[str, ...]) -> tuple[Instrument, ...]:
    wanted = (
        Instrument.parse(text if "@" in text else f"{text}@{tenor_name(tenor)}")
        for text in symbols
        for tenor in tenors
    )
    return tuple(dict.fromkeys(wanted))
