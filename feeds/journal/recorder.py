"""Turns what happens to one feed's streams into the journal's events."""

from itertools import count
from typing import Any, Protocol, cast

from book.guards.ages import dump_ages
from book.records import Instant, StreamEntry
from feeds.feed import Feed
from feeds.fix.message import FixMessage
from feeds.journal import records
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.runtime.reading import plain_settings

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
    """One of a feed's `Streams.recorders`."""

    def __init__(self, journal: EventSink, feed: Feed) -> None:
        self._journal = journal
        self._feed = feed
        self._name = feed.name
        self._route_cache = feed.streams.route_cache
        self._serials = count(1)
        self._numbers = {route: next(self._serials) for route in feed.streams}

    def applied(self, messages: bytes, now: Instant) -> None:
        journal = self._journal
        journal.events.append(
            records.Prices(self._name, now.wall, messages, self._route_cache.some_streams_down)
        )
        journal.weight += len(messages) + EVENT_BYTES

    def passed(self, message: FixMessage, now: Instant) -> None:
        self._journal.add(records.Passed(self._name, now.wall, message.raw), len(message.raw))

    def opened(self, route: Route) -> None:
        self._numbers[route] = next(self._serials)
        self._journal.add(self._opening(route))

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
        self._journal.add(records.LinkChanged(self._name, feed.state, feed.reason))

    def restate(self) -> None:
        """Record all of the feed, so that what follows can be played without what went before."""
        feed = self._feed
        naming = plain_settings(feed.settings.requests)
        settings: dict[str, Any] = plain_settings(feed.settings.dialect)
        settings |= {key: naming[key] for key in _NAMING_KEYS}
        settings["security_type"] = feed.streams.symbology.derivative
        streams = [self._state(route) for route in feed.streams]
        weight = sum(EVENT_BYTES + len(each.entries) * ENTRY_BYTES for each in streams)
        listings = [_stored(each) for each in feed.streams.symbology.listed]
        state = records.FeedSnapshot(self._name, settings, feed.state, streams, listings)
        self._journal.add(state, weight + len(listings) * EVENT_BYTES)

    def _state(self, route: Route) -> records.StreamSnapshot:
        stream = route.stream
        return records.StreamSnapshot(
            self._opening(route),
            stream.holds,
            route.incremental,
            list(route.skipped_ids or ()),
            stream.book.recv_ns,
            # The two are encoded alike, and a copy of each entry would hold up the loop.
            cast(list[records.StoredEntry], stream.dump()),
            dump_ages(stream),
            self._feed.streams.decoder.fragments.dump(route),
            route.halted,
            route.report_seq,
        )

    def _opening(self, route: Route) -> records.Opened:
        terms = route.owner
        instrument = terms.listing.instrument
        return records.Opened(
            self._name,
            self._numbers[route],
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
