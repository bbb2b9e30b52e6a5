"""One feed of one run, as its journal rebuilds it."""

from collections.abc import Callable, Iterable
from typing import Any

from msgspec.structs import astuple

from book.guards.ages import restore_age
from book.holds import Hold
from book.instrument import BookKey, Instrument
from book.market import Market
from book.merged import MergedBook
from book.records import DerivedEntry, Instant
from feeds.fix.message import FixMessage
from feeds.journal import records
from feeds.journal.recorder import stream_snapshot
from feeds.journal.request_filter import RequestFilter
from feeds.journal.secrets import split_messages
from feeds.journal.standby import Placement
from feeds.prices.faults import PriceFault
from feeds.prices.fields import Role
from feeds.prices.roles import roles_for
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.settings.dialect import Dialect
from feeds.settings.feed import FeedSettings, read_feed
from feeds.streams.registry import Streams, StreamTerms


class _PlacedStreams(Streams):
    def __init__(
        self, settings: FeedSettings, market: Market, book_of: Callable[[BookKey], MergedBook]
    ) -> None:
        super().__init__(settings, market)
        self._book_of = book_of

    def _book(self, key: BookKey) -> MergedBook:
        return self._book_of(key)


class JournaledFeed:
    """A feed's streams, by the numbers that the journal has for them.

    `placement` says which of them are in the market's books. If it is `filtered`, the requests that
    have no such stream go unread, until `catch_up`. `file` is that of its last snapshot.
    """

    def __init__(
        self,
        state: records.FeedSnapshot,
        market: Market,
        now: Instant,
        *,
        placement: Placement | None = None,
        rank: tuple[int, int] = (0, 0),
        filtered: bool = False,
    ) -> None:
        settings = feed_settings(state)
        self.rank = rank
        self.file = 0
        self.state = state.state
        self.last_prices: records.Prices | None = None
        self.routes: dict[int, Route] = {}
        self.filter = RequestFilter(request_tags(settings.dialect)) if filtered else None
        self._placement = placement = placement or Placement(market)
        self.streams: Streams = _PlacedStreams(
            settings, market, lambda key: placement.book_for(self, key)
        )
        self.streams.watchers.append(self._on_stream)
        for listing in state.listings:
            self.streams.learn_listing(_listing(listing))
        routes = [self._open(stream.opened) for stream in state.streams]
        for route, stream in zip(routes, state.streams, strict=True):
            if self.filter and route.request not in self.filter.wanted:
                self.filter.has_skipped = True
            else:
                self._restore(route, stream, now)

    def apply(self, event: records.AnyEvent, now: Instant) -> None:
        if isinstance(event, records.Opened):
            self._open(event)
        elif isinstance(event, records.LinkChanged):
            self.state = event.state
        elif isinstance(event, records.Closed):
            self.streams.close(self.routes.pop(event.stream))
        elif isinstance(event, records.Held):
            self._hold(self.routes[event.stream], event.holds)
        elif isinstance(event, records.Condemned):
            self.streams.condemn()
            for route in self.streams:
                self._placement.unsettle(route.stream)
        elif isinstance(event, records.Learnt):
            self.streams.learn_listing(_listing(event.listing))
        elif isinstance(event, records.Forgot):
            self.streams.forget_listings()
        elif isinstance(event, records.Removed):
            keys = set(event.keys)
            self.streams.cancel(
                self.routes[event.stream], lambda entry: (entry.key, entry.key_number) in keys, now
            )

    def apply_prices(self, prices: records.Prices) -> int:
        """Return how many messages there were."""
        return self.apply_messages(prices, split_messages(prices.messages), prices.wall_ns)

    def apply_messages(
        self, prices: records.Prices, messages: Iterable[bytes], mono_ns: int
    ) -> int:
        streams, count = self.streams, 0
        self.last_prices = prices
        streams.route_cache.some_streams_down = prices.some_down
        for message in messages:
            count += 1
            try:
                streams.decoder.apply(message, prices.wall_ns, mono_ns)
            except PriceFault as fault:
                # The daemon met the same fault, and closed these streams in this same step.
                for route in streams.affected_by(FixMessage(message), fault):
                    route.stream.clear()
        return count

    def catch_up(self, events: Iterable[records.AnyEvent], now: Instant) -> None:
        """Make whole the streams that went unread, given the run's events since `file` began."""
        if not (self.filter and self.filter.has_skipped):
            return
        whole = _rebuilt(self.streams.settings.name, events)
        for number, route in self.routes.items():
            if route.request not in self.filter.wanted:
                state = stream_snapshot(whole.routes[number], number, whole.streams)
                self._restore(route, state, now)
        self.filter.has_skipped = False
        whole.close()

    def place_again(self) -> None:
        """Follow the placement, which now wants more symbols."""
        for route in self.streams:
            self._on_stream(route, True)

    def close(self) -> None:
        for route in list(self.streams):
            self.streams.close(route)

    def _open(self, event: records.Opened) -> Route:
        terms = StreamTerms(
            event.request, _listing(event), event.kind, event.lp, event.size, event.default_size
        )
        route = self.routes[event.stream] = self.streams.open(terms)
        return route

    def _on_stream(self, route: Route, is_open: bool) -> None:
        if not is_open:
            self._placement.remove(self, route.stream)
            if self.filter and route.request not in self.streams.by_request:
                self.filter.wanted.discard(route.request)
        elif self._placement.add(self, route.stream) and self.filter:
            self.filter.wanted.add(route.request)

    def _hold(self, route: Route, holds: int) -> None:
        stream = route.stream
        if stream.holds & ~holds & Hold.HALTED:
            route.report_seq = 0  # as the daemon does when a halt ends
        stream.hold(holds)
        stream.hold(stream.holds & ~holds, False)
        self._placement.unsettle(stream)

    def _restore(self, route: Route, state: records.StreamSnapshot, now: Instant) -> None:
        stream = route.stream
        if len(stream):
            stream.clear()
        route.incremental = state.incremental
        route.skipped_ids = dict.fromkeys(state.skipped_ids)
        times = iter(state.times)
        for entry in state.entries:
            lp = self.streams.lp_named(entry.lp)
            stream.put(DerivedEntry(*astuple(entry)), lp, now.wall, next(times, 0), next(times, 0))
        if state.priced or state.entries:
            stream.commit(max(state.recv_ns, stream.book.recv_ns), now.mono)
        self._hold(route, state.holds)
        route.halted, route.report_seq = state.halted, state.report_seq
        self.streams.decoder.fragments.restore(route, state.unfinished)
        for name, (age_ns, holds) in state.ages.items():
            restore_age(stream, name, state.recv_ns - age_ns - (now.wall - now.mono), holds)


