"""One feed's open streams, and every way in which they change.

A live session, a log and a journal all drive this same class. So whatever changes a stream goes
through it, and is told to its recorder.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import msgspec

from book.instrument import BookKey, BookKind
from book.market import Market
from book.merged import Lp
from book.records import Instant, StreamEntry
from book.stream import Stream
from feeds.fix import msg_types, tags
from feeds.fix.errors import printable
from feeds.fix.message import Message
from feeds.naming import Catalogue, Listing, is_other_tenor, stated_kind, stated_tenor
from feeds.prices.address import Address
from feeds.prices.decoder import Decoder
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route, Router
from feeds.settings.feed import FeedSettings


class StreamTerms(msgspec.Struct, frozen=True):
    """What a stream was asked for as. `lp` is the one LP asked for, and `size` the one size."""

    request: bytes
    listing: Listing
    kind: BookKind = "sweepable"
    lp: str = ""
    size: int = 0

    @property
    def key(self) -> BookKey:
        return BookKey(self.listing.instrument.symbol, self.listing.instrument.tenor, self.kind)


class Recorder(Protocol):
    """Hears, in order, all that it takes to rebuild a feed's streams."""

    def applied(self, messages: bytes, now: Instant) -> None:
        """Whole price messages went to the decoder."""

    def passed(self, message: Message, now: Instant) -> None:
        """A message came that changes no stream by itself."""

    def opened(self, route: Route) -> None: ...

    def closed(self, route: Route) -> None: ...

    def held(self, route: Route) -> None:
        """The stream's holds changed."""

    def removed(self, route: Route, entries: list[StreamEntry]) -> None:
        """Entries were removed, and not by the decoder."""

    def learnt(self, listing: Listing) -> None:
        """The venue named an instrument, which bears on prices that carry no request id."""

    def forgot(self) -> None:
        """What the venue had named no longer stands."""


