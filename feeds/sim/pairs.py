"""What is usual for a currency pair: its level, tick, spread, lot and spot date."""

import zlib
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction
from functools import lru_cache

from book.fixed import PRICE_DECIMALS
from book.records import SECOND

MIN_TICKS = 40_000  # gives 1.08500, 0.65500, 150.250 and 2650.00
DAY_NS = 86_400 * SECOND
TRADE_DATE_LEAD_NS = 2 * 3600 * SECOND  # the trade date turns at 22:00 UTC
SATURDAY = 5

# Each currency's dollar pair: its level, and the best spread in it, in ticks.
_DOLLAR_PAIRS = {
    "EUR/USD": ("1.085", 4),
    "GBP/USD": ("1.272", 7),
    "AUD/USD": ("0.655", 6),
    "NZD/USD": ("0.598", 8),
    "XAU/USD": ("2650", 18),
    "XAG/USD": ("31.2", 90),
    "USD/JPY": ("150.25", 5),
    "USD/CHF": ("0.882", 8),
    "USD/CAD": ("1.365", 8),
    "USD/SEK": ("10.55", 22),
    "USD/NOK": ("10.8", 28),
    "USD/SGD": ("1.342", 12),
    "USD/HKD": ("7.795", 4),
    "USD/CNH": ("7.24", 6),
    "USD/MXN": ("18.6", 30),
    "USD/ZAR": ("18.2", 45),
}
_CROSS_SPREADS = {"EUR/GBP": 6, "EUR/JPY": 9, "EUR/CHF": 9, "GBP/JPY": 15, "AUD/JPY": 9}
_OTHER_SPREAD = 16
_LOTS = {"XAU": 100, "XAG": 5000}
_NEXT_DAY_PAIRS = ({"USD", "CAD"}, {"USD", "TRY"})


@dataclass(frozen=True)
class Pair:
    """`level` and `spread` are in ticks, `tick` in the books' price units, `lot` in currency."""

    symbol: str
    level: int
    tick: int
    spread: int
    lot: int
    spot_days: int


def usual(symbol: str) -> Pair:
    """Describe any pair, written `EUR/USD`."""
    base, _, term = symbol.partition("/")
    level = _in_dollars(base) / _in_dollars(term)
    decimals = next(
        (n for n in range(PRICE_DECIMALS) if level * 10**n >= MIN_TICKS), PRICE_DECIMALS
    )
    listed = _DOLLAR_PAIRS.get(symbol)
    return Pair(
        symbol,
        level=round(level * 10**decimals),
        tick=10 ** (PRICE_DECIMALS - decimals),
        spread=listed[1] if listed else _CROSS_SPREADS.get(symbol, _OTHER_SPREAD),
        lot=_LOTS.get(base, 1_000_000),
        spot_days=1 if {base, term} in _NEXT_DAY_PAIRS else 2,
    )


def value_date(wall_ns: int, business_days: int) -> int:
    """Return the YYYYMMDD that is so many weekdays after the trade date. It knows no holidays."""
    return _weekdays_after((wall_ns + TRADE_DATE_LEAD_NS) // DAY_NS, business_days)


@lru_cache(maxsize=16)
def _weekdays_after(epoch_day: int, count: int) -> int:
    day = date(1970, 1, 1) + timedelta(epoch_day)
    while count or day.weekday() >= SATURDAY:
        count -= day.weekday() < SATURDAY
        day += timedelta(1)
    return day.year * 10_000 + day.month * 100 + day.day


def _in_dollars(currency: str) -> Fraction:
    if currency == "USD":
        return Fraction(1)
    if listed := _DOLLAR_PAIRS.get(f"{currency}/USD"):
        return Fraction(listed[0])
    if listed := _DOLLAR_PAIRS.get(f"USD/{currency}"):
        return 1 / Fraction(listed[0])
    return Fraction(100, 100 + zlib.crc32(currency.encode()) % 900)
