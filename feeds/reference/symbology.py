"""A venue's names for instruments, tenors and book kinds, and ours for the same.

A forward's stream also takes a price that says only SettlType(63) 6 or B, and the value date guard
then checks its date. A name that belongs to one forward alone states that tenor.
"""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

import msgspec

from book.instrument import SPOT, BookKind, Instrument, pair_name, settles_next_day, tenor_name
from feeds.fix import tags
from feeds.fix.errors import printable
from feeds.prices.address import Address
from feeds.settings.requests import RequestSettings

# A forward of which no more is known than that it is not spot.
FORWARD = "FWD"
BROKEN_DATE = re.compile(r"20\d{6}")

# SettlType(63). From 1 to 5, and 9, it counts business days from the trade.
_SETTL_TYPES = {"0": SPOT, "1": "TOD", "2": "TOM", "3": SPOT, "4": "T3", "5": "T4", "9": "T5"}
_SETTL_TYPES |= {"C": "SN"} | dict.fromkeys("678B", FORWARD)
_NEXT_DAY_SETTL_TYPES = _SETTL_TYPES | {"2": SPOT, "3": "SN"}
_DAYS_FROM_TRADE = {"TOD": 0, "TOM": 1, "T3": 3, "T4": 4, "T5": 5}
# Values of SecurityType(167) for contracts that take the name of a pair, and are not that pair.
_DERIVATIVES = {"FUT", "OPT", "OOF", "OOP", "OOC", "MLEG", "WAR", "FXNDS", "SWAP"}
_FX_TYPES = {b"FORWARD": b"FXFWD", b"FWD": b"FXFWD", b"NDF": b"FXNDF"}
_SETTL_TYPE_OF = {SPOT: "0", "TOD": "1", "TOM": "2", "SN": "C"}
_PERIOD = re.compile(r"(\d+)([DWMY])")
_DAYS_IN = {"D": 1, "W": 7, "M": 30, "Y": 360}

T = TypeVar("T")


class VenueListing(msgspec.Struct, frozen=True):
    """An instrument as one venue has it. A `multiplier` of 0 leaves sizes as they come."""

    instrument: Instrument
    venue_symbol: str
    multiplier: int = 0