class Streams:
    """The routes' `owner` is their StreamTerms.

    Each of `watchers` hears of a stream as it opens, with True, and after it closes, with False.
    """

    def __init__(
        self, settings: FeedSettings, market: Market, *, any_request: bool = False
    ) -> None:
        self.settings = settings
        self.market = market
        self.catalogue = Catalogue(settings.requests)
        self.router = Router(self, any_request)
        self.decoder = Decoder(settings.dialect, self.router)
        self.recorder: Recorder | None = None
        self.watchers: list[Callable[[Route, bool], None]] = []
        self.by_request: dict[bytes, list[Route]] = {}
        self._lps: dict[str, Lp] = {}

    def __iter__(self) -> Iterator[Route]:
        return (route for routes in self.by_request.values() for route in routes)

    def open(self, terms: StreamTerms) -> Route:
        stream = Stream(self.market.book(terms.key), self.settings.dialect.max_entries)
        symbol, multiplier = terms.listing.venue_symbol.encode(), terms.listing.multiplier
        route = Route(stream, terms.request, symbol, multiplier, terms.size, terms)
        self.router.add(route)
        self.by_request.setdefault(terms.request, []).append(route)
        if self.recorder:
            self.recorder.opened(route)
        for watcher in self.watchers:
            watcher(route, True)
        return route

    def close(self, route: Route) -> None:
        """Withdraw a stream for good. Data that still comes for it is dropped."""
        self.router.remove(route)
        self.by_request[route.request].remove(route)
        if not self.by_request[route.request]:
            del self.by_request[route.request]
        route.stream.close()
        if self.recorder:
            self.recorder.closed(route)
        for watcher in self.watchers:
            watcher(route, False)

    def hold(self, route: Route, reasons: int, held: bool = True) -> None:
        before = route.stream.holds
        route.stream.hold(reasons, held)
        if self.recorder and route.stream.holds != before:
            self.recorder.held(route)

    def cancel(self, route: Route, doomed: Callable[[StreamEntry], bool], now: Instant) -> None:
        """Withdraw some of a stream's entries."""
        entries = [entry for entry in route.stream.dump() if doomed(entry)]
        if entries:
            for entry in entries:
                route.stream.remove(entry.key, entry.key_number)
            route.stream.book.withdrew = True
            route.stream.commit(now.wall, now.mono)
            if self.recorder:
                self.recorder.removed(route, entries)

    def learn_listing(self, listing: Listing) -> None:
        if listing not in self.catalogue.listed:
            self.catalogue.learn(listing)
            if self.recorder:
                self.recorder.learnt(listing)

    def forget_listings(self) -> None:
        if self.catalogue.listed:
            self.catalogue.forget()
            if self.recorder:
                self.recorder.forgot()

    def apply(self, message: bytes, now: Instant) -> None:
        """Apply a price message that did not come by the fast path. May raise PriceFault."""
        if self.recorder:
            self.recorder.applied(message, now)
        self.decoder.apply(message, now.wall, now.mono)

    def affected_by(self, message: Message, fault: PriceFault | None = None) -> list[Route]:
        """Return every stream that a price message changed, or could have been meant to."""
        miscounted = fault is not None and fault.kind == "wrong_count"
        return [*(fault.routes if fault else ()), *self._meant_by(message, miscounted)]

    def _meant_by(self, message: Message, miscounted: bool) -> list[Route]:
        remapped = self.settings.dialect.tags

        def values(*wanted: int) -> list[bytes]:
            return [value for tag, value in message.fields if remapped.get(tag, tag) in wanted]

        by_set = self.settings.dialect.quote_set_id == "request"
        set_ids = values(tags.QUOTE_SET_ID) if by_set else []
        if requests := {*set_ids, *values(tags.MD_REQ_ID, tags.QUOTE_REQ_ID)} - {b""}:
            return [route for request in requests for route in self.by_request.get(request, ())]
        names = values(tags.SYMBOL) or values(tags.SECURITY_ID)
        # An entry that names no instrument could belong to any stream.
        entries = len(values(tags.MD_UPDATE_ACTION)) if message.type == msg_types.INCREMENTAL else 1
        if len(names) < max(entries, 1):
            return list(self)
        # So could one that is missing, where a message can mix instruments.
        if miscounted and message.type in (msg_types.INCREMENTAL, msg_types.MASS_QUOTE):
            return list(self)
        symbols = {self.catalogue.symbol(name) for name in names}
        return [r for r in self if r.symbol in names or r.stream.book.key.symbol in symbols]

    def route_for(self, address: Address) -> Route | None:
        address = self.catalogue.with_tenor(address)
        routes = self.by_request.get(address.request, []) if address.request else list(self)
        names = (address.symbol, address.security_id)
        symbol = self.catalogue.symbol(*names)
        named = [r for r in routes if r.symbol in names or r.stream.book.key.symbol == symbol]
        if address.request and len(routes) == 1:
            if symbol and not named:
                raise PriceFault(
                    "mismatch", f"the message is for {symbol}, which was not asked for"
                )
            if is_other_tenor(address, tenor := routes[0].stream.book.key.tenor):
                raise PriceFault("mismatch", f"the message is not for tenor {tenor}; see tenor_tag")
            return routes[0]
        if not any(names):
            return routes[0] if len(routes) == 1 and not self.router.some_streams_down else None

        if stated := stated_tenor(address):
            named = [route for route in named if route.stream.book.key.tenor == stated]
        else:
            named = [r for r in named if not self.catalogue.has_own_name(r.owner.key.instrument)]
        if kind := stated_kind(address):
            named = [route for route in named if route.stream.book.key.kind == kind]
        if len(named) > 1:
            name = printable(address.symbol or address.security_id)
            raise PriceFault("mismatch", f"no MDReqID(262) says which {name} stream this is for")
        return named[0] if named else None

    def lp_for(self, route: Route, originator: bytes) -> Lp:
        dialect = self.settings.dialect
        if len(originator) > dialect.max_id_bytes:
            raise PriceFault(
                "limit", f"an originator is over max_id_bytes ({dialect.max_id_bytes})"
            )
        theirs = printable(originator, dialect.max_id_bytes) or route.owner.lp
        ours = dialect.lp_names.get(theirs, theirs)
        return self.lp_named(f"{self.settings.name}:{ours}" if ours else self.settings.name)

    def lp_named(self, name: str) -> Lp:
        if name not in self._lps:
            limit = self.settings.dialect.max_originators + (self.settings.name in self._lps)
            if len(self._lps) >= limit and name != self.settings.name:
                in_use = {lp for route in self for lp in route.stream.lps()}
                self._lps = {each: lp for each, lp in self._lps.items() if each in in_use}
                if len(in_use - {self.settings.name}) >= self.settings.dialect.max_originators:
                    limit = self.settings.dialect.max_originators
                    raise PriceFault(
                        "limit", f"more than {limit} originators; raise max_originators"
                    )
            self._lps[name] = Lp(name)
        return self._lps[name]
