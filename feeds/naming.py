"""A venue's names for instruments, tenors and book kinds, and ours for the same."""

import re

import msgspec

from book.instrument import SPOT, BookKind, Instrument, pair_name, tenor_name
from feeds.fix.errors import printable
from feeds.prices.address import Address
from feeds.settings.requests import RequestSettings

# SettlType(63). Future and BrokenDate say no more than that it is not spot.
_SETTL_TYPES = {"0": SPOT, "1": "TOD", "2": "TOM", "3": SPOT, "C": "SN", "6": "FWD", "B": "FWD"}
_SETTL_TYPE_OF = {SPOT: "0", "TOD": "1", "TOM": "2", "SN": "C"}


class Listing(msgspec.Struct, frozen=True):
    """An instrument as one venue has it. A `multiplier` of 0 leaves sizes as they come."""

    instrument: Instrument
    venue_symbol: str
    multiplier: int = 0


class Catalogue:
    """Translates by `symbol_map` and `size_multiplier`, and by what the venue itself has listed."""

    def __init__(self, settings: RequestSettings) -> None:
        self._separator = settings.symbol_separator
        self._theirs = {Instrument.parse(k): str(v) for k, v in settings.symbol_map.items()}
        self._multipliers: dict[Instrument, int] = {
            Instrument.parse(name): size for name, size in settings.size_multiplier.items()
        }
        self._ours = {theirs.encode(): ours.symbol for ours, theirs in self._theirs.items()}

    def learn(self, listing: Listing) -> None:
        """Take a venue's word for what the settings leave open."""
        theirs = self._theirs.setdefault(listing.instrument, listing.venue_symbol)
        self._ours.setdefault(theirs.encode(), listing.instrument.symbol)
        if listing.multiplier:
            self._multipliers.setdefault(listing.instrument, listing.multiplier)

    def listing(self, instrument: Instrument) -> Listing:
        spot = Instrument(instrument.symbol)
        plain = instrument.symbol.replace("/", self._separator)
        return Listing(
            instrument,
            self._theirs.get(instrument) or self._theirs.get(spot, plain),
            self._multipliers.get(instrument) or self._multipliers.get(spot, 0),
        )

    def symbol(self, *names: bytes) -> str | None:
        """Return our symbol for the first of a venue's names that is mapped, or is a pair."""
        mapped = (self._ours.get(name) or pair_name(printable(name)) for name in names if name)
        return next(filter(None, mapped), None)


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
    return _SETTL_TYPE_OF.get(tenor) or re.sub(r"^(\d+)([DWMY])$", r"\2\1", tenor)
