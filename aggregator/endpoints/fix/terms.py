"""What a request says of the prices that it wants: their instrument, settlement and units.

A field that could ask for another price than the book's is either read here, or refused.
"""

from collections.abc import Callable, Container
from datetime import date

from book.instrument import SPOT, Instrument, symbol_name
from feeds.fix import tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.fix.rejects import MarketDataReject, MdReqRejReason
from feeds.prices.address import Address
from feeds.reference.symbology import stated_tenor
from feeds.settings.currencies import asset_class

SECURITY_TYPES = (b"FXSPOT", b"FXFWD", b"FXNDF")

_SYMBOL_SFX, _CFI_CODE, _SECURITY_SUB_TYPE, _PRICE_QUOTE_CURRENCY = 65, 461, 762, 1524
_NO_UNDERLYINGS, _NO_RELATED_INSTRUMENTS = 711, 1647
# SettlType(63) of Future or BrokenDate leaves the date to SettlDate(64).
_ANY_DATE = (b"6", b"B")
_ONCE = (tags.SYMBOL, tags.SECURITY_TYPE, tags.SETTL_TYPE, tags.TENOR_VALUE, tags.SETTL_DATE)

# Fields that no book answers to, under what to do in their place.
_NOT_SERVED = {
    "name the tenor in SettlType(63), or the value date in SettlDate(64)": {
        75: "TradeDate", 200: "MaturityMonthYear", 205: "MaturityDay", 541: "MaturityDate",
        667: "ContractSettlMonth", 916: "StartDate", 917: "EndDate", 1079: "MaturityTime",
    },
    "there are no swaps or spreads, so ask for each leg's outright": {
        192: "OrderQty2", 193: "SettlDate2", 218: "Spread", 587: "LegSettlType",
        588: "LegSettlDate", 600: "LegSymbol", 602: "LegSecurityID", 610: "LegMaturityMonthYear",
        611: "LegMaturityDate", 6216: "TenorValue2",
    },
    "there are no options or other derivatives of a pair": {
        201: "PutOrCall", 202: "StrikePrice", 309: "UnderlyingSecurityID", 311: "UnderlyingSymbol",
        313: "UnderlyingMaturityMonthYear", 542: "UnderlyingMaturityDate",
    },
    "prices are outright rates, and sizes are units of the base currency": {
        423: "PriceType", 996: "UnitOfMeasure", 1147: "UnitOfMeasureQty",
        1191: "PriceUnitOfMeasure", 1192: "PriceUnitOfMeasureQty", 1196: "PriceQuoteMethod",
        1435: "ContractMultiplierUnit", 1716: "UnitOfMeasureCurrency",
        1717: "PriceUnitOfMeasureCurrency",
    },
    "ask for a non-deliverable price with SecurityType(167) FXNDF": {
        120: "SettlCurrency", 1193: "SettlMethod",
    },
    "name an amount in MDEntrySize(271)": {38: "OrderQty", 110: "MinQty", 152: "CashOrderQty"},
    "name an LP in DeliverToCompID(128)": {282: "MDEntryOriginator"},
}  # fmt: skip
_REFUSALS = {
    tag: f"{name}({tag}) is not served: {instead}"
    for instead, names in _NOT_SERVED.items()
    for tag, name in names.items()
}


def named_tenor(request: FixMessage, symbol: str | None = None, day: int = 0) -> str | None:
    """Return the tenor that a request names. The pair and the date are its own unless given."""
    symbol = symbol or symbol_name(request.text(tags.SYMBOL))
    kind = request.get(tags.SECURITY_TYPE)
    settl_type, tenor = request.get(tags.SETTL_TYPE), request.get(tags.TENOR_VALUE)
    if settl_type == b"2" and (kind == b"FXFWD" or tenor == b"TOM"):
        # A T+1 pair can have a TOM book beside its spot, and this is how we name that one.
        settl_type = b"TOM"
    by_type = Address(settl_type=settl_type, security_type=kind)
    by_tenor = Address(tenor=tenor, security_type=kind)
    stated = [
        stated_tenor(address, symbol)
        for value, address in ((settl_type, by_type), (tenor, by_tenor))
        if value and value not in _ANY_DATE
    ]
    if len(set(stated)) > 1:
        raise _refusal(f"SettlType(63) says {stated[0]}, but TenorValue(6215) says {stated[1]}")
    is_forward = kind == b"FXFWD" or settl_type in _ANY_DATE or tenor in _ANY_DATE
    if is_forward and SPOT in stated:
        fields = "SecurityType(167), SettlType(63) and TenorValue(6215)"
        raise _refusal(f"{fields} name both spot and a forward; name one")
    if stated:
        return stated[0]
    if not is_forward and kind != b"FXNDF":
        return None
    # A forward with no tenor goes by its date.
    stated_day = b"%d" % day if day else request.get(tags.SETTL_DATE)
    return stated_tenor(Address(settl_type=b"B", security_type=kind, date=stated_day))


