"""What a venue says is closed, by TradingSessionStatus (h) and SecurityStatus (f)."""

from collections.abc import Mapping

from book.holds import Hold
from book.instrument import SPOT, Instrument
from feeds.fix import msg_types, tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.prices.address import Address
from feeds.prices.routing import Route
from feeds.prices.terms import is_firm
from feeds.reference.groups import FieldMap, address_of, record_of, split_group, standard_fields
from feeds.reference.symbology import VenueListing, same_day, stated_tenor, tenors_differ
from feeds.streams.registry import Streams

MAX_INSTRUMENTS = 10_000
MAX_TENORS = 100

# TradSesStatus(340). "Request rejected" is about our request, and says nothing of trading.
_SESSION_OPEN = (b"2", b"5")
_REQUEST_REJECTED = b"6"
_SESSION_STATUSES = {b"1": "halted", b"3": "closed", b"4": "not yet open"}
_SECURITY_STATUSES = {
    b"1": "late to open",
    b"2": "halted",
    b"4": "not opening",
    b"18": "not available for trading",
    b"19": "not traded there",
    b"21": "not yet open",
    b"22": "not yet open",
    b"26": "closed",
}
_TRADING_STATUS_TAGS = (tags.SECURITY_TRADING_STATUS, tags.MD_SECURITY_TRADING_STATUS)


