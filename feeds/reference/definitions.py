"""Reads what a venue offers from SecurityDefinition (d) and SecurityList (y)."""

from collections.abc import Callable

import msgspec

from book.fixed import parse_price, parse_size
from book.instrument import SPOT, Instrument, symbol_name
from feeds.fix import msg_types, tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.reference.groups import (
    FieldList,
    FieldMap,
    address_of,
    record_of,
    split_group,
    standard_fields,
)
from feeds.reference.symbology import VenueListing, stated_tenor
from feeds.settings.feed import FeedSettings

MAX_LEGS = 100

MATURITY_MONTH_YEAR = 200
PUT_OR_CALL = 201
STRIKE_PRICE = 202
MATURITY_DAY = 205
SIDE = 54
RATIO_QTY = 319
TICK_INCREMENT = 1208

UNDERLYING_SECURITY_TYPE, LEG_SECURITY_TYPE = 310, 609
UNDERLYING_MATURITY_MONTH_YEAR, LEG_MATURITY_MONTH_YEAR = 313, 610
UNDERLYING_MATURITY_DATE, LEG_MATURITY_DATE = 542, 611
UNDERLYING_PUT_OR_CALL, LEG_PUT_OR_CALL = 315, 1358
UNDERLYING_STRIKE_PRICE, LEG_STRIKE_PRICE = 316, 612
UNDERLYING_MATURITY_DAY, UNDERLYING_CONTRACT_MULTIPLIER = 314, 436
LEG_SYMBOL, LEG_SECURITY_ID, LEG_RATIO_QTY, LEG_SIDE = 600, 602, 623, 624

# FIX 4.2 describes legs, and the members of a list, as underlyings. Later versions have legs.
_STANDS_FOR = {
    tags.SYMBOL: (tags.UNDERLYING_SYMBOL, LEG_SYMBOL),
    tags.SECURITY_ID: (tags.UNDERLYING_SECURITY_ID, LEG_SECURITY_ID),
    tags.SECURITY_TYPE: (UNDERLYING_SECURITY_TYPE, LEG_SECURITY_TYPE),
    MATURITY_MONTH_YEAR: (UNDERLYING_MATURITY_MONTH_YEAR, LEG_MATURITY_MONTH_YEAR),
    MATURITY_DAY: (UNDERLYING_MATURITY_DAY,),
    tags.MATURITY_DATE: (UNDERLYING_MATURITY_DATE, LEG_MATURITY_DATE),
    PUT_OR_CALL: (UNDERLYING_PUT_OR_CALL, LEG_PUT_OR_CALL),
    STRIKE_PRICE: (UNDERLYING_STRIKE_PRICE, LEG_STRIKE_PRICE),
    tags.CONTRACT_MULTIPLIER: (UNDERLYING_CONTRACT_MULTIPLIER,),
    RATIO_QTY: (LEG_RATIO_QTY,),
    SIDE: (LEG_SIDE,),
}
_PLAIN_TAG = {theirs: plain for plain, others in _STANDS_FOR.items() for theirs in others}
_LIST_RESPONSES = (b"3", b"4")  # SecurityResponseType(323)
_DERIVED_TYPES = ("FUT", "OPT", "OOF", "STR", "MLEG", "FXSWAP")
_ONE = parse_size("1")


class Contract(msgspec.Struct, frozen=True, kw_only=True):
    """An instrument or a leg in the venue's own words, made safe to show."""

    symbol: str = ""
    security_id: str = ""
    security_type: str = ""
    maturity: str = ""
    put_or_call: str = ""
    strike: str = ""


class InstrumentLeg(Contract, frozen=True, kw_only=True):
    side: str = ""
    ratio: str = ""


