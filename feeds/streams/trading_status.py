"""What a venue says is closed, by TradingSessionStatus (h) and SecurityStatus (f)."""

from book.holds import Hold
from book.instrument import SPOT, Instrument
from feeds.fix import msg_types, tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.prices.address import Address
from feeds.prices.routing import Route
from feeds.reference.groups import address_of, record_of, standard_fields
from feeds.reference.symbology import VenueListing, stated_tenor, tenors_differ
from feeds.streams.registry import Streams

MAX_INSTRUMENTS = 10_000
MAX_TENORS = 100

# Each status that says something of trading: empty if it goes on, else why not.
_SESSION_STATUSES = {b"1": "halted", b"2": "", b"3": "closed", b"4": "not yet open", b"5": ""}
_SECURITY_STATUSES = {
    b"1": "late to open",
    b"2": "halted",
    b"3": "",
    b"4": "not opening",
    b"17": "",
    b"18": "not available for trading",
    b"19": "not traded there",
    b"21": "not yet open",
    b"22": "not yet open",
    b"23": "",
    b"26": "closed",
}


class TradingStatus:
    """Holds the streams that are halted. Tell it of each new stream, through `on_open`.

    Of the session as a whole the venue's last word stands, whatever its TradingSessionID.
    `unkept` counts halts of instruments with no stream that there was no room for.
    """

    def __init__(self, streams: Streams) -> None:
        self.session_has_opened = False
        self.session_status = ""
        self.unkept = 0
        self._streams = streams
        self._by_name: dict[str, dict[str | None, str]] = {}

    def reset(self) -> None:
        """Forget what an earlier connection was told."""
        self.session_has_opened, self.session_status = False, ""
        self._by_name.clear()
        self._hold_all()

    def apply(self, message: FixMessage) -> bool:
        """Take a status, and return whether it could have changed anything."""
        record = record_of(standard_fields(message, self._streams.settings.dialect.tags))
        address = self._streams.symbology.with_tenor(address_of(record))
        of_session = message.type == msg_types.TRADING_SESSION_STATUS
        if of_session:
            status = _SESSION_STATUSES.get(record.get(tags.TRAD_SES_STATUS, b""))
        else:
            status = _SECURITY_STATUSES.get(record.get(tags.SECURITY_TRADING_STATUS, b""))
        if status is None:
            return False
        changed = of_session
        if address.symbol or address.security_id:
            changed |= self._set_instrument(address, status)
        elif of_session:
            self.session_status = status
        self.session_has_opened |= of_session and not status
        if changed:
            self._hold_all()
        return changed

    def reason(self, listing: VenueListing) -> str:
        """Say why an instrument is not trading, or nothing if it is."""
        if self.session_status:
            return f"the venue's trading session is {self.session_status}"
        status = self.instrument_status(listing)
        return status and f"the venue says that it is {status}"

    def instrument_status(self, listing: VenueListing) -> str:
        tenor = listing.instrument.tenor
        for name in (listing.instrument.symbol, listing.venue_symbol):
            for stated, status in reversed(self._by_name.get(name, {}).items()):
                # A halt covers each tenor that it might mean, and a resumption only its own.
                if stated == tenor or (status and not tenors_differ(stated, tenor)):
                    return status
        return ""

    def on_open(self, route: Route) -> None:
        self._streams.hold(route, Hold.HALTED, bool(self.reason(route.owner.listing)))

    def _hold_all(self) -> None:
        for route in self._streams:
            self.on_open(route)

    def _set_instrument(self, address: Address, status: str) -> bool:
        theirs = [name for name in (address.symbol, address.security_id) if name]
        ours = self._streams.symbology.symbol(*theirs)
        names = [ours] if ours else [printable(name) for name in theirs]
        tenors: dict[str | None, str] = {}
        for name in (*names, *map(printable, theirs)):
            tenors |= self._by_name.pop(name, {})
        changed = bool(status or tenors)
        if tenor := stated_tenor(address):
            tenors.pop(tenor, None)
        else:
            tenors = {
                each: why
                for each, why in tenors.items()
                if why and each and self._leaves_out(address, Instrument(names[0], each))
            }
        if status or tenors:
            tenors[tenor] = status
        if len(tenors) > MAX_TENORS:
            tenors = {None: "halted"}
        if not tenors:
            return changed
        if len(self._by_name) >= MAX_INSTRUMENTS and not any(
            route.symbol in theirs or route.stream.book.key.symbol == ours
            for route in self._streams
        ):
            self.unkept += 1
            return False
        self._by_name |= dict.fromkeys(names, tenors)
        return True

    def _leaves_out(self, address: Address, instrument: Instrument) -> bool:
        """Say whether a status that states no tenor is plainly not about this one."""
        of_spot = address.security_type == b"FXSPOT" and instrument.tenor != SPOT
        return of_spot or self._streams.symbology.has_own_name(instrument)
