"""Finds settings under which a venue's prices apply, by trying each on what the venue sent."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec

from aggregator.commands.onboarding.book_shape import Shape, ShapeWatcher
from book.fixed import parse_size
from book.market import Market
from book.records import Instant, StreamEntry
from feeds.fix import msg_types, tags
from feeds.fix.errors import PeerError, printable
from feeds.fix.message import FixMessage
from feeds.fix.scanner import Scanner
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.settings.dialect import Dialect
from feeds.settings.feed import FeedSettings, read_feed
from feeds.settings.presets import built_in_presets
from feeds.streams.registry import Streams, StreamTerms

MAX_KEPT_BYTES = 1 << 20
MAX_TYPES = 50

_REQUEST_ID = re.compile(b"\x01(?:%d|%d)=([^\x01]+)" % (tags.MD_REQ_ID, tags.QUOTE_REQ_ID))

# `unknown_id = "ignore"` is not among them: it would hide the fault and leave wrong prices.
# Of those that do equally well the first is preferred, and `price` hides a wrong guess longest.
_CHANGES: dict[str, dict[str, Any]] = {
    **{
        f'entry_key = "{key}"': {"entry_key": key}
        for key in ("id", "ref_id", "quote_entry_id", "position")
    },
    'entry_key = "position" with first_position = 0': {
        "entry_key": "position",
        "first_position": 0,
    },
    **{f'entry_key = "{key}"': {"entry_key": key} for key in ("side", "originator", "price")},
    'negative_size = "delete"': {"negative_size": "delete"},
    'quote_set_id = "request"': {"quote_set_id": "request"},
    'mass_quote = "merge"': {"mass_quote": "merge"},
    'quote_key = "lp"': {"quote_key": "lp"},
    "a default_size": {"default_size": parse_size("1")},
}
_ZERO_SIZES = {
    'zero_size = "unpublished" with a default_size': {
        "zero_size": "unpublished",
        "default_size": parse_size("1"),
    }
}


@dataclass(frozen=True)
class _Closing:
    terms: StreamTerms


class _Forgetting:
    pass


_Event = StreamTerms | _Closing | VenueListing | _Forgetting | tuple[bytes, Instant]


@dataclass(frozen=True)
class Outcome:
    faults: int
    priced: int
    shape: Shape = field(default_factory=Shape)

    def improves_on(self, other: "Outcome") -> bool:
        if self.faults or self.priced < max(other.priced, 1):
            return False
        uncrosses = other.shape.crossed and not self.shape.flaw
        return bool(other.faults) or self.priced > other.priced or uncrosses


class PriceCapture:
    """A recorder that counts every message by type, and keeps the first prices."""

    def __init__(self, settings: FeedSettings) -> None:
        self.types: Counter[str] = Counter()
        self._settings = settings
        self._scanner = Scanner(settings.session.max_message_bytes)
        self._events: list[_Event] = []
        self._room = MAX_KEPT_BYTES

    def applied(self, messages: bytes, now: Instant) -> None:
        self._scanner.feed(messages)
        while raw := self._scanner.next():
            self.passed(FixMessage(raw), now)
            self._keep((raw, now), len(raw))

    def passed(self, message: FixMessage, now: Instant) -> None:
        name = printable(message.type, 8)
        if message.type not in msg_types.ADMIN or message.type == msg_types.REJECT:
            self.types[name if name in self.types or len(self.types) < MAX_TYPES else "?"] += 1

    def opened(self, route: Route) -> None:
        self._keep(route.owner, 0)

    def closed(self, route: Route) -> None:
        self._keep(_Closing(route.owner), 0)

    def held(self, route: Route) -> None:
        """Holds have no bearing on whether a message applies."""

    def removed(self, route: Route, entries: list[StreamEntry]) -> None:
        """Nor have cancels."""

    def learnt(self, listing: VenueListing) -> None:
        self._keep(listing, 0)

    def forgot(self) -> None:
        self._keep(_Forgetting(), 0)

    def remedies(self) -> list[str]:
        """Name the changes that make the kept prices apply, if they do not as things are."""
        return [name for name, _ in self.ranked_remedies()]

    def ranked_remedies(self) -> list[tuple[str, Outcome]]:
        """Give them with what came of each, the likeliest first."""
        dialect = self._settings.dialect
        events = _with_closings_put_off(self._events)
        as_is = self._trial(dialect, events)
        for candidates in (_changed(dialect, _CHANGES), _changed(dialect, _ZERO_SIZES), _presets()):
            tried = ((name, self._trial(each, events)) for name, each in candidates)
            if found := [(name, outcome) for name, outcome in tried if outcome.improves_on(as_is)]:
                return sorted(found, key=lambda remedy: (-remedy[1].priced, remedy[1].shape))
        return []

    def _keep(self, event: _Event, size: int) -> None:
        if self._room > 0:
            self._room -= size
            self._events.append(event)

    def _trial(self, dialect: Dialect, events: list[_Event]) -> Outcome:
        streams = Streams(msgspec.structs.replace(self._settings, dialect=dialect), Market())
        routes: dict[StreamTerms, Route] = {}
        priced: set[object] = set()
        faults = 0
        watcher = ShapeWatcher()
        for event in events:
            if isinstance(event, StreamTerms):
                routes[event] = streams.open(event)
            elif isinstance(event, _Closing):
                streams.close(routes.pop(event.terms))
            elif isinstance(event, VenueListing):
                streams.learn_listing(event)
            elif isinstance(event, _Forgetting):
                streams.forget_listings()
            else:
                try:
                    streams.apply(*event)
                    if not faults:
                        in_use = (route.stream for route in routes.values())
                        watcher.after(FixMessage(event[0]), in_use)
                except PeerError:
                    faults += 1
                priced.update(
                    [t.key for t, r in routes.items() if t.key not in priced and _shows(r)]
                )
        return Outcome(faults, len(priced), watcher.shape())


def _with_closings_put_off(events: list[_Event]) -> list[_Event]:
    """A fault closes a stream at once. What still came for its request shows the most of a key."""
    last_cited = {
        request: at
        for at, event in enumerate(events)
        if isinstance(event, tuple)
        for request in _REQUEST_ID.findall(event[0])
    }

    def place(at: int) -> tuple[int, bool]:
        event = events[at]
        if isinstance(event, _Closing):
            return max(at, last_cited.get(event.terms.request, 0)), True
        return at, False

    return [events[at] for at in sorted(range(len(events)), key=place)]


def _shows(route: Route) -> bool:
    return any(entry.price > 0 and entry.size > 0 for entry in route.stream.dump())


def _changed(dialect: Dialect, changes: dict[str, dict[str, Any]]) -> Iterator[tuple[str, Dialect]]:
    for name, change in changes.items():
        yield name, msgspec.structs.replace(dialect, **change)


def _presets() -> Iterator[tuple[str, Dialect]]:
    for venue in built_in_presets():
        yield f'venue = "{venue}"', read_feed({"name": "trial", "venue": venue}).dialect
