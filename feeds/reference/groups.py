"""Reads a venue's messages by standard tags, and takes their repeating groups apart."""

from collections.abc import Iterable, Mapping

from feeds.fix import tags
from feeds.fix.message import FixMessage
from feeds.prices.address import Address

FieldList = list[tuple[int, bytes]]
FieldMap = dict[int, bytes]

_NO_NAME = (b"[N/A]", b"N/A", b"*")


def standard_fields(message: FixMessage, remapped: Mapping[int, int]) -> FieldList:
    """Return a message's fields, with the venue's own tags replaced as the `tags` setting says."""
    return [(remapped.get(tag, tag), value) for tag, value in message.fields]


def standard_value(message: FixMessage, remapped: Mapping[int, int], tag: int) -> bytes:
    """Return one field by its standard tag, without going through them all."""
    sources = [theirs for theirs, ours in ({tag: tag} | dict(remapped)).items() if ours == tag]
    return next(filter(None, map(message.get, sources)), b"")


def record_of(fields: FieldList) -> FieldMap:
    """Where a tag is repeated, the first value stands."""
    return dict(reversed(fields))


def split_group(fields: FieldList, count_tag: int) -> tuple[FieldList, list[FieldList]]:
    """Return what stands before a group, and its members. The last has all that follows it."""
    at = next((n for n, (tag, _) in enumerate(fields) if tag == count_tag), len(fields))
    rest = [field for field in fields[at + 1 :] if field[0] != tags.CHECK_SUM]
    if not rest or not fields[at][1].strip(b"0"):
        return fields[:at] + rest, []
    return fields[:at], _split_at(rest, rest[0][0])


def _split_at(fields: Iterable[tuple[int, bytes]], first_tag: int) -> list[FieldList]:
    members: list[FieldList] = []
    for field in fields:
        if field[0] == first_tag or not members:
            members.append([])
        members[-1].append(field)
    return members


def address_of(record: FieldMap) -> Address:
    def name(tag: int) -> bytes:
        return b"" if record.get(tag) in _NO_NAME else record.get(tag, b"")

    return Address(
        request=record.get(tags.QUOTE_REQ_ID) or record.get(tags.MD_REQ_ID, b""),
        symbol=name(tags.SYMBOL),
        security_id=name(tags.SECURITY_ID),
        tenor=record.get(tags.TENOR_VALUE, b""),
        settl_type=record.get(tags.SETTL_TYPE, b""),
        book_type=record.get(tags.MD_BOOK_TYPE, b""),
        segment=record.get(tags.MARKET_SEGMENT_ID, b""),
        security_type=record.get(tags.SECURITY_TYPE, b""),
        date=record.get(tags.SETTL_DATE, b""),
    )
