"""One feed's open streams, and every way in which they change.

A live session, a log and a journal all drive this same class. So whatever changes a stream goes
through it, and is told to its recorders.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import msgspec

from book.conventions import pip_size
from book.fixed import parse_price
from book.instrument import BookKey, BookKind, pair_name
from book.lp import Lp
from book.market import Market
from book.merged import MergedBook
from book.records import Instant, StreamEntry
from book.stream import Stream
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.prices.address import Address
from feeds.prices.decoder import Decoder
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route, RouteCache
from feeds.reference.lp_names import lp_name, renamed_originators
from feeds.reference.symbology import (
    Symbology,
    VenueListing,
)
from feeds.settings.feed import FeedSettings
from feeds.streams.router import StreamRouter, Target, fitting, only_route


class StreamTerms(msgspec.Struct, frozen=True):
    """What a stream was asked for as. `lp` is the one LP asked for, and `size` the one size.

    `default_size` is its pair's own, if it has one.
    """

    request: bytes
    listing: VenueListing
    kind: BookKind = "sweepable"
    lp: str = ""
    size: int = 0
    default_size: int = 0

    @property
    def key(self) -> BookKey:
        return BookKey(self.listing.instrument.symbol, self.listing.instrument.tenor, self.kind)


class Recorder(Protocol):
    """Hears, in order, all that it takes to rebuild a feed's streams."""

    def applied(self, messages: bytes, now: Instant) -> None:
        """Whole price messages went to the decoder."""

    def passed(self, message: FixMessage, now: Instant) -> None:
        """A message came that changes no stream by itself."""

    def opened(self, route: Route) -> None: ...

    def closed(self, route: Route) -> None: ...

    def held(self, route: Route) -> None:
        """The stream's holds changed."""

    def removed(self, route: Route, entries: list[StreamEntry]) -> None:
        """Entries were removed, and not by the decoder."""

    def learnt(self, listing: VenueListing) -> None:
        """The venue named an instrument, which bears on prices that carry no request id."""

    def forgot(self) -> None:
        """What the venue had named no longer stands."""


