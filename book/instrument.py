"""Instruments and book kinds, and the many ways that people and venues spell them."""

import re
from functools import lru_cache
from typing import Final, Literal, get_args

import msgspec

BookKind = Literal["sweepable", "single_ticket"]
BOOK_KINDS: Final[tuple[BookKind, ...]] = get_args(BookKind)
SPOT: Final = "SP"

_PAIR = re.compile(r"([A-Za-z]{3}) ?[/_ -]? ?([A-Za-z]{3})")
_PERIOD = re.compile(r"(\d{1,3})([DWMY])|([DWMY])(\d{1,3})")
_TENOR = re.compile(r"[A-Z0-9]{1,12}(-NDF)?")
_TENOR_NAMES = {"SPOT": SPOT, "SPT": SPOT, "TODAY": "TOD", "SW": "1W", "TOMORROW": "TOM"}
# Against the US dollar, spot in these is one business day away, and not two.
_NEXT_DAY_CURRENCIES = {"CAD", "KZT", "PHP", "PKR", "RUB", "TRY"}


def pair_name(text: str) -> str | None:
    """Return `EUR/USD` for any spelling of it, or None if the text is no currency pair."""
    match = _PAIR.fullmatch(text.strip())
    return f"{match[1]}/{match[2]}".upper() if match else None


def symbol_name(text: str) -> str:
    """Return a pair in its one spelling; a name that is no pair stands as it is."""
    return pair_name(text) or text


def settles_next_day(symbol: str) -> bool:
    """Say whether a pair's spot is T+1, as USD/CAD's is."""
    currencies = set(symbol.split("/"))
    return "USD" in currencies and not currencies.isdisjoint(_NEXT_DAY_CURRENCIES)


def tenor_name(text: str) -> str:
    """Return `1M` for `1m` or `M1`, `SP` for `spot`, and so on. An NDF's tenor ends in `-NDF`."""
    tenor = text.strip().upper()
    if not _TENOR.fullmatch(tenor):
        raise ValueError(f"{text[:40]!r} is not a tenor; write one such as SP, TOM, 1W or 1M-NDF")
    tenor, ndf, _ = tenor.partition("-NDF")
    if period := _PERIOD.fullmatch(tenor):
        return f"{int(period[1] or period[4])}{period[2] or period[3]}{ndf}"
    return _TENOR_NAMES.get(tenor, tenor) + ndf


class Instrument(msgspec.Struct, frozen=True, order=True, gc=False):
    symbol: str
    tenor: str = SPOT

    @classmethod
    @lru_cache(maxsize=4096)  # every feed of a desk names the same few hundred
    def parse(cls, text: str) -> "Instrument":
        """Read `EUR/USD`, or `EUR/USD@1M` for a forward."""
        symbol, at, tenor = text.partition("@")
        return cls(symbol_name(symbol.strip()), tenor_name(tenor) if at else SPOT)

    def __str__(self) -> str:
        return self.symbol if self.tenor == SPOT else f"{self.symbol}@{self.tenor}"


class BookKey(msgspec.Struct, frozen=True, order=True, gc=False):
    """What names a merged book."""

    symbol: str
    tenor: str = SPOT
    kind: BookKind = "sweepable"

    @property
    def instrument(self) -> Instrument:
        return Instrument(self.symbol, self.tenor)

    def __str__(self) -> str:
        return f"{self.instrument}{' single-ticket' if self.kind == 'single_ticket' else ''}"


def iso_date(date: int) -> str | None:
    """Spell a YYYYMMDD value date; 0 is no date."""
    return f"{date // 10000:04}-{date // 100 % 100:02}-{date % 100:02}" if date else None
