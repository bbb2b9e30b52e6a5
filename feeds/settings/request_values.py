"""What a feed's requests will say, for the rules that no one setting can answer.

A rule on `tag_N` sees each value that the config gives that tag, and in `requires` all of them must
meet it. `sweepable_tag_N` and `single_ticket_tag_N` see only the requests for that book. The values
of `asset_class` are "currency", "metal" and "other", by a pair's base.
"""

import re
from collections.abc import Iterator, Sequence

from book.fixed import format_size
from book.instrument import BookKind, Instrument
from feeds.fix import tags
from feeds.settings.currencies import asset_class
from feeds.settings.pairs import PairGroup
from feeds.settings.requests import RequestSettings

# A value, after the key of the setting that it comes from.
RequestValue = tuple[str, str]

NAMED = ("each_tenor", "asset_class")
TAG_NUMBER = re.compile(r"(?:(sweepable|single_ticket)_)?tag_([1-9][0-9]{0,8})")


def is_request_key(key: str) -> bool:
    return key in NAMED or bool(TAG_NUMBER.fullmatch(key))


def subject(key: str) -> str:
    """Name what a key is about, for a message."""
    if not (match := TAG_NUMBER.fullmatch(key)):
        return "each tenor" if key == "each_tenor" else "each pair's asset class"
    return tags.describe(int(match[2])) + (f" for the {match[1]} book" if match[1] else "")


def request_values(
    requests: RequestSettings, key: str, groups: Sequence[PairGroup]
) -> list[RequestValue] | None:
    """Return what some groups' requests have for a key, or None if it is for another book."""
    if match := TAG_NUMBER.fullmatch(key):
        books = [
            (group, kind)
            for group in groups
            for kind in group.wants.books
            if match[1] in (None, kind)
        ]
        tag = int(match[2])
        found = [each for group, kind in books for each in _tag_values(requests, group, tag, kind)]
        return found if books else None
    instruments = [each for group in groups for each in group.instruments]
    if key == "asset_class":
        return [("symbols", asset_class(each.symbol)) for each in instruments]
    own = {Instrument.parse(name) for name in requests.symbols if "@" in name}
    return [("symbols" if each in own else "tenors", each.tenor) for each in instruments]


def fields_key(key: str) -> str:
    """Return the setting in which a missing tag would be given."""
    match = TAG_NUMBER.fullmatch(key)
    return "symbols" if not match else "book_request_fields" if match[1] else "request_fields"


def _tag_values(
    requests: RequestSettings, group: PairGroup, tag: int, kind: BookKind
) -> Iterator[RequestValue]:
    """Yield the values that the config gives a tag, and not those that fxagg works out."""
    for_book = requests.book_request_fields.get(kind, {})
    tables = [
        ("book_request_fields", for_book)
        if tag in for_book
        else ("request_fields", requests.request_fields),
        ("instrument_fields", requests.instrument_fields),
        ("book_instrument_fields", requests.book_instrument_fields.get(kind, {})),
        *(
            ("symbol_fields", fields)
            for name, fields in requests.symbol_fields.items()
            if tag in fields and (not requests.pair or _bears_on(group, Instrument.parse(name)))
        ),
    ]
    yield from ((key, str(fields[tag])) for key, fields in tables if tag in fields)
    if tag == (tags.ORDER_QTY if requests.request == "quote" else tags.MD_ENTRY_SIZE):
        yield from ((group.wants.setting("sizes"), format_size(size)) for size in group.wants.sizes)
    if tag == requests.symbol_tag:
        yield from (("symbol_map", str(name)) for name in requests.symbol_map.values())


def _bears_on(group: PairGroup, named: Instrument) -> bool:
    """Say whether what the config has for a pair, or one tenor of it, goes for any of a group."""
    covered = (named in (each, Instrument(each.symbol)) for each in group.instruments)
    return not group.instruments or any(covered)
