"""Writes the messages that ask a venue for prices, and that ask it to stop."""

from itertools import count

from book.fixed import format_size
from book.instrument import SPOT
from book.records import MILLISECOND, SECOND
from feeds.fix import msg_types, tags
from feeds.fix.message import Field
from feeds.naming import Listing, settl_type
from feeds.settings.requests import RequestSettings
from feeds.subscription import Subscription

Request = tuple[bytes, list[Field]]


class RequestWriter:
    def __init__(self, settings: RequestSettings) -> None:
        self._settings = settings
        self._serials = count(1)
        self._first_wall_ns = 0

    def new_id(self, wall_ns: int) -> bytes:
        """Return an id that no request of this or a recent run of the process has had."""
        self._first_wall_ns = self._first_wall_ns or wall_ns
        if self._settings.request_id == "integer":
            # Within 31 bits, and a thousand apart for each second of three weeks.
            return b"%d" % (self._first_wall_ns // SECOND % 2_000_000 * 1000 + next(self._serials))
        return b"%XR%d" % (self._first_wall_ns // MILLISECOND, next(self._serials))

    def subscribe(self, subscription: Subscription) -> Request:
        if self._settings.request == "quote":
            return msg_types.QUOTE_REQUEST, self._quote_request(subscription)
        return msg_types.MARKET_DATA_REQUEST, self._market_data_request(subscription, "1")

    def unsubscribe(self, subscription: Subscription) -> Request:
        if self._settings.request == "market_data":
            return msg_types.MARKET_DATA_REQUEST, self._market_data_request(subscription, "2")
        fields: list[Field] = [
            *self._target(subscription),
            (tags.QUOTE_REQ_ID, subscription.request),
            (tags.QUOTE_ID, subscription.request),
            (tags.QUOTE_CANCEL_TYPE, 1),
            (tags.NO_QUOTE_ENTRIES, len(subscription.listings)),
        ]
        for listing in subscription.listings:
            fields.append((self._settings.symbol_tag, listing.venue_symbol))
        return msg_types.QUOTE_CANCEL, fields

    def _market_data_request(self, subscription: Subscription, action: str) -> list[Field]:
        settings = self._settings
        updates = settings.updates
        if subscription.kind == "single_ticket":
            updates = settings.single_ticket_updates or updates
        fields: list[Field] = [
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
        return fields + self._instruments(subscription, tags.MD_ENTRY_SIZE)

    def _quote_request(self, subscription: Subscription) -> list[Field]:
        return [
            *self._target(subscription),
            (tags.QUOTE_REQ_ID, subscription.request),
            *self._extra(subscription),
            *self._instruments(subscription, tags.ORDER_QTY),
        ]

    def _target(self, subscription: Subscription) -> list[Field]:
        return [(tags.DELIVER_TO_COMP_ID, subscription.lp)] if subscription.lp else []

    def _extra(self, subscription: Subscription) -> list[Field]:
        for_book = self._settings.book_request_fields.get(subscription.kind, {})
        return list((self._settings.request_fields | for_book).items())

    def _instruments(self, subscription: Subscription, size_tag: int) -> list[Field]:
        settings = self._settings
        for_book = settings.book_instrument_fields.get(subscription.kind, {})
        fields: list[Field] = [(tags.NO_RELATED_SYM, len(subscription.listings))]
        for listing in subscription.listings:
            fields.append((settings.symbol_tag, listing.venue_symbol))
            fields += settings.instrument_fields.items()
            if settings.security_type:
                fields.append((tags.SECURITY_TYPE, self._security_type(listing)))
            fields += for_book.items()
            if tenor := self._tenor(listing):
                fields.append((settings.tenor_tag, tenor))
            if subscription.size:
                fields.append((size_tag, format_size(subscription.size)))
        return fields

    def _security_type(self, listing: Listing) -> str:
        tenor, stated = listing.instrument.tenor, self._settings.security_type or ""
        if stated != "FXSPOT" or tenor == SPOT:
            return stated
        return "FXNDF" if tenor.endswith("-NDF") else "FXFWD"

    def _tenor(self, listing: Listing) -> str | None:
        tenor = listing.instrument.tenor
        if tenor == SPOT:
            return self._settings.spot_tenor
        if self._settings.tenor_tag == tags.SETTL_TYPE:
            return settl_type(tenor)
        return tenor.removesuffix("-NDF")
