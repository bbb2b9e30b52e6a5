"""A logged feed's streams, which open when their first price comes.

The router chooses among the requests that the log has, as it does among a live feed's streams.
This opens the stream for its choice, and makes up for what an excerpt lacks.
"""

from collections.abc import Iterable
from itertools import chain

from msgspec.structs import replace

from book.instrument import SPOT, BookKind, Instrument, tenor_name
from book.market import Market
from feeds.fix.errors import printable
from feeds.logs.requests import NO_SYMBOL, LoggedRequest
from feeds.prices.address import Address
from feeds.prices.routing import Route
from feeds.reference.definitions import Definition
from feeds.reference.symbology import FORWARD, stated_kind, stated_tenor
from feeds.settings.feed import FeedSettings
from feeds.streams.registry import Streams, StreamTerms
from feeds.streams.router import Target, fitting, only_route
from feeds.subscriptions.security_list import MAX_DEFINITIONS

MAX_REQUESTS = 20_000


class LogStreams(Streams):
    """`opened` collects new routes until `after_message` hands them over."""

    def __init__(self, settings: FeedSettings, market: Market) -> None:
        super().__init__(settings, market, any_request=True)
        self.opened: list[Route] = []
        self._asked: dict[bytes, list[LoggedRequest]] = {}
        self._retired: dict[bytes, None] = {}
        self._superseded: list[Route] = []
        # The last answer to a request for one snapshot, by its terms less the request.
        self._polled: dict[StreamTerms, Route] = {}
        self.watchers.append(self._on_stream)

    def knows(self, request: bytes) -> bool:
        return request in self._asked or request in self.by_request

    def ask(self, request: bytes, instruments: list[LoggedRequest]) -> None:
        """Take note of a request. One that uses an id again starts its streams afresh."""
        if self._asked.pop(request, None) is not None:
            self._close_request(request)
        self._asked[request] = instruments
        self._retired.pop(request, None)
        if len(self._asked) > MAX_REQUESTS:
            del self._asked[next(iter(self._asked))]
        self.route_cache.forget()

    def retire(self, request: bytes, instruments: list[LoggedRequest]) -> None:
        """Withdraw a request's streams, and drop what still comes for it."""
        if not self.knows(request):
            # Where replies carry no id, only the instrument ties an unsubscribe to its stream.
            symbols = {self._symbol(each.address) for each in instruments}
            for route in list(self.by_request.get(b"", ())):
                if route.stream.book.key.symbol in symbols:
                    self.close(route)
        self._close_request(request)
        self._retired[request] = None
        if len(self._retired) > MAX_REQUESTS:
            del self._retired[next(iter(self._retired))]

    def withdraw_all(self) -> None:
        """End the session. Requests are remembered, as the two sides' clocks may not agree."""
        for route in list(self):
            self.close(route)
        self.decoder.fragments.forget_abandoned()
        self._retired.clear()
        self.symbology.forget()
        self.route_cache.forget()

    def learn(self, definitions: list[Definition]) -> None:
        for definition in definitions:
            listing = definition.listing(self.settings)
            if listing and len(self.symbology.listed) < MAX_DEFINITIONS:
                self.symbology.learn(listing)

    def after_message(self) -> list[Route]:
        """Do what cannot be done while the decoder is busy, and return the routes that are new."""
        while self._superseded:
            self.close(self._superseded.pop())
        opened, self.opened = self.opened, []
        return [route for route in opened if not route.stream.closed]

    def _requested(self, request: bytes) -> list[tuple[LoggedRequest, Target]]:
        if request in self._retired:
            return []
        asked = self._asked.get(request, ()) if request else chain(*self._asked.values())
        return [(each, self._target(each.address)) for each in asked]

    def _before_open(self) -> None:
        """A log's stream opens inside its first message, whose set has already begun."""

    def _lacks_streams(self) -> bool:
        return True  # an excerpt may always lack some of the session's requests

    def _route(self, address: Address, matches: list[LoggedRequest]) -> Route | None:
        if address.request in self._retired:
            return None
        if not matches:
            return None if self._asked.get(address.request) else self._unrequested(address)
        asked = self._likeliest(matches, address)
        if asked.address.request in self._retired:
            return None
        # What the request left unsaid is taken from the message.
        wanted = self._target(asked.address)
        symbol = self._symbol(asked.address) or printable(asked.address.request)
        tenor = stated_tenor(address, symbol)
        if wanted.tenor and not (wanted.tenor == FORWARD and tenor):
            tenor = wanted.tenor
        target = Target(symbol, tenor, wanted.kind or stated_kind(address))
        routes = fitting(target, self._live(self._routes_under(asked.address.request)))
        return routes[0] if routes else self._open(asked, target)

    def _likeliest(self, matches: list[LoggedRequest], address: Address) -> LoggedRequest:
        """An excerpt can lack an unsubscribe. The request with a stream keeps it, or the latest."""
        return max(
            reversed(matches),
            key=lambda each: (
                each.address.request in self.by_request,
                each.address.request not in self._retired,
                stated_tenor(each.address) == stated_tenor(address),
            ),
        )

    def _unrequested(self, address: Address) -> Route | None:
        """An excerpt can lack the request, so a price opens the stream that it describes."""
        request = address.request
        symbol = self._symbol(address) or None
        stated = Target(symbol, stated_tenor(address, symbol), stated_kind(address))
        own = self._live(self._routes_under(request))
        routes = self._router.narrow(stated, own)
        if len(routes) > 1 and stated.symbol:
            usual = Instrument(stated.symbol, stated.tenor or SPOT)
            kind = stated.kind or self._usual_kind(usual)
            routes = fitting(Target(usual.symbol, usual.tenor, kind), own)
        elif len(routes) > 1 or not (routes or stated.symbol or request):
            return None
        if routes:
            return only_route(routes, address)
        by_id = self._symbol(Address(symbol=request))
        # The same stream may have begun with messages that lacked its instrument or its id.
        earlier = []
        if request and stated.symbol:
            earlier = fitting(Target(by_id, None, None), own) if by_id != stated.symbol else []
            earlier += self._router.narrow(stated, self._live(self.by_request.get(b"", ())))
        target = Target(stated.symbol or by_id, stated.tenor, stated.kind)
        route = self._open(LoggedRequest(address), target)
        if earlier:
            for entry in earlier[0].stream.dump():
                route.stream.put(entry, self.lp_named(entry.lp))
            self._superseded.append(earlier[0])
        return route

    def _target(self, asked: Address) -> Target:
        return self._router.target(self.symbology.with_tenor(asked))

    def _live(self, routes: Iterable[Route]) -> list[tuple[Route, Target]]:
        return self._with_targets(route for route in routes if route not in self._superseded)

    def _open(self, asked: LoggedRequest, target: Target) -> Route:
        """Open a stream, with the settings for what is still unsaid, unless it is open already."""
        tenors, request = self.settings.requests.tenors, asked.address.request
        tenor = target.tenor or (tenor_name(tenors[0]) if len(tenors) == 1 else SPOT)
        instrument = Instrument(target.symbol or "", tenor)
        kind = target.kind or self._usual_kind(instrument)
        own = self._live(self.by_request.get(request, ()))
        if routes := fitting(Target(target.symbol, tenor, kind), own):
            return routes[0]
        listing = self.symbology.listing(instrument)
        default_size = self.settings.requests.wants(instrument).default_size or 0
        terms = StreamTerms(b"", listing, kind, asked.lp, asked.size, default_size)
        route = self.open(replace(terms, request=request))
        self.opened.append(route)
        # The same liquidity must not stand twice, and a one-off answer has nothing to end it.
        if earlier := self._polled.pop(terms, None):
            self._superseded.append(earlier)
        if asked.once and any(self._subscribed(terms)):
            self._superseded.append(route)
        elif asked.once:
            self._polled[terms] = route
        return route

    def _subscribed(self, terms: StreamTerms) -> Iterable[Route]:
        return (
            route
            for route in self
            if len(route.stream) and route not in self._superseded
            if replace(route.owner, request=b"") == terms
        )

    def _on_stream(self, route: Route, opened: bool) -> None:
        if not opened and self._polled.get(terms := replace(route.owner, request=b"")) is route:
            del self._polled[terms]

    def _usual_kind(self, instrument: Instrument) -> BookKind:
        books = self.settings.requests.wants(instrument).books
        return books[0] if len(books) == 1 else "sweepable"

    def _symbol(self, address: Address) -> str:
        names = [name for name in (address.symbol, address.security_id) if name != NO_SYMBOL]
        theirs = reversed(names) if self.symbology.goes_by_id else names
        return self.symbology.symbol(*names) or printable(next(filter(None, theirs), b""))

    def _close_request(self, request: bytes) -> None:
        for route in list(self.by_request.get(request, ())):
            self.close(route)