class Definition(Contract, frozen=True, kw_only=True):
    """`tick_size` and `multiplier` are scaled: 0 if not stated, and None if unreadable."""

    instrument: Instrument
    tick_size: int | None = 0
    multiplier: int | None = 0
    legs: tuple[InstrumentLeg, ...] = ()

    def listing(self, settings: FeedSettings) -> VenueListing | None:
        """Return how to ask for it, unless it should not be taken for the pair that it names."""
        requests = settings.requests
        theirs = self.security_id if requests.symbol_tag == tags.SECURITY_ID else self.symbol
        derived = self.legs or self.security_type in _DERIVED_TYPES
        if derived and self.security_type != requests.security_type:
            return None
        if not theirs or self.multiplier is None:
            return None
        return VenueListing(
            self.instrument, theirs, 0 if self.multiplier == _ONE else self.multiplier
        )


def read_definitions(message: FixMessage, settings: FeedSettings) -> list[Definition]:
    fields = standard_fields(message, settings.dialect.tags)
    head, members = split_group(fields, tags.NO_RELATED_SYM)
    own = address_of(record_of(head))
    is_list = (
        message.type == msg_types.SECURITY_LIST
        or not (own.symbol or own.security_id)
        or (message.get(tags.SECURITY_RESPONSE_TYPE) in _LIST_RESPONSES and not _has_legs(fields))
    )
    if members and is_list:
        found = [_definition(_as_listed(member), [], settings) for member in members]
    else:
        found = [_definition(head, members, settings)]
    return [definition for definition in found if definition.instrument.symbol]


def _has_legs(fields: FieldList) -> bool:
    return any(tag == RATIO_QTY for tag, _ in fields)


def _as_listed(member: FieldList) -> FieldList:
    return _plain(member) if member[0][0] in _PLAIN_TAG else member


def _plain(fields: FieldList) -> FieldList:
    return [(_PLAIN_TAG.get(tag, tag), value) for tag, value in fields]


def _definition(fields: FieldList, legs: list[FieldList], settings: FeedSettings) -> Definition:
    record = record_of(fields)
    address = address_of(record)
    name_tag = settings.requests.list_name_tag
    name = address.symbol or address.security_id
    if name_tag != tags.SYMBOL:
        name = record.get(name_tag) or name
    tenor = SPOT if address.security_type == b"FXSPOT" else stated_tenor(address) or SPOT
    legs = legs or split_group(fields, tags.NO_LEGS)[1]
    tick_size = record.get(tags.MIN_PRICE_INCREMENT) or record.get(TICK_INCREMENT)
    return Definition(
        instrument=Instrument(symbol_name(printable(name)), tenor),
        tick_size=_number(tick_size, parse_price),
        multiplier=_number(record.get(tags.CONTRACT_MULTIPLIER), parse_size),
        legs=tuple(_leg(record_of(_plain(leg))) for leg in legs[:MAX_LEGS]),
        **_contract(record),
    )


def _leg(record: FieldMap) -> InstrumentLeg:
    side = printable(record.get(SIDE, b""))
    return InstrumentLeg(
        side={"1": "buy", "2": "sell"}.get(side, side),
        ratio=printable(record.get(RATIO_QTY, b"")),
        **_contract(record),
    )


def _contract(record: FieldMap) -> dict[str, str]:
    def text(tag: int) -> str:
        return printable(record.get(tag, b""))

    day = text(MATURITY_DAY) and text(MATURITY_DAY).zfill(2)
    return {
        "symbol": printable(address_of(record).symbol),
        "security_id": text(tags.SECURITY_ID),
        "security_type": text(tags.SECURITY_TYPE),
        "maturity": text(tags.MATURITY_DATE) or text(MATURITY_MONTH_YEAR) + day,
        "put_or_call": {"0": "put", "1": "call"}.get(text(PUT_OR_CALL), text(PUT_OR_CALL)),
        "strike": text(STRIKE_PRICE),
    }


def _number(text: bytes | None, parse: Callable[[bytes], int]) -> int | None:
    try:
        number = parse(text) if text else 0
    except ValueError:
        return None
    return number if number >= 0 else None
