"""The fields that say which book a message is for, in the standard dialect.

No version has a field for every tenor, or one for a single-ticket book. So Symbol(55) names the
book in full, and a client that reads nothing else cannot take one for spot or for sweepable.
"""

from functools import lru_cache
from typing import NamedTuple

from aggregator.endpoints.fix.dialect import MATURITY_DAY, StandardDialect
from aggregator.endpoints.fix.terms import broken_date
from book.instrument import BookKey
from feeds.fix import tags
from feeds.fix.message import TagValue, encode_fields
from feeds.reference.symbology import security_type, settl_type

SINGLE_TICKET_SUFFIX = ":single_ticket"
# The one SecurityType(167) that FIX 4 has for all foreign exchange.
FOREIGN_EXCHANGE = "FOR"

# The stock dictionary lists the values of SettlType(63), and has no period such as M1 among them.
_LISTED_SETTL_TYPES = ("0", "1", "2", "C")


class BookLayout(NamedTuple):
    """An entry is its price and size, `implied_mark` if it is synthetic, its LP, and a tail."""

    instrument: bytes
    implied_mark: bytes
    tail: bytes
    implied_tail: bytes


def book_name(book: BookKey) -> str:
    return f"{book.instrument}{SINGLE_TICKET_SUFFIX if book.kind == 'single_ticket' else ''}"


def instrument_fields(book: BookKey, standard: StandardDialect) -> list[TagValue]:
    kind = security_type(book.tenor) if standard.has_fx_fields else FOREIGN_EXCHANGE
    return [(tags.SYMBOL, book_name(book)), (tags.SECURITY_TYPE, kind)]


@lru_cache(maxsize=1 << 12)
def book_layout(book: BookKey, date: int, standard: StandardDialect) -> BookLayout:
    date = date or broken_date(book.tenor)
    instrument = encode_fields(instrument_fields(book, standard) + _maturity(book, date, standard))
    if not standard.has_fx_fields:
        return BookLayout(instrument, b"", b"", encode_fields([(tags.TEXT, "implied")]))
    tail = encode_fields(_settlement(book, date))
    return BookLayout(instrument, encode_fields([(tags.QUOTE_CONDITION, "K")]), tail, tail)


def _maturity(book: BookKey, date: int, standard: StandardDialect) -> list[TagValue]:
    # In FIX an NDF's maturity is its fixing date, which we do not know.
    if not date or book.tenor.endswith("-NDF"):
        return []
    day = f"{date:08}"
    parts = {tags.MATURITY_DATE: day, tags.MATURITY_MONTH_YEAR: day[:6], MATURITY_DAY: day[6:]}
    return [(tag, parts[tag]) for tag in standard.maturity_tags]


def _settlement(book: BookKey, date: int) -> list[TagValue]:
    fields: list[TagValue] = []
    if broken_date(book.tenor):
        fields.append((tags.SETTL_TYPE, "B"))
    elif (code := settl_type(book.tenor)) in _LISTED_SETTL_TYPES and code != book.tenor:
        fields.append((tags.SETTL_TYPE, code))
    return [*fields, (tags.SETTL_DATE, date)] if date else fields
