"""The order of an instrument's fields in a request, which some engines check.

The tables have the tags that fxagg writes, and those near them that a feed's settings might add.
TenorValue(6215) is in no dictionary, and stands where SettlType(63) does.
"""

from collections.abc import Iterable

from feeds.fix.message import TagValue
from feeds.fix.settings import FixVersion

INSTRUMENT = (
    *(55, 65, 48, 22, 454, 455, 456, 460, 1227, 1151, 461, 167),
    *(762, 200, 541, 470, 201, 202, 206, 231, 223, 207, 106, 107),
)
MARKET_DATA_REQUEST = (*INSTRUMENT, 15, 537, 63, 6215, 64, 271, 1500)
_QUOTE_TERMS = (*INSTRUMENT, 140, 303, 537, 336, 625, 229, 54, 854, 38, 152, 110, 63, 6215, 64)


def quote_request(version: FixVersion) -> tuple[int, ...]:
    if version in ("4.2", "4.3"):
        return (*_QUOTE_TERMS, 40, 193, 192, 126, 60, 15, 423, 44)
    return (*_QUOTE_TERMS, 193, 192, 15, 120, 1, 660, 581, 692, 40, 62, 126, 60, 423, 44, 453)


def in_order(fields: list[TagValue], ours: Iterable[int], order: tuple[int, ...]) -> list[TagValue]:
    """Move each of our tags that is out of place. The others stay as the settings have them."""
    fields = list(fields)
    for tag in ours:
        at = next((at for at, field in enumerate(fields) if field[0] == tag), None)
        if at is None:
            continue
        field, rank = fields.pop(at), order.index(tag)
        earlier = [n + 1 for n, (other, _) in enumerate(fields) if other in order[:rank]]
        later = [n for n, (other, _) in enumerate(fields) if other in order[rank + 1 :]]
        fields.insert(min([max([at, *earlier]), *later]), field)
    return fields
