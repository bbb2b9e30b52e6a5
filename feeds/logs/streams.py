"""A logged feed's streams, which open when their first price comes."""

from book.instrument import SPOT, BookKind, Instrument, pair_name, tenor_name
from book.market import Market
from feeds.definitions import Definition
from feeds.directory import MOST_DEFINITIONS
from feeds.fix.errors import printable
from feeds.logs.requests import NO_SYMBOL, Asked
from feeds.naming import stated_kind, stated_tenor
from feeds.prices.address import Address
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route
from feeds.settings.feed import FeedSettings
from feeds.streams import Streams, StreamTerms

MOST_REQUESTS = 20_000


class LogStreams(Streams):
    """`opened` collects new routes until `after_message` hands them over."""

    def __init__(self, settings: FeedSettings, market: Market) -> None:
        super().__init__(settings, market, any_request=True)
        self.opened: list[Route] = []
        self._asked: dict[bytes, list[Asked]] = {}
        self._retired: dict[bytes, None] = {}
        self._superseded: list[Route] = []

    def knows(self, request: bytes) -> bool:
        return request in self._asked or request in self.by_request

    def ask(self, request: bytes, instruments: list[Asked]) -> None:
        """Take note of a request. One that uses an id again starts its streams afresh."""
        if self._asked.pop(request, None) is not None:
            self._close_request(request)
        self._asked[request] = instruments
        self._retired.pop(request, None)
        if len(self._asked) > MOST_REQUESTS:
            del self._asked[next(iter(self._asked))]
        self.router.forget()

    def retire(self, request: bytes, instruments: list[Asked]) -> None:
        """Withdraw a request's streams, and drop what still comes for it."""
        if not self.knows(request):
            # Where replies carry no id, only the instrument ties an unsubscribe to its stream.
            symbols = {self._symbol(each.address) for each in instruments}
            for route in list(self.by_request.get(b"", ())):
                if route.stream.book.key.symbol in symbols:
                    self.close(route)
        self._close_request(request)
        self._retired[request] = None
        if len(self._retired) > MOST_REQUESTS:
            del self._retired[next(iter(self._retired))]

    def withdraw_all(self) -> None:
        """End the session. Requests are remembered, as the two sides' clocks may not agree."""
        for route in list(self):
            self.close(route)
        self._retired.clear()
        self.catalogue.forget()
        self.router.forget()

    def learn(self, definitions: list[Definition]) -> None:
        for definition in definitions:
            listing = definition.listing(self.settings)
            if listing and len(self.catalogue.listed) < MOST_DEFINITIONS:
                self.catalogue.learn(listing)

    def after_message(self) -> list[Route]:
        """Do what cannot be done while the decoder is busy, and return the routes that are new."""
        while self._superseded:
            self.close(self._superseded.pop())
        opened, self.opened = self.opened, []
        return opened

    def route_for(self, address: Address) -> Route | None:
        if address.request in self._retired:
            return None
        address = self.catalogue.with_tenor(address)
        if address.request and not self._asked.get(address.request):
            return self._route_unasked(address)
        asked = self._asked_for(address)
        if asked is None:
            return None if address.request else self._route_unasked(address)
        if asked.address.request in self._retired:
            return None
        stated = (
            self._symbol(asked.address) or printable(asked.address.request),
            stated_tenor(self.catalogue.with_tenor(asked.address)) or stated_tenor(address),
            stated_kind(asked.address) or stated_kind(address),
        )
        routes = self._matching(self.by_request.get(asked.address.request, []), *stated)
        return routes[0] if routes else self._open(asked, *stated)

    def _asked_for(self, address: Address) -> Asked | None:
        symbol, tenor, kind = self._symbol(address), stated_tenor(address), stated_kind(address)
        if address.request:
            choices = self._asked[address.request]
        else:
            choices = [each for instruments in self._asked.values() for each in instruments]
        if address.request and len(choices) == 1:
            wanted = self._symbol(choices[0].address)
            if symbol != wanted and pair_name(symbol) and pair_name(wanted):
                problem = f"the message is for {symbol}, which was not asked for"
                raise PriceFault("mismatch", problem)
            return choices[0]
        names = {address.symbol, address.security_id} - {b"", NO_SYMBOL}
        choices = [
            each
            for each in choices
            if names & {each.address.symbol, each.address.security_id}
            or (symbol and symbol == self._symbol(each.address))
            if not tenor or tenor == (stated_tenor(each.address) or tenor)
            if not kind or kind == (stated_kind(each.address) or kind)
        ]
        # Of several, the one that already has the stream keeps it; failing that, the latest.
        choices.sort(
            key=lambda each: (
                each.address.request in self.by_request,
                each.address.request not in self._retired,
                stated_tenor(each.address) == tenor,
            )
        )
        return choices[-1] if choices else None

    def _route_unasked(self, address: Address) -> Route | None:
        request, symbol = address.request, self._symbol(address)
        tenor, kind = stated_tenor(address), stated_kind(address)
        own = self.by_request.get(request, []) if request else list(self)
        routes = self._matching(own, symbol, tenor, kind)
        if len(routes) > 1 and symbol:
            routes = self._matching(routes, symbol, tenor or SPOT, kind or self._usual_kind())
            if len(routes) > 1:
                problem = f"no MDReqID(262) says which {symbol} stream this is for"
                raise PriceFault("mismatch", problem)
        if routes or not (symbol or request):
            return routes[0] if len(routes) == 1 else None

        by_id = self._symbol(Address(symbol=request))
        # The same stream may have begun with messages that lacked its instrument or its id.
        earlier = []
        if request and symbol:
            earlier = self._matching(own, by_id, None, None) if by_id != symbol else []
            earlier += self._matching(self.by_request.get(b"", []), symbol, tenor, kind)
        route = self._open(Asked(address), symbol or by_id, tenor, kind)
        if earlier:
            for entry in earlier[0].stream.dump():
                route.stream.put(entry, self.lp_named(entry.lp))
            self._superseded.append(earlier[0])
        return route

    def _matching(
        self, routes: list[Route], symbol: str, tenor: str | None, kind: BookKind | None
    ) -> list[Route]:
        return [
            route
            for route in routes
            for key in [route.stream.book.key]
            if symbol in ("", key.symbol) and tenor in (None, key.tenor)
            if kind in (None, key.kind) and route not in self._superseded
        ]

    def _open(self, asked: Asked, symbol: str, tenor: str | None, kind: BookKind | None) -> Route:
        tenors = self.settings.requests.tenors
        tenor = tenor or (tenor_name(tenors[0]) if len(tenors) == 1 else SPOT)
        listing = self.catalogue.listing(Instrument(symbol, tenor))
        terms = StreamTerms(
            asked.address.request, listing, kind or self._usual_kind(), asked.lp, asked.size
        )
        self.opened.append(self.open(terms))
        return self.opened[-1]

    def _usual_kind(self) -> BookKind:
        books = self.settings.requests.books
        return books[0] if len(books) == 1 else "sweepable"

    def _symbol(self, address: Address) -> str:
        names = [name for name in (address.symbol, address.security_id) if name != NO_SYMBOL]
        return self.catalogue.symbol(*names) or printable(next(filter(None, names), b""))

    def _close_request(self, request: bytes) -> None:
        for route in list(self.by_request.get(request, ())):
            self.close(route)
