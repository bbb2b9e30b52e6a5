"""The fields of a W or an X that say which book it is for, and the bodies of an empty one."""

from functools import lru_cache

from aggregator.endpoints.fix.requests import BOOK_TYPES, SEGMENTS
from book.instrument import BookKey
from feeds.fix import tags
from feeds.fix.message import TagValue, encode_fields
from feeds.reference.symbology import security_type, settl_type


def empty_snapshot(book: BookKey) -> bytes:
    entry: list[TagValue] = [(tags.NO_MD_ENTRIES, 1), (tags.MD_ENTRY_TYPE, "J")]
    return snapshot_head(book, 0) + encode_fields(entry)


def empty_incremental(book: BookKey) -> bytes:
    entry: list[TagValue] = [
        (tags.NO_MD_ENTRIES, 1),
        (tags.MD_UPDATE_ACTION, 0),
        (tags.MD_ENTRY_TYPE, "J"),
        (tags.MD_ENTRY_ID, 0),
        (tags.SYMBOL, book.symbol),
        (tags.SECURITY_TYPE, security_type(book.tenor)),
    ]
    return incremental_head(book) + encode_fields(entry)


@lru_cache(maxsize=1 << 12)
def snapshot_head(book: BookKey, date: int) -> bytes:
    fields: list[TagValue] = [
        (tags.MD_BOOK_TYPE, BOOK_TYPES[book.kind]),
        (tags.SYMBOL, book.symbol),
        (tags.MARKET_SEGMENT_ID, SEGMENTS[book.kind]),
    ]
    return encode_fields(fields + _settlement(book, date))


def incremental_head(book: BookKey) -> bytes:
    return encode_fields(
        [(tags.MD_BOOK_TYPE, BOOK_TYPES[book.kind]), (tags.MARKET_SEGMENT_ID, SEGMENTS[book.kind])]
    )


def entry_instrument(book: BookKey, date: int) -> bytes:
    return encode_fields([(tags.SYMBOL, book.symbol), *_settlement(book, date)])


def _settlement(book: BookKey, date: int) -> list[TagValue]:
    fields: list[TagValue] = [
        (tags.SECURITY_TYPE, security_type(book.tenor)),
        (tags.SETTL_TYPE, settl_type(book.tenor)),
    ]
    return [*fields, (tags.SETTL_DATE, date)] if date else fields