class Streams:
    """The routes' `owner` is their StreamTerms.

    Each of `watchers` hears of a stream as it opens, with True, and after it closes, with False.
    Each of `condemn_listeners` hears of `condemn`. `originators` has the venue's own names for the
    LPs that it has sent.
    """

    def __init__(
        self, settings: FeedSettings, market: Market, *, any_request: bool = False
    ) -> None:
        self.settings = settings
        self.market = market
        self.symbology = Symbology(settings.requests)
        self.route_cache = RouteCache(self, any_request)
        self.decoder = Decoder(settings.dialect, self.route_cache)
        self.recorders: list[Recorder] = []
        self.watchers: list[Callable[[Route, bool], None]] = []
        self.condemn_listeners: list[Callable[[], None]] = []
        self.by_request: dict[bytes, list[Route]] = {}
        self.originators: set[str] = set()
        self._router = StreamRouter(self.symbology, settings.dialect)
        self._targets: dict[Route, Target] = {}
        self._lps: dict[str, Lp] = {}
        self._pips = {
            pair_name(pair): parse_price(f"{pip:f}")
            for pair, pip in settings.dialect.pip_size.items()
        }

    def __iter__(self) -> Iterator[Route]:
        return (route for routes in self.by_request.values() for route in routes)

    def books(self) -> Iterator[MergedBook]:
        return (route.stream.book for route in self)

    def open(self, terms: StreamTerms) -> Route:
        self._before_open()
        book = self._book(terms.key)
        feed, dialect = self.settings.name, self.settings.dialect
        stream = Stream(book, dialect.max_entries, feed=feed, lp=self.lp_asked_for(terms.lp))
        symbol, multiplier = terms.listing.venue_symbol.encode(), terms.listing.multiplier
        key, cash = book.key, self.symbology.is_cash(terms.listing)
        pip = self._pips.get(key.symbol) or pip_size(key.symbol)
        route = Route(
            stream,
            terms.request,
            symbol,
            multiplier,
            terms.size,
            terms,
            cash=cash,
            pip=pip,
            default_size=terms.default_size,
        )
        self._targets[route] = Target(key.symbol, key.tenor, key.kind, (symbol,))
        self.route_cache.add(route)
        self.by_request.setdefault(terms.request, []).append(route)
        for recorder in self.recorders:
            recorder.opened(route)
        for watcher in self.watchers:
            watcher(route, True)
        return route

    def close(self, route: Route) -> None:
        """Withdraw a stream for good. Data that still comes for it is dropped."""
        self.route_cache.remove(route)
        del self._targets[route]
        self.by_request[route.request].remove(route)
        if not self.by_request[route.request]:
            del self.by_request[route.request]
        route.stream.close()
        for recorder in self.recorders:
            recorder.closed(route)
        for watcher in self.watchers:
            watcher(route, False)

    def reconfigure(self, settings: FeedSettings) -> None:
        """Take new names. An open stream keeps its own, so close those that they bear on."""
        if settings.requests.symbol_map != self.settings.requests.symbol_map:
            self.symbology.remap(settings.requests)
            self.route_cache.forget()
        self.settings = settings

    def renamed_by(self, lp_names: Mapping[str, str]) -> list[Route]:
        """Return the streams that have carried an LP to which these would give another name."""
        renamed = renamed_originators(self.settings.dialect.lp_names, lp_names)
        names = set(map(self._lp_name, renamed))
        return (
            [route for route in self if not names.isdisjoint(route.stream.lps())] if names else []
        )

    def condemn(self) -> None:
        """Withdraw every price at next to no cost, ahead of closing the streams."""
        for route in self:
            route.stream.condemn()
        for listener in self.condemn_listeners:
            listener()

    def hold(self, route: Route, reasons: int, held: bool = True) -> None:
        before = route.stream.holds
        route.stream.hold(reasons, held)
        if route.stream.holds != before:
            for recorder in self.recorders:
                recorder.held(route)

    def cancel(self, route: Route, doomed: Callable[[StreamEntry], bool], now: Instant) -> None:
        """Withdraw some of a stream's entries."""
        entries = [entry for entry in route.stream.dump() if doomed(entry)]
        if entries:
            for entry in entries:
                route.stream.remove(entry.key, entry.key_number)
            route.stream.commit_withdrawal(now.wall)
            for recorder in self.recorders:
                recorder.removed(route, entries)

    def learn_listing(self, listing: VenueListing) -> None:
        if listing not in self.symbology.listed:
            self.symbology.learn(listing)
            for recorder in self.recorders:
                recorder.learnt(listing)

    def forget_listings(self) -> None:
        if self.symbology.listed:
            self.symbology.forget()
            for recorder in self.recorders:
                recorder.forgot()

    def apply(self, message: bytes, now: Instant) -> None:
        """Apply a price message that did not come by the fast path. May raise PriceFault."""
        for recorder in self.recorders:
            recorder.applied(message, now)
        self.decoder.apply(message, now.wall, now.mono)

    def affected_by(self, message: FixMessage, fault: PriceFault | None = None) -> list[Route]:
        """Return every stream that a price message changed, or could have been meant to."""
        miscounted = fault is not None and fault.kind == "wrong_count"
        meant = self._router.affected(message, self.by_request, miscounted=miscounted)
        return [*(fault.routes if fault else ()), *meant]

    def route_for(self, address: Address) -> Route | None:
        """Answer the kernel. May raise PriceFault."""
        address = self.symbology.with_tenor(address)
        requested, lacks = self._requested(address.request), self._lacks_streams()
        return self._route(address, self._router.match(address, requested, some_missing=lacks))

    def routes_named(self, address: Address) -> list[Route]:
        """Answer the kernel, with the open streams of a request and instrument."""
        routes = self._with_targets(self._routes_under(address.request))
        return fitting(self._router.target(address), routes)

    def lp_for(self, route: Route, originator: bytes) -> Lp:
        dialect = self.settings.dialect
        if len(originator) > dialect.max_id_bytes:
            raise PriceFault(
                "limit", f"an originator is over max_id_bytes ({dialect.max_id_bytes})"
            )
        # Bytes that are not UTF-8 are spelled out, so that two names never become one.
        spelled = originator.decode(errors="backslashreplace").encode()
        theirs = printable(spelled, len(spelled)) or route.owner.lp
        lp = self.lp_named(self._lp_name(theirs))
        self.originators.add(theirs)
        return lp

    def lp_asked_for(self, asked: str) -> str:
        """Return our name for the LP of a request, or nothing unless it is for just one."""
        is_for_one = asked.upper() not in ("", "ALL") and "," not in asked
        return self._lp_name(asked) if is_for_one else ""

    def lp_named(self, name: str) -> Lp:
        if name not in self._lps:
            limit = self.settings.dialect.max_originators + (self.settings.name in self._lps)
            if len(self._lps) >= limit and name != self.settings.name:
                in_use = {lp for route in self for lp in route.stream.lps()}
                self._lps = {each: lp for each, lp in self._lps.items() if each in in_use}
                self.originators = {o for o in self.originators if self._lp_name(o) in in_use}
                if len(in_use - {self.settings.name}) >= self.settings.dialect.max_originators:
                    limit = self.settings.dialect.max_originators
                    raise PriceFault(
                        "limit", f"more than {limit} originators; raise max_originators"
                    )
            self._lps[name] = Lp(name)
        return self._lps[name]

    def _lp_name(self, originator: str) -> str:
        return lp_name(self.settings.name, self.settings.dialect.lp_names, originator)

    def _requested(self, request: bytes) -> Sequence[tuple[Any, Target]]:
        """Return what the router may choose from. A live feed opens a stream as it requests it."""
        return self._with_targets(self._routes_under(request))

    def _book(self, key: BookKey) -> MergedBook:
        return self.market.book(key)

    def _before_open(self) -> None:
        self.decoder.fragments.forget_abandoned()

    def _lacks_streams(self) -> bool:
        return self.route_cache.some_streams_down

    def _route(self, address: Address, matches: list[Any]) -> Route | None:
        return only_route(matches, address)

    def _routes_under(self, request: bytes) -> Iterable[Route]:
        return self.by_request.get(request, ()) if request else self

    def _with_targets(self, routes: Iterable[Route]) -> list[tuple[Route, Target]]:
        return [(route, self._targets[route]) for route in routes]
