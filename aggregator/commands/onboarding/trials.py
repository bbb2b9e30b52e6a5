"""Finds settings under which a venue's prices apply, by trying each on what the venue sent."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec

from book.fixed import parse_size
from book.market import Market
from book.records import Instant, StreamEntry
from feeds.fix import msg_types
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

# `unknown_id = "ignore"` is not among them: it would hide the fault and leave wrong prices.
_CHANGES: dict[str, dict[str, Any]] = {
    **{
        f'entry_key = "{key}"': {"entry_key": key}
        for key in ("id", "ref_id", "quote_entry_id", "position", "price", "side", "originator")
    },
    'entry_key = "position" with first_position = 0': {
        "entry_key": "position",
        "first_position": 0,
    },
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

    def improves_on(self, other: "Outcome") -> bool:
        return not self.faults and self.priced >= max(other.priced, 1) and self != other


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
        dialect = self._settings.dialect
        as_is = self._trial(dialect)
        for candidates in (_changed(dialect, _CHANGES), _changed(dialect, _ZERO_SIZES), _presets()):
            if found := [name for name, each in candidates if self._trial(each).improves_on(as_is)]:
                return found
        return []

    def _keep(self, event: _Event, size: int) -> None:
        if self._room > 0:
            self._room -= size
            self._events.append(event)

    def _trial(self, dialect: Dialect) -> Outcome:
        streams = Streams(msgspec.structs.replace(self._settings, dialect=dialect), Market())
        routes: dict[StreamTerms, Route] = {}
        priced: set[object] = set()
        faults = 0
        for event in self._events:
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
                except PeerError:
                    faults += 1
                priced.update(
                    [t.key for t, r in routes.items() if t.key not in priced and _shows(r)]
                )
        return Outcome(faults, len(priced))


def _shows(route: Route) -> bool:
    return any(entry.price > 0 and entry.size > 0 for entry in route.stream.dump())


def _changed(dialect: Dialect, changes: dict[str, dict[str, Any]]) -> Iterator[tuple[str, Dialect]]:
    for name, change in changes.items():
        yield name, msgspec.structs.replace(dialect, **change)


def _presets() -> Iterator[tuple[str, Dialect]]:
    for venue in built_in_presets():
        yield f'venue = "{venue}"', read_feed({"name": "trial", "venue": venue}).dialect
