"""A venue's names for instruments, tenors and book kinds, and ours for the same."""

import re
from collections.abc import Mapping
from typing import TypeVar

import msgspec

from book.instrument import SPOT, BookKind, Instrument, pair_name, tenor_name
from feeds.fix.errors import printable
from feeds.prices.address import Address
from feeds.settings.requests import RequestSettings

# SettlType(63). Future and BrokenDate say no more than that it is not spot.
_SETTL_TYPES = {"0": SPOT, "1": "TOD", "2": "TOM", "3": SPOT, "C": "SN", "6": "FWD", "B": "FWD"}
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
    """Translates by `symbol_map` and `size_multiplier`, and by what the venue itself has listed."""

    def __init__(self, settings: RequestSettings) -> None:
        self._separator = settings.symbol_separator
        self._theirs = {Instrument.parse(k): str(v) for k, v in settings.symbol_map.items()}
        self._multipliers: dict[Instrument, int] = {
            Instrument.parse(name): size for name, size in settings.size_multiplier.items()
        }
        self._ours = {theirs.encode(): ours.symbol for ours, theirs in self._theirs.items()}
        self.listed: dict[VenueListing, None] = {}  # all that `learn` was told, in order
        self._learnt: dict[Instrument, VenueListing] = {}
        self._learnt_symbols: dict[bytes, str] = {}
        self._tenors: dict[str, set[str]] = {}
        self.forget()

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
        names = (name.decode(errors="replace") for name in (address.symbol, address.security_id))
        tenor = next(filter(None, map(self._only_tenor, names)), None)
        if tenor and (stated_tenor(address) or SPOT).removesuffix("-NDF") in (SPOT, "FWD"):
            return address._replace(tenor=tenor.encode())
        return address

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


def stated_tenor(address: Address) -> str | None:
    """Return the tenor that a message states, or None if it states none."""
    settl_type = address.settl_type.decode(errors="replace")
    text = address.tenor.decode(errors="replace") or _SETTL_TYPES.get(settl_type, settl_type)
    if not text and address.security_type not in (b"FXFWD", b"FXNDF"):
        return None
    try:
        tenor = tenor_name(text)
    except ValueError:
        tenor = "FWD"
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
    """Say whether a venue's tenor cannot be ours.

    Only spot and periods are certain: venues also call a T+1 spot TOM, and any date a future.
    """
    if stated is None:
        return False
    if stated.endswith("-NDF") and ours == SPOT:
        return True
    theirs_days, our_days = _nominal_days(stated), _nominal_days(ours)
    return None not in (theirs_days, our_days) and theirs_days != our_days


def is_other_tenor(address: Address, tenor: str) -> bool:
    """Say whether a price message is plainly not for a stream of this tenor."""
    stated = stated_tenor(address)
    if tenor == SPOT and address.security_type == b"FXFWD" and stated != SPOT:
        return True
    if _nominal_days(tenor) and address.security_type == b"FXSPOT" and stated is None:
        return True
    return tenors_differ(stated, tenor)


def _nominal_days(tenor: str) -> int | None:
    period = _PERIOD.fullmatch(tenor.removesuffix("-NDF"))
    return int(period[1]) * _DAYS_IN[period[2]] if period else 0 if tenor == SPOT else None