class TradingStatus:
    """Holds the streams that are halted. Tell it of each new stream, through `on_open`.

    Of the session as a whole the venue's last word stands, whatever its TradingSessionID.
    `unkept` counts halts of instruments with no stream that there was no room for.

    What an LP showed before a close is not what it shows at the opening. So those prices are
    withdrawn as the halt ends, and `reopened` has the streams that the last status left short.

    It keeps the statuses in the venue's own words too, to read them again if `symbol_map` changes.
    `can_remap` is False once there were too many to keep.
    """

    def __init__(self, streams: Streams) -> None:
        self.session_has_opened = False
        self.session_status = ""
        self.unkept = 0
        self.can_remap = True
        self.reopened: list[Route] = []
        self._streams = streams
        self._unnamed: list[Address] = []
        self._by_name: dict[str, dict[str | None, str]] = {}
        self._heard: dict[Address, str] = {}

    def reset(self) -> None:
        """Forget what an earlier connection was told."""
        self.session_has_opened, self.session_status = False, ""
        self._by_name.clear()
        self._unnamed.clear()
        self._heard.clear()
        self.can_remap = True
        self._hold_all()

    def apply(self, message: FixMessage) -> bool:
        """Take a status, and return whether it could have changed anything."""
        fields = standard_fields(message, self._streams.settings.dialect.tags)
        record = record_of(fields)
        of_session = message.type == msg_types.TRADING_SESSION_STATUS
        status = self._of_session(record) if of_session else self._of_security(record)
        self.reopened = []
        if status is None:
            return False
        changed = of_session
        head, listed = split_group(fields, tags.NO_RELATED_SYM)
        # A list of instruments on a session's status only says what the session has.
        records = [record] if not listed else [] if of_session else map(record_of, listed)
        named = [each for each in map(address_of, records) if each.symbol or each.security_id]
        if of_session and not named:
            self.session_status = status
        elif not named:
            named = self._could_mean(address_of(record_of(head)), halting=bool(status))
        for address in named:
            changed |= self._hear(address._replace(request=b""), status)
        self.session_has_opened |= of_session and not status
        halted = [] if status else [route for route in self._streams if self._is_held(route)]
        if changed:
            self._hold_all()
        for route in halted:
            if self._reopens(route, named) and self._withdraw_old(route):
                self.reopened.append(route)
        return changed or bool(self.reopened)

    def on_remap(self, new_names: Mapping[bytes, bytes]) -> list[Route]:
        """Leave each halt with the venue's name that it was for, and return the streams let go.

        `new_names` has the new venue name for each old one. A halt that named no instrument
        follows it.
        """
        heard, self._heard = self._heard, {}
        for address in list(self._unnamed):
            if address.symbol in new_names and (status := heard.get(address)):
                self._unnamed.append(address._replace(symbol=new_names[address.symbol]))
                heard[self._unnamed[-1]] = status
        self._by_name.clear()
        for address, status in heard.items():
            self._hear(address, status)
        halted = [route for route in self._streams if self._is_held(route)]
        self._hold_all()
        return [route for route in halted if not self._is_held(route)]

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
                own = stated is not None and same_day(stated, tenor, listing.instrument.symbol)
                if own or (status and not tenors_differ(stated, tenor)):
                    return status
        return ""

    def on_open(self, route: Route) -> None:
        self._streams.hold(route, Hold.HALTED, bool(self.reason(route.owner.listing)))

    def _of_session(self, record: FieldMap) -> str | None:
        value = record.get(tags.TRAD_SES_STATUS, b"")
        own = self._streams.settings.dialect.firm_values.get(tags.TRAD_SES_STATUS, ())
        if value in _SESSION_OPEN or value.decode(errors="replace") in map(str, own):
            return ""
        if value in (b"", _REQUEST_REJECTED):
            return None
        return _SESSION_STATUSES.get(value) or _unknown(tags.TRAD_SES_STATUS, value)

    def _of_security(self, record: FieldMap) -> str | None:
        """Any one field closes an instrument. That it is active only ends its being inactive."""
        firm_values = self._streams.settings.dialect.firm_values
        for tag in (*_TRADING_STATUS_TAGS, tags.SECURITY_STATUS):
            if (value := record.get(tag)) and not is_firm(tag, value, firm_values):
                known = _SECURITY_STATUSES.get(value) if tag in _TRADING_STATUS_TAGS else None
                return known or _unknown(tag, value)
        if any(map(record.get, _TRADING_STATUS_TAGS)):
            return ""
        address = address_of(record)
        theirs = [name for name in (address.symbol, address.security_id) if name]
        names = (self._streams.symbology.symbol(*theirs) or "", *map(printable, theirs))
        causes = [why for name in names for why in self._by_name.get(name, {}).values() if why]
        inactive = causes and all(tags.describe(tags.SECURITY_STATUS) in why for why in causes)
        return "" if inactive and record.get(tags.SECURITY_STATUS) else None

    def _could_mean(self, address: Address, *, halting: bool) -> list[Address]:
        """A status that names no instrument goes for those of its request, or for every one."""
        streams = self._streams
        routes = streams.by_request.get(address.request, ()) if address.request else streams
        listings = [route.owner.listing for route in routes]
        if not address.request:
            listings += map(streams.symbology.listing, streams.settings.requests.instruments())
        meant = [
            address._replace(symbol=each.venue_symbol.encode(), request=b"") for each in listings
        ]
        # The request may be gone by the time that the halt ends.
        meant = list(dict.fromkeys(meant + ([] if meant and address.request else self._unnamed)))
        if not halting:
            self._unnamed = [each for each in self._unnamed if each not in meant]
        else:
            self._unnamed = list(dict.fromkeys(self._unnamed + meant))[-MAX_INSTRUMENTS:]
        return meant

    def _is_held(self, route: Route) -> bool:
        policy, name = self._streams.market.policy, self._streams.settings.name
        return route.halted or bool(
            route.stream.holds & Hold.HALTED
            and not policy.limits(name, route.owner.listing.instrument).waived & Hold.HALTED
        )

    def _reopens(self, route: Route, named: list[Address]) -> bool:
        """A halt that a snapshot told of ends with any word that its instrument is open."""
        if route.stream.holds & Hold.HALTED:
            return False
        symbols = {self._streams.symbology.symbol(a.symbol, a.security_id) for a in named}
        names = {name for each in named for name in (each.symbol, each.security_id)}
        meant = not named or route.symbol in names or route.stream.book.key.symbol in symbols
        return meant or not route.halted

    def _withdraw_old(self, route: Route) -> bool:
        """Return whether the stream lacks prices that it once had."""
        stream, route.report_seq = route.stream, 0
        if route.halted:
            route.halted = False
            stream.mark()
        return bool(stream.withdraw_marked() or (stream.updates and not len(stream)))

    def _hold_all(self) -> None:
        for route in self._streams:
            if not route.stream.holds & Hold.HALTED:
                route.stream.mark()
            self.on_open(route)

    def _hear(self, address: Address, status: str) -> bool:
        changed = self._set_instrument(self._streams.symbology.with_tenor(address), status)
        self._heard.pop(address, None)
        if changed and len(self._heard) < MAX_INSTRUMENTS:
            self._heard[address] = status
        elif changed or status:
            self.can_remap = False
        return changed

    def _set_instrument(self, address: Address, status: str) -> bool:
        theirs = [name for name in (address.symbol, address.security_id) if name]
        ours = self._streams.symbology.symbol(*theirs)
        names = [ours] if ours else [printable(name) for name in theirs]
        tenors: dict[str | None, str] = {}
        for name in (*names, *map(printable, theirs)):
            tenors |= self._by_name.pop(name, {})
        changed = bool(status or tenors)
        if tenor := stated_tenor(address, ours):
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


def _unknown(tag: int, value: bytes) -> str:
    return (
        f'not known to be open: {tags.describe(tag)} is "{printable(value, 40)}"; see firm_values'
    )