def request_tags(dialect: Dialect) -> list[int]:
    """Return the tags in which a feed's price messages cite a request."""
    roles = (Role.REQUEST, Role.SET_ID) if dialect.quote_set_id == "request" else (Role.REQUEST,)
    return [tag for tag, role in roles_for(dialect.tags).items() if role in roles]


def feed_settings(state: records.FeedSnapshot) -> FeedSettings:
    # The first release did not record whether it had asked for contracts, so it may have.
    table: dict[str, Any] = {"security_type": "FUT"} | state.settings | {"name": state.feed}
    return read_feed({key: value for key, value in table.items() if value is not None})


def _rebuilt(name: str, events: Iterable[records.AnyEvent]) -> JournaledFeed:
    feed: JournaledFeed | None = None
    last_ns = 0
    for event in events:
        if getattr(event, "feed", None) != name:
            continue
        if isinstance(event, records.FeedSnapshot) and feed:
            feed.streams.reconfigure(feed_settings(event))
        elif isinstance(event, records.FeedSnapshot):
            last_ns = max((each.recv_ns for each in event.streams), default=0)
            feed = JournaledFeed(event, Market(), Instant(last_ns, last_ns))
        elif isinstance(event, records.FeedLeft):
            feed = None
        elif feed and isinstance(event, records.Prices):
            feed.apply_prices(event)
            last_ns = event.wall_ns
        elif feed:
            feed.apply(event, Instant(last_ns, last_ns))
    if feed is None:
        raise ValueError("its file has changed since it was read")
    return feed


def _listing(stored: records.StoredListing | records.Opened) -> VenueListing:
    return VenueListing(
        Instrument(stored.symbol, stored.tenor), stored.venue_symbol, stored.multiplier
    )