def named_instrument(request: FixMessage) -> Instrument:
    return Instrument(symbol_name(request.text(tags.SYMBOL)), named_tenor(request) or SPOT)


def settl_date(request: FixMessage) -> int:
    """Return SettlDate(64) as YYYYMMDD, or 0 if there is none."""
    if tags.SETTL_DATE not in request:
        return 0
    return read_date(request.get(tags.SETTL_DATE), "SettlDate(64)")


def read_date(text: bytes, field: str) -> int:
    day = int(text) if text.isdigit() and len(text) <= 18 else 0
    try:
        date(day // 10_000, day // 100 % 100, day % 100)
    except (ValueError, OverflowError):
        raise _refusal(f"{field} must be a date, written YYYYMMDD") from None
    return day


def broken_date(tenor: str) -> int:
    """Return the date that a tenor such as `20270315` is, or 0 for a tenor that rolls."""
    day = tenor.removesuffix("-NDF")
    return int(day) if len(day) == len("YYYYMMDD") and day.isdigit() else 0


def check_served(request: FixMessage, read_elsewhere: Container[int] = ()) -> None:
    """Refuse a request that has a field which no book answers to, wherever that stands."""
    for tag, _ in request.fields:
        if tag in _REFUSALS and tag not in read_elsewhere:
            raise _refusal(_REFUSALS[tag])
    for tag in _ONCE:
        if len(request.all(tag)) > 1:
            raise _refusal(f"{tags.describe(tag)} appears more than once")
    settl_date(request)


def check_reference(request: FixMessage) -> None:
    """As `check_served`, for a request whose answer has no value date in it."""
    check_served(request)
    if tags.MD_STREAM_ID in request:
        raise _refusal("MDStreamID(1500) is not served: name a pool in a MarketDataRequest")
    if (day := settl_date(request)) and day != broken_date(named_tenor(request) or SPOT):
        raise _refusal("SettlDate(64) is served here only as a broken date, with SettlType(63) B")


def check_terms(request: FixMessage, instrument: Instrument) -> None:
    """Refuse a request whose other fields do not describe the prices of its instrument."""
    base, _, term = instrument.symbol.partition("/")
    products = ("4",) if asset_class(instrument.symbol) == "currency" else ("2", "4")

    def is_tenor(value: str) -> bool:
        stated = Address(tenor=value.encode(), security_type=request.get(tags.SECURITY_TYPE))
        return stated_tenor(stated) == instrument.tenor

    def is_cfi_code(value: str) -> bool:
        # Currencies in ISO 10962 of 2001 and in FIX 4.4; spot or forward FX in that of 2015.
        return value.startswith(("MRC", "RCS", "IF" if instrument.tenor == SPOT else "JF"))

    tenor = f"the tenor, {instrument.tenor}, or left out"
    outright = "0, since only a pair's outright prices are served"
    firm = "0 or 1; every price is a tradeable one"
    rules: dict[int, tuple[str, Callable[[str], bool], str]] = {
        tags.CURRENCY: ("Currency", base.__eq__, f"{base}, since sizes are in the base currency"),
        _PRICE_QUOTE_CURRENCY: ("PriceQuoteCurrency", term.__eq__, f"the term currency, {term}"),
        tags.CONTRACT_MULTIPLIER: ("ContractMultiplier", _is_one, "1; sizes are not contracts"),
        tags.SECURITY_ID: (
            "SecurityID",
            lambda value: symbol_name(value) == instrument.symbol,
            "the pair in Symbol(55), or left out",
        ),
        _SYMBOL_SFX: ("SymbolSfx", is_tenor, tenor),
        _SECURITY_SUB_TYPE: ("SecuritySubType", is_tenor, tenor),
        _CFI_CODE: ("CFICode", is_cfi_code, f"one for {instrument}, or left out"),
        tags.PRODUCT: ("Product", products.__contains__, " or ".join(products)),
        tags.NO_LEGS: ("NoLegs", "0".__eq__, outright),
        _NO_UNDERLYINGS: ("NoUnderlyings", "0".__eq__, outright),
        _NO_RELATED_INSTRUMENTS: ("NoRelatedInstruments", "0".__eq__, outright),
        tags.QUOTE_TYPE: ("QuoteType", ("0", "1").__contains__, firm),
        tags.MD_QUOTE_TYPE: ("MDQuoteType", ("0", "1").__contains__, firm),
    }
    for tag, value in request.fields:
        if tag in rules:
            name, allows, wanted = rules[tag]
            if not allows(printable(value).upper()):
                raise _refusal(f"{name}({tag}) must be {wanted}")


def _is_one(value: str) -> bool:
    whole, _, fraction = value.partition(".")
    return whole == "1" and not fraction.strip("0")


def _refusal(text: str) -> MarketDataReject:
    return MarketDataReject(MdReqRejReason.OTHER, text)