class Symbology:
    """Translates by `symbol_map` and `size_multiplier`, and by what the venue itself has listed.

    `derivative` is the SecurityType(167) of the futures or options that the feed asks for, if any.
    """

    def __init__(self, settings: RequestSettings) -> None:
        self.derivative = _derivative_asked_for(settings)
        self.goes_by_id = settings.symbol_tag == tags.SECURITY_ID
        self._spot_tenor = (settings.spot_tenor or "").encode()
        self._separator = settings.symbol_separator
        self._multipliers: dict[Instrument, int] = {
            Instrument.parse(name): size for name, size in settings.size_multiplier.items()
        }
        self.listed: dict[VenueListing, None] = {}  # all that `learn` was told, in order
        self._learnt: dict[Instrument, VenueListing] = {}
        self._learnt_symbols: dict[bytes, str] = {}
        self._tenors: dict[str, set[str]] = {}
        self.remap(settings)

    def remap(self, settings: RequestSettings) -> None:
        """Go by another `symbol_map`. What the venue has listed still stands."""
        self._theirs = {Instrument.parse(k): str(v) for k, v in settings.symbol_map.items()}
        self._ours = {theirs.encode(): ours.symbol for ours, theirs in self._theirs.items()}
        listed = list(self.listed)
        self.forget()
        for listing in listed:
            self.learn(listing)

    def remapped_by(
        self, settings: RequestSettings, wanted: Iterable[Instrument]
    ) -> set[Instrument]:
        """Return the instruments that would be asked for otherwise under another `symbol_map`."""
        other = Symbology(settings)
        for listing in self.listed:
            other.learn(listing)
        return {
            each
            for each in wanted
            if self.listing(each) != other.listing(each)
            # Its name is now for the venue's list to give.
            or (settings.resolve_symbols and self.knows(each) and not other.knows(each))
        }

    def learn(self, listing: VenueListing) -> None:
        """Take a venue's word for what the settings leave open. Its first word stands."""
        self.listed[listing] = None
        if not self._mapped(listing.instrument):
            self._learnt.setdefault(listing.instrument, listing)
        self._learnt_symbols.setdefault(listing.venue_symbol.encode(), listing.instrument.symbol)
        self._tenors.setdefault(listing.venue_symbol, set()).add(listing.instrument.tenor)

    def forget(self) -> None:
        """Drop what was learnt, as a venue may number its instruments anew for each session."""
        self.listed.clear()
        self._learnt.clear()
        self._learnt_symbols.clear()
        self._tenors.clear()
        for ours, theirs in self._theirs.items():
            self._tenors.setdefault(theirs, set()).add(ours.tenor)

    def knows(self, instrument: Instrument, *, exactly: bool = False) -> bool:
        """Unless `exactly`, a tenor that the venue has not listed goes by the name of its pair."""
        if self._mapped(instrument) or instrument in self._learnt:
            return True
        return not exactly and Instrument(instrument.symbol) in self._learnt

    def listing(self, instrument: Instrument) -> VenueListing:
        plain = VenueListing(instrument, instrument.symbol.replace("/", self._separator))
        theirs = for_instrument(self._learnt, instrument) or plain
        return VenueListing(
            instrument,
            self._mapped(instrument) or theirs.venue_symbol,
            for_instrument(self._multipliers, instrument) or theirs.multiplier,
        )

    def symbol(self, *names: bytes) -> str | None:
        """Return our symbol for the first of a venue's names that is mapped, or is a pair."""
        found = (
            self._ours.get(name) or self._learnt_symbols.get(name) or pair_name(printable(name))
            for name in names
            if name
        )
        return next(filter(None, found), None)

    def with_tenor(self, address: Address) -> Address:
        """State the tenor that a name implies, unless the message has a definite one of its own.

        SettlType(63) of 0 is not that: it means the regular settlement of whatever is named.
        """
        if address.security_type in _FX_TYPES:
            address = address._replace(security_type=_FX_TYPES[address.security_type])
        if self._spot_tenor and self._spot_tenor == (address.tenor or address.settl_type):
            # To a venue that calls spot a future, only the request says which one this is.
            vague = stated_tenor(address._replace(date=b"")) == FORWARD
            address = address._replace(tenor=b"", settl_type=b"" if vague else b"0")
        names = [name.decode(errors="replace") for name in (address.symbol, address.security_id)]
        tenor = next(filter(None, map(self._only_tenor, names)), None)
        stated = stated_tenor(address._replace(date=b"")) or SPOT
        if tenor and stated.removesuffix("-NDF") in (SPOT, FORWARD):
            return address._replace(tenor=tenor.encode())
        is_derivative = address.security_type.decode(errors="replace") in _DERIVATIVES
        if is_derivative and not self.derivative and (pair_name(names[0]) or not any(names)):
            return address._replace(tenor=address.security_type)
        return address

    def is_cash(self, listing: VenueListing) -> bool:
        """Say whether this is plainly a currency pair itself, and no contract on one."""
        return not self.derivative and bool(pair_name(listing.venue_symbol))

    def has_own_name(self, instrument: Instrument) -> bool:
        """Say whether this is a forward that the venue tells from its pair's others by name."""
        return self._only_tenor(self.listing(instrument).venue_symbol) == instrument.tenor

    def _only_tenor(self, name: str) -> str | None:
        tenors = self._tenors.get(name, ())
        if len(tenors) != 1 or SPOT in tenors or pair_name(name):
            return None
        return next(iter(tenors))

    def _mapped(self, instrument: Instrument) -> str | None:
        return for_instrument(self._theirs, instrument)


def for_instrument(table: Mapping[Instrument, T], instrument: Instrument) -> T | None:
    """What is said of a pair goes for each tenor of which nothing else is said."""
    return table.get(instrument) or table.get(Instrument(instrument.symbol))


