"""The fields that bear on whether, until when or in what unit a price can be dealt.

A value that is not known to leave the price firm holds it. The kernel asks once about each tag and
value, and keeps the Ruling. docs/price-fields.md lists the fields, and sends users here for values.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Final

from book.records import MILLISECOND, SECOND
from feeds.fix import tags
from feeds.fix.errors import printable
from feeds.fix.scanner import parse_timestamp
from feeds.prices.faults import bad_value

# The bits of an entry's `indicative`, in the kernel's order. The rarer fields share the last.
_CONDITION, _QUOTE_TYPE, _MD_QUOTE_TYPE, _STATUS, _INSTRUCTION, _PHASE = (1 << n for n in range(6))
_SELDOM: Final = 64

_DAY_NS: Final = 86_400 * SECOND
_MAX_DURATION: Final = 10**9
_OPEN_STATUSES: Final = (b"3", b"17", b"23", b"open", b"full_trading")
_FORWARD_TENOR = re.compile(
    rb"\d+[DWMY]|[DWMY]\d+|TOD|TOM|ON|TN|SN|SW|FWD|FORWARD|OUTRIGHT|SWAP|NDF|WI", re.IGNORECASE
)
# ExposureDurationUnit(1916)
_NS_IN_UNIT: Final = {b"%d" % n: SECOND // 10**n for n in range(3)} | {
    b"3": MILLISECOND,
    b"4": 1000,
    b"5": 1,
    b"10": 60 * SECOND,
    b"11": 3600 * SECOND,
    b"12": _DAY_NS,
}

Test = Callable[[bytes], object]
FirmValues = Mapping[int, Collection[str | int]]


class Unless:
    """What a stream must be for a value to leave its prices firm after all."""

    NEVER, NOT_CASH, NOT_CASH_SPOT, IN_CONTRACTS, PRICED_IN, MATURES_AT_SPOT = range(6)


@dataclass(frozen=True)
class Term:
    """With `listed`, the field is a list, and each of its values must be firm.

    A term `of_instrument` goes for all of a snapshot, wherever in it it stands, and one
    `of_message` for all of any message.
    """

    is_firm: Test
    bit: int = _SELDOM
    listed: bool = False
    of_instrument: bool = False
    of_message: bool = False
    unless: int = Unless.NEVER
    fix: str = ""


@dataclass(frozen=True)
class Finding:
    """What one field says. It clears the bits in `clears`, and then sets those in `holds`.

    One of the rarer fields has a `place` from 1 up, by which an entry remembers that it held.
    """

    clears: int = 0
    holds: int = 0
    place: int = 0
    why: str = ""
    unless: int = Unless.NEVER
    value: bytes = b""
    of_instrument: bool = False
    of_message: bool = False
    halts: bool = False
    all_or_none: bool | None = None
    fill_or_kill: bool | None = None
    expires_ns: int = 0
    duration: int = 0
    duration_unit_ns: int = 0


def _one_of(values: str) -> Test:
    return frozenset(values.encode().split()).__contains__


def _none_of(values: str) -> Test:
    return lambda value: value not in values.encode().split()


def _is(number: int) -> Test:
    """Some engines write 0 in a field that they do not use."""

    def test(value: bytes) -> bool:
        try:
            return Decimal(value.decode(errors="replace")) in (0, number)
        except InvalidOperation:
            return False

    return test


def _never(_: bytes) -> bool:
    return False


def _is_open(value: bytes) -> bool:
    return value.lower() in _OPEN_STATUSES


def _of_instrument(is_firm: Test, unless: int = Unless.NEVER, fix: str = "") -> Term:
    return Term(is_firm, of_instrument=True, unless=unless, fix=fix)


_CONTRACTS = "give the size of a contract in size_multiplier"
_SETTLEMENT = "read it as the tenor or date by tags, or ask for contracts by security_type"
_NO_TENOR = _of_instrument(
    lambda value: not _FORWARD_TENOR.fullmatch(value), Unless.NOT_CASH_SPOT, _SETTLEMENT
)
_OPTION = _of_instrument(_is(0), Unless.NOT_CASH, "ask for options by security_type")
_MATURITY = _of_instrument(_is(0), Unless.MATURES_AT_SPOT, _SETTLEMENT)
_PRICE_CURRENCY = _of_instrument(_never, Unless.PRICED_IN)
_EXEC_INSTS = "0 1 2 5 6 9 A B E F G H J K N Q U b l m n o p q"

TERMS: Final[dict[int, Term]] = {
    tags.QUOTE_CONDITION: Term(
        _one_of("A C D E F G H J K M N W c d e f n p q r x"), _CONDITION, listed=True
    ),
    tags.QUOTE_TYPE: Term(_one_of("1"), _QUOTE_TYPE),
    tags.MD_QUOTE_TYPE: Term(_one_of("1"), _MD_QUOTE_TYPE),
    tags.SECURITY_TRADING_STATUS: Term(_is_open, _STATUS),
    tags.MD_SECURITY_TRADING_STATUS: Term(_is_open, _STATUS, of_instrument=True),
    tags.EXEC_INST: Term(_one_of(_EXEC_INSTS), _INSTRUCTION, listed=True),
    # FIX leaves this field to each venue, and gives a meaning only to these few values.
    tags.TRADING_SESSION_SUB_ID: Term(_none_of("1 2 4 5 6 7 8 9 11 12 13"), _PHASE),
    tags.SECURITY_STATUS: _of_instrument(_one_of("1 7 8 11")),
    tags.FINANCIAL_STATUS: _of_instrument(_never),
    tags.QUOTE_STATUS: Term(_one_of("0 12 13 16"), of_message=True),
    tags.QUOTE_ENTRY_STATUS: Term(_one_of("0 12 13 16")),
    tags.ORD_TYPE: Term(_one_of("1 2 7 C D F H")),
    tags.TIME_IN_FORCE: Term(_one_of("0 1 3 4 5 6 8 A C")),
    tags.OPEN_CLOSE_SETTL_FLAG: Term(_one_of("0 1 2"), listed=True),
    tags.MD_ORIGIN_TYPE: Term(_one_of("0 3 8")),
    tags.LOT_TYPE: Term(_one_of("1 2 4")),
    tags.SELLER_DAYS: Term(_is(0)),
    tags.STIPULATION_TYPE: Term(_never),
    tags.EXPOSURE_DURATION_UNIT: Term(_NS_IN_UNIT.__contains__),
    tags.PRICE_TYPE: Term(_one_of("2 20")),
    tags.PRICE_QUOTE_METHOD: _of_instrument(_one_of("STD")),
    tags.PRICE_UNIT_OF_MEASURE_QTY: _of_instrument(_is(1)),
    tags.PRICE_QUOTE_CURRENCY: _PRICE_CURRENCY,
    tags.QTY_TYPE: _of_instrument(_one_of("0"), Unless.IN_CONTRACTS, _CONTRACTS),
    tags.CONTRACT_MULTIPLIER: _of_instrument(_is(1), Unless.IN_CONTRACTS, _CONTRACTS),
    tags.FACTOR: _of_instrument(_is(1), Unless.IN_CONTRACTS, _CONTRACTS),
    tags.UNIT_OF_MEASURE_QTY: _of_instrument(_is(1), Unless.IN_CONTRACTS, _CONTRACTS),
    tags.MATURITY_MONTH_YEAR: _MATURITY,
    tags.MATURITY_DATE: _MATURITY,
    tags.SYMBOL_SFX: _NO_TENOR,
    tags.SECURITY_SUB_TYPE: _NO_TENOR,
    tags.CFI_CODE: _of_instrument(
        lambda value: len(value) != 6 or value[:1] not in b"FOJSH",
        Unless.NOT_CASH_SPOT,
        _SETTLEMENT,
    ),
    tags.PUT_OR_CALL: replace(_OPTION, is_firm=_never),
    tags.STRIKE_PRICE: _OPTION,
}
# Journals store these places, so a new term goes at the end of TERMS.
_PLACES = {tag: place for place, tag in enumerate(TERMS, 1)}
_HALTS = (tags.SECURITY_TRADING_STATUS, tags.MD_SECURITY_TRADING_STATUS, tags.SECURITY_STATUS)
# These are read, or fail the whole message.
READ_TERMS: Final = (
    *(tags.EXPIRE_DATE, tags.EXPOSURE_DURATION),
    *(tags.APPL_RESEND_FLAG, tags.APPL_QUEUE_RESOLUTION),
)


def is_firm(tag: int, value: bytes, firm_values: FirmValues) -> bool:
    """Say whether a value of one of the TERMS leaves a price firm on any stream."""
    term, own = TERMS[tag], {str(each).encode() for each in firm_values.get(tag, ())}
    values = value.split() if term.listed else [value]
    return value in own or all(each in own or term.is_firm(each) for each in values)


def examine(tag: int, value: bytes, firm_values: FirmValues) -> Finding | None:
    """Return what a field says, or None if it changes nothing. May raise PriceFault."""
    if not value:
        return None
    if tag in READ_TERMS:
        return _read(tag, value)
    term = TERMS[tag]
    finding = Finding(
        clears=term.bit,
        place=_PLACES[tag] if term.bit == _SELDOM else 0,
        of_instrument=term.of_instrument,
        of_message=term.of_message,
    )
    if tag == tags.EXEC_INST:
        finding = replace(finding, all_or_none=b"G" in value.split())
    elif tag == tags.TIME_IN_FORCE:
        finding = replace(finding, fill_or_kill=value == b"4")
    elif tag == tags.EXPOSURE_DURATION_UNIT:
        finding = replace(finding, duration_unit_ns=_NS_IN_UNIT.get(value, 0))
    if is_firm(tag, value, firm_values):
        return finding
    return replace(
        finding,
        holds=term.bit,
        why="" if _is_plainly_indicative(tag, value) else _why(tag, value, term.fix),
        unless=term.unless,
        value=value,
        halts=tag in _HALTS,
    )


def _read(tag: int, value: bytes) -> Finding | None:
    if tag == tags.EXPIRE_DATE:
        if not value.strip(b"0"):
            return None
        midnight = parse_timestamp(value.replace(b"-", b"") + b"-00:00:00")
        if midnight is None:
            raise bad_value(tag, value, "not a date")
        return Finding(expires_ns=midnight + _DAY_NS)
    if tag == tags.EXPOSURE_DURATION:
        if not (value.isdigit() and len(value) < 19):
            raise bad_value(tag, value, "not a whole number")
        return Finding(duration=min(int(value), _MAX_DURATION))
    if value not in (b"N", b"0"):
        why = "so the prices are old" if tag == tags.APPL_RESEND_FLAG else "so updates were lost"
        raise bad_value(tag, value, why)
    return None


def _is_plainly_indicative(tag: int, value: bytes) -> bool:
    """These are an LP's everyday words, and need no warning."""
    if tag == tags.QUOTE_CONDITION:
        return not {b"B", b"I"}.isdisjoint(value.split())
    return tag in (tags.QUOTE_TYPE, tags.MD_QUOTE_TYPE) and value == b"0"


def _why(tag: int, value: bytes, fix: str) -> str:
    text = printable(value, 40)
    fix = fix or f'if such a price can be dealt, set firm_values = {{ {tag} = ["{text}"] }}'
    return f'prices held, as {tags.describe(tag)} is "{text}"; {fix}'
