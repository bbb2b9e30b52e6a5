"""Writes the messages that ask a venue for prices or reference data, or to stop."""

from itertools import count

from book.fixed import format_size, parse_size
from book.instrument import SPOT, Instrument
from book.records import MILLISECOND, SECOND
from feeds.fix import msg_types, tags
from feeds.fix.message import TagValue, Value
from feeds.fix.settings import FixVersion
from feeds.reference.symbology import (
    BROKEN_DATE,
    VenueListing,
    for_instrument,
    security_type,
    settl_type,
)
from feeds.settings.requests import RequestSettings
from feeds.subscriptions import field_order
from feeds.subscriptions.state import FeedSubscription
from feeds.subscriptions.throttle import OutboundRequest


class RequestWriter:
    def __init__(self, settings: RequestSettings, fix_version: FixVersion = "4.4") -> None:
        self._settings = settings
        self._order: tuple[int, ...] = field_order.MARKET_DATA_REQUEST
        if settings.request == "quote":
            self._order = field_order.quote_request(fix_version)
        self._serials = count(1)
        self._first_wall_ns = 0
        self._symbol_fields = {
            Instrument.parse(name): fields for name, fields in settings.symbol_fields.items()
        }

    def new_id(self, wall_ns: int) -> bytes:
        """Return an id that no request of this or a recent run of the process has had."""
        self._first_wall_ns = self._first_wall_ns or wall_ns
        if self._settings.request_id == "integer":
            # Within 31 bits, and a thousand apart for each second of three weeks.
            return b"%d" % (self._first_wall_ns // SECOND % 2_000_000 * 1000 + next(self._serials))
        return b"%XR%d" % (self._first_wall_ns // MILLISECOND, next(self._serials))

    def subscribe(self, subscription: FeedSubscription) -> OutboundRequest:
        if self._settings.request == "quote":
            return msg_types.QUOTE_REQUEST, self._quote_request(subscription)
        return msg_types.MARKET_DATA_REQUEST, self._market_data_request(subscription, "1")

    def unsubscribe(self, subscription: FeedSubscription) -> OutboundRequest:
        if self._settings.request == "market_data":
            return msg_types.MARKET_DATA_REQUEST, self._market_data_request(subscription, "2")
        fields: list[TagValue] = [
            *self._target(subscription),
            (tags.QUOTE_REQ_ID, subscription.request),
            (tags.QUOTE_ID, subscription.request),
            (tags.QUOTE_CANCEL_TYPE, 1),
            (tags.NO_QUOTE_ENTRIES, len(subscription.listings)),
        ]
        for listing in subscription.listings:
            fields.append((self._settings.symbol_tag, listing.venue_symbol))
        return msg_types.QUOTE_CANCEL, fields

    def instrument_list(self, request: bytes) -> OutboundRequest:
        settings = self._settings
        fields: list[TagValue] = [(tags.SECURITY_REQ_ID, request)]
        if settings.instrument_list == "security_list":
            fields.append((tags.SECURITY_LIST_REQUEST_TYPE, settings.list_request_type))
            return msg_types.SECURITY_LIST_REQUEST, fields
        fields.append((tags.SECURITY_REQUEST_TYPE, settings.definition_request_type))
        return msg_types.SECURITY_DEFINITION_REQUEST, fields

    def session_status(self, wall_ns: int, *, follow: bool) -> OutboundRequest:
        return msg_types.TRADING_SESSION_STATUS_REQUEST, [
            (tags.TRAD_SES_REQ_ID, self.new_id(wall_ns)),
            (tags.SUBSCRIPTION_REQUEST_TYPE, int(follow)),
        ]

    def security_status(
        self, listing: VenueListing, wall_ns: int, *, follow: bool
    ) -> OutboundRequest:
        return msg_types.SECURITY_STATUS_REQUEST, [
            (tags.SECURITY_STATUS_REQ_ID, self.new_id(wall_ns)),
            *self._instrument(listing),
            (tags.SUBSCRIPTION_REQUEST_TYPE, int(follow)),
        ]

    def _market_data_request(self, subscription: FeedSubscription, action: str) -> list[TagValue]:
        settings = self._settings
        updates = settings.updates
        if subscription.kind == "single_ticket":
            updates = settings.single_ticket_updates or updates
        fields: list[TagValue] = [
            *self._target(subscription),
            (tags.MD_REQ_ID, subscription.request),
            (tags.SUBSCRIPTION_REQUEST_TYPE, action),
            (tags.MARKET_DEPTH, settings.depth),
            (tags.MD_UPDATE_TYPE, int(updates == "incremental")),
            *self._extra(subscription),
        ]
        if settings.entry_types:
            fields += [
                (tags.NO_MD_ENTRY_TYPES, 2),
                (tags.MD_ENTRY_TYPE, 0),
                (tags.MD_ENTRY_TYPE, 1),
            ]
        return fields + self._instruments(subscription)

    def _quote_request(self, subscription: FeedSubscription) -> list[TagValue]:
        return [
            *self._target(subscription),
            (tags.QUOTE_REQ_ID, subscription.request),
            *self._extra(subscription),
            *self._instruments(subscription),
        ]

    def _target(self, subscription: FeedSubscription) -> list[TagValue]:
        return [(tags.DELIVER_TO_COMP_ID, subscription.lp)] if subscription.lp else []

    def _extra(self, subscription: FeedSubscription) -> list[TagValue]:
        for_book = self._settings.book_request_fields.get(subscription.kind, {})
        return list((self._settings.request_fields | for_book).items())

    def _instruments(self, subscription: FeedSubscription) -> list[TagValue]:
        settings = self._settings
        size_tag = tags.ORDER_QTY if settings.request == "quote" else tags.MD_ENTRY_SIZE
        for_book = settings.book_instrument_fields.get(subscription.kind, {})
        fields: list[TagValue] = [(tags.NO_RELATED_SYM, len(subscription.listings))]
        for listing in subscription.listings:
            terms = self._tenor(listing.instrument.tenor)
            if settings.request_currency:
                terms.append((tags.CURRENCY, listing.instrument.symbol.partition("/")[0]))
            if subscription.size:
                terms.append((size_tag, _venue_size(subscription.size, listing)))
            terms.sort(key=lambda field: self._order.index(field[0]))
            ours = [settings.symbol_tag, tags.SECURITY_TYPE, *(tag for tag, _ in terms)]
            group = [*self._instrument(listing), *for_book.items(), *terms]
            fields += field_order.in_order(group, ours, self._order)
        return fields

    def _instrument(self, listing: VenueListing) -> list[TagValue]:
        settings = self._settings
        fields: dict[int, Value] = {settings.symbol_tag: listing.venue_symbol}
        fields |= settings.instrument_fields
        if settings.security_type == "FXSPOT":
            fields[tags.SECURITY_TYPE] = security_type(listing.instrument.tenor)
        elif settings.security_type:
            fields[tags.SECURITY_TYPE] = settings.security_type
        fields |= for_instrument(self._symbol_fields, listing.instrument) or {}
        return list(fields.items())

    def _tenor(self, tenor: str) -> list[TagValue]:
        tag, spot = self._settings.tenor_tag, self._settings.spot_tenor
        if tenor == SPOT:
            return [(tag, spot)] if spot else []
        plain = tenor.removesuffix("-NDF")
        if BROKEN_DATE.fullmatch(plain):
            return [(tag, "B"), (tags.SETTL_DATE, plain)]
        return [(tag, settl_type(tenor) if tag == tags.SETTL_TYPE else plain)]


def _venue_size(size: int, listing: VenueListing) -> str:
    """A venue that quotes in contracts is asked in contracts."""
    return format_size(size * parse_size("1") // listing.multiplier if listing.multiplier else size)