def stated_tenor(address: Address, symbol: str | None = None) -> str | None:
    """Return the tenor that a message states, or None if it states none.

    Whether T+1 or T+2 is spot depends on `symbol`. A broken date is a tenor of its own.
    """
    settl_type = address.settl_type.decode(errors="replace")
    types = _NEXT_DAY_SETTL_TYPES if symbol and settles_next_day(symbol) else _SETTL_TYPES
    text = address.tenor.decode(errors="replace") or types.get(settl_type, settl_type)
    if not text and address.security_type not in (b"FXFWD", b"FXNDF"):
        return None
    try:
        tenor = FORWARD if text == "B" else tenor_name(text)
    except ValueError:
        tenor = FORWARD
    date = address.date.decode(errors="replace").replace("-", "")
    if tenor == FORWARD and BROKEN_DATE.fullmatch(date):
        tenor = date
    return f"{tenor.removesuffix('-NDF')}-NDF" if address.security_type == b"FXNDF" else tenor


def stated_kind(address: Address) -> BookKind | None:
    if address.book_type == b"1104" or address.segment == b"DF":
        return "single_ticket"
    return "sweepable" if address.book_type or address.segment == b"D" else None


def settl_type(tenor: str) -> str:
    """Spell a tenor for SettlType(63), which puts the unit first: `M1`."""
    tenor = tenor.removesuffix("-NDF")
    period = _PERIOD.fullmatch(tenor)
    return _SETTL_TYPE_OF.get(tenor) or (f"{period[2]}{period[1]}" if period else tenor)


def security_type(tenor: str) -> str:
    return "FXNDF" if tenor.endswith("-NDF") else "FXSPOT" if tenor == SPOT else "FXFWD"


def tenors_differ(stated: str | None, ours: str) -> bool:
    """Say whether a halt or a cancel for a venue's tenor cannot be meant for ours.

    Only spot and periods are certain: venues also call a T+1 spot TOM, and any date a future.
    """
    if stated is None:
        return False
    if stated.endswith("-NDF") and ours == SPOT:
        return True
    theirs_days, our_days = _nominal_days(stated), _nominal_days(ours)
    return None not in (theirs_days, our_days) and theirs_days != our_days


def is_other_tenor(address: Address, tenor: str, symbol: str | None = None) -> bool:
    """Say whether a price message is not for a stream of this tenor.

    Spot must be called spot. A forward may be called a future, as its date then decides.
    """
    stated = stated_tenor(address, symbol)
    if stated is None:
        return address.security_type == b"FXSPOT" and bool(_nominal_days(tenor))
    if tenor == SPOT:
        # Where SettlType(63) stands beside TenorValue(6215), it must not say otherwise either.
        beside = stated_tenor(Address(settl_type=address.settl_type), symbol)
        return not same_day(stated, SPOT, symbol) or beside not in (None, SPOT, FORWARD)
    if stated in _DERIVATIVES:
        return stated != tenor
    theirs, ours = (_settlement(each.removesuffix("-NDF"), symbol) for each in (stated, tenor))
    if theirs is None or ours is None:
        return False
    return theirs != ours and (theirs[0] == "date") == (ours[0] == "date")


def same_day(one: str, other: str, symbol: str | None) -> bool:
    """Say whether two tenors are one, as TOM and SP are for USD/CAD."""
    if one == other or one.endswith("-NDF") != other.endswith("-NDF"):
        return one == other
    ones, others = (_settlement(each.removesuffix("-NDF"), symbol) for each in (one, other))
    return ones is not None and ones == others


def _settlement(tenor: str, symbol: str | None) -> tuple[str, int] | None:
    """Return a tenor in a form that has one spelling, or None if it is not known when it is."""
    if BROKEN_DATE.fullmatch(tenor):
        return "date", int(tenor)
    if tenor in _DAYS_FROM_TRADE:
        return "from spot", _DAYS_FROM_TRADE[tenor] - 2 + settles_next_day(symbol or "")
    days = 1 if tenor == "SN" else _nominal_days(tenor)
    return None if days is None else ("from spot", days)


def _derivative_asked_for(settings: RequestSettings) -> str | None:
    tables = (
        settings.instrument_fields,
        *settings.symbol_fields.values(),
        *settings.book_instrument_fields.values(),
    )
    asked = (settings.security_type, *(str(each.get(tags.SECURITY_TYPE)) for each in tables))
    return next((each for each in asked if each in _DERIVATIVES), None)


def _nominal_days(tenor: str) -> int | None:
    period = _PERIOD.fullmatch(tenor.removesuffix("-NDF"))
    return int(period[1]) * _DAYS_IN[period[2]] if period else 0 if tenor == SPOT else None
