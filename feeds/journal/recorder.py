"""Turns what happens to one feed's streams into the journal's events."""

from copy import copy
from itertools import count
from typing import Any, Protocol, cast

from book.guards.ages import dump_ages
from book.records import Instant, StreamEntry
from book.transfer import entry_times
from feeds.feed import Feed
from feeds.fix.message import FixMessage
from feeds.journal import records
from feeds.journal.secrets import mask_fields
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.runtime.reading import plain_settings
from feeds.streams.registry import Streams
from feeds.subscriptions.state import FeedSubscription

# Roughly what an event and an entry take in memory, besides their messages.
EVENT_BYTES = 200
ENTRY_BYTES = 250

# Nothing else bears on decoding, and the rest can hold an account's details.
_NAMING_KEYS = ("symbol_map", "symbol_separator", "size_multiplier", "symbol_tag", "spot_tenor")


class EventSink(Protocol):
    """Gathers events. `weight` is roughly the memory that they take."""

    events: list[records.AnyEvent]
    weight: int

    def add(self, event: records.AnyEvent, weight: int = 0) -> None: ...


class FeedRecorder:
    """One of a feed's `Streams.recorders`, and its wiretap."""

    def __init__(self, journal: EventSink, feed: Feed) -> None:
        self._journal = journal
        self._feed = feed
        self._name = feed.name
        self._route_cache = feed.streams.route_cache
        self._serials = count(1)
        self._numbers = {route: next(self._serials) for route in feed.streams}
        self._heard: tuple[bytes, records.Passed] | None = None
        self._links: list[records.LinkChanged] = []

    def applied(self, messages: bytes, now: Instant) -> None:
        journal = self._journal
        if self._heard:
            self._take_back(messages)
        some_down = self._route_cache.some_streams_down
        journal.events.append(records.Prices(self._name, now.wall, messages, some_down, now.mono))
        journal.weight += len(messages) + EVENT_BYTES

    def heard(self, message: bytes, now: Instant) -> None:
        self._heard = message, records.Passed(self._name, now.wall, self._masked(message))
        self._journal.add(self._heard[1], len(message))

    def passed(self, message: FixMessage, now: Instant) -> None:
        if not (self._heard and self._heard[0] is message.raw):
            self.heard(message.raw, now)

    def sent(self, message: bytes, now: Instant) -> None:
        self._journal.add(records.Sent(self._name, now.wall, self._masked(message)), len(message))

    def condemned(self) -> None:
        self._journal.add(records.Condemned(self._name))

    def waits(self, subscription: FeedSubscription) -> None:
        self._journal.add(self._waiting(subscription), len(subscription.reason))

    def opened(self, route: Route) -> None:
        self._numbers[route] = next(self._serials)
        self._journal.add(_opening(route, self._numbers[route]))

    def closed(self, route: Route) -> None:
        self._journal.add(records.Closed(self._name, self._numbers.pop(route)))

    def held(self, route: Route) -> None:
        self._journal.add(records.Held(self._name, self._numbers[route], route.stream.holds))

    def removed(self, route: Route, entries: list[StreamEntry]) -> None:
        keys = [(entry.key, entry.key_number) for entry in entries]
        event = records.Removed(self._name, self._numbers[route], keys)
        self._journal.add(event, len(keys) * ENTRY_BYTES)

    def learnt(self, listing: VenueListing) -> None:
        self._journal.add(records.Learnt(self._name, _stored(listing)))

    def forgot(self) -> None:
        self._journal.add(records.Forgot(self._name))

    def state_changed(self, feed: Feed) -> None:
        link = records.LinkChanged(self._name, feed.state, feed.reason, feed.since_wall_ns)
        self._journal.add(link)
        self._links = records.with_link(self._links, copy(link))

    def restate(self) -> None:
        """Record all of the feed, so that what follows can be played without what went before."""
        feed = self._feed
        naming = plain_settings(feed.settings.requests)
        settings: dict[str, Any] = plain_settings(feed.settings.dialect)
        settings |= {key: naming[key] for key in _NAMING_KEYS}
        settings["security_type"] = feed.streams.symbology.derivative
        streams = [stream_snapshot(r, self._numbers[r], feed.streams) for r in feed.streams]
        weight = sum(EVENT_BYTES + len(each.entries) * ENTRY_BYTES for each in streams)
        listings = [_stored(each) for each in feed.streams.symbology.listed]
        waiting = [self._waiting(s) for s in feed.subscriptions.all if s.reason and not s.routes]
        links = list(map(copy, self._links))
        state = records.FeedSnapshot(
            self._name, settings, feed.state, streams, listings, links, waiting
        )
        self._journal.add(state, weight + (len(listings) + len(waiting)) * EVENT_BYTES)

    def _masked(self, message: bytes) -> bytes:
        """There is no telling which of a venue's own Logon fields is a key."""
        own = self._feed.settings.link.logon_fields
        return mask_fields(message, own.keys()) if own and b"\x0135=A\x01" in message else message

    def _take_back(self, applied: bytes) -> None:
        """A price that the session has looked at and then applied is recorded once."""
        heard, self._heard = self._heard, None
        events = self._journal.events
        if heard and heard[0] is applied:
            for place in reversed(range(len(events))):
                if events[place] is heard[1]:
                    del events[place]
                    self._journal.weight -= len(applied) + EVENT_BYTES
                    break

    def _waiting(self, each: FeedSubscription) -> records.Waiting:
        books = [(one.symbol, one.tenor, each.kind) for one in each.instruments]
        lp = self._feed.streams.lp_asked_for(each.lp)
        return records.Waiting(self._name, books, lp, each.state == "parked", each.reason)


def stream_snapshot(route: Route, number: int, streams: Streams) -> records.StreamSnapshot:
    stream = route.stream
    return records.StreamSnapshot(
        _opening(route, number),
        stream.holds,
        route.incremental,
        list(route.skipped_ids or ()),
        stream.book.recv_ns,
        # The two are encoded alike, and a copy of each entry would hold up the loop.
        cast(list[records.StoredEntry], stream.dump()),
        dump_ages(stream),
        streams.decoder.fragments.dump(route),
        route.halted,
        route.report_seq,
        entry_times(stream),
        bool(stream.updates),
        stream.lps(),
    )


def _opening(route: Route, number: int) -> records.Opened:
    terms = route.owner
    instrument = terms.listing.instrument
    return records.Opened(
        route.stream.feed,
        number,
        terms.request,
        instrument.symbol,
        instrument.tenor,
        terms.kind,
        terms.listing.venue_symbol,
        # A setting's Size is a subclass of int, which MessagePack's encoder refuses.
        int(terms.listing.multiplier),
        terms.lp,
        int(terms.size),
        int(terms.default_size),
    )


def _stored(listing: VenueListing) -> records.StoredListing:
    symbol, tenor = listing.instrument.symbol, listing.instrument.tenor
    return records.StoredListing(symbol, tenor, listing.venue_symbol, int(listing.multiplier))
