"""What the FX market takes for granted of an instrument: its dates, its pip and its carry."""

import re
from datetime import date, timedelta
from typing import Final

import msgspec

from book.fixed import parse_price
from book.instrument import SPOT, Instrument, pair_name

# Weekends and holidays can put spot this far from the trade date.
MAX_DAYS_TO_SPOT: Final = 14
METALS: Final = frozenset({"XAU", "XAG", "XPT", "XPD"})

_SHORT_DATES = (SPOT, "TOD", "TOM", "ON", "TN", "SN")
_PERIOD = re.compile(r"(\d+)([DWMY])")
_FOUR_YEARS_IN = {"D": 1461, "M": 48, "Y": 4}
_UNKNOWN_TERM_DAYS = 730
_MAX_TERM_DAYS = 36_525
_LAST_DATE = 99_991_231

_MAJORS = {"USD", "EUR", "GBP", "CHF", "JPY", "CAD", "AUD", "NZD", "SEK", "NOK", "DKK"}
_FOUR_DECIMALS = _MAJORS - {"JPY"} | {"CNH", "CNY", "HKD", "SGD", "ILS", "PLN", "RON", "TRY"}
_FOUR_DECIMALS |= {"ZAR", "MXN", "BRL"}


class DateWindow(msgspec.Struct, frozen=True, gc=False):
    """The value dates that are plausible, as YYYYMMDD, and about how many days away they are."""

    earliest: int
    latest: int
    days: int


def date_window(instrument: Instrument, day: int) -> DateWindow:
    """Return an instrument's window on a day, which is counted from 1970 in UTC."""
    today, tenor = date(1970, 1, 1) + timedelta(day), instrument.tenor.removesuffix("-NDF")

    def after(days: int) -> int:
        return int(f"{today + timedelta(min(days, (date.max - today).days)):%Y%m%d}")

    # It can still be yesterday where the LP is.
    if not pair_name(instrument.symbol):
        return DateWindow(after(-1), _LAST_DATE, _UNKNOWN_TERM_DAYS)
    if tenor in _SHORT_DATES:
        return DateWindow(after(-1), after(MAX_DAYS_TO_SPOT), 0)
    if period := _PERIOD.fullmatch(tenor):
        count, unit = int(period[1]), period[2]
        days = count * 7 if unit == "W" else count * 1461 // _FOUR_YEARS_IN[unit]
        # A month can be short, and its last business day comes before its end.
        early, late = (6, 4) if unit in "MY" else (1, 0)
        return DateWindow(
            after(days - early), after(days + late + MAX_DAYS_TO_SPOT), min(days, _MAX_TERM_DAYS)
        )
    try:
        days = (date.fromisoformat(tenor) - today).days
    except ValueError:
        return DateWindow(after(-1), _LAST_DATE, _UNKNOWN_TERM_DAYS)
    return DateWindow(after(max(days, -1)), after(days), max(days, 0))


def pip_size(symbol: str) -> int:
    """Return a pair's pip as a scaled price, or 0 where venues do not agree on one."""
    base, _, term = symbol.partition("/")
    if base in METALS or base == "JPY":
        return 0
    if term in ("JPY", "HUF"):
        return parse_price("0.01")
    return parse_price("0.0001") if term in _FOUR_DECIMALS else 0


def max_carry_percent(symbol: str) -> int:
    """Return the most by which a pair's interest rates could plausibly differ, in a year."""
    return 20 if _MAJORS.issuperset(symbol.split("/")) else 150
