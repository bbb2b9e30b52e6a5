"""One thing that a feed wants from its venue, through all the requests that are made for it."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal

from book.fixed import format_size
from book.instrument import BookKind, Instrument
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.settings.pairs import PairGroup
from feeds.settings.requests import RequestSettings

SubscriptionState = Literal["waiting", "requested", "live", "parked"]
ACKNOWLEDGED = "acknowledged by the venue"

_Part = tuple[Instrument, BookKind, str, int]


@dataclass(eq=False)
class FeedSubscription:
    """`since_ns` is when the state began, and `due_ns` when it may next be requested.

    `fix` names the settings that might overcome `reason`. `refusals` counts the times that it has
    been parked since it last had a price.
    """

    instruments: tuple[Instrument, ...]
    kind: BookKind
    lp: str = ""
    size: int = 0

    state: SubscriptionState = "waiting"
    reason: str = ""
    fix: str = ""
    gated: bool = False
    since_ns: int = 0
    due_ns: int = 0
    first_price_due_ns: int = 0
    failures: int = 0
    request: bytes = b""
    request_seq: int = 0
    listings: list[VenueListing] = field(default_factory=list)
    routes: list[Route] = field(default_factory=list)
    refusals: int = 0

    @property
    def identity(self) -> tuple[object, ...]:
        return self.instruments, self.kind, self.lp, self.size

    def __str__(self) -> str:
        names = ", ".join(map(str, self.instruments))
        kind = " single-ticket" if self.kind == "single_ticket" else ""
        size = f" for {format_size(self.size)}" if self.size else ""
        return f"{names}{kind}{size}{f' from {self.lp}' if self.lp else ''}"


def wanted_subscriptions(settings: RequestSettings) -> list[FeedSubscription]:
    """Instruments share a request only if they are wanted in the same books and sizes."""
    alike: dict[tuple[frozenset[BookKind], frozenset[int]], list[PairGroup]] = {}
    for group in settings.pair_groups():
        wants = frozenset(group.wants.books), frozenset(group.wants.sizes)
        alike.setdefault(wants, []).append(group)
    step, lps = settings.symbols_per_request, dict.fromkeys(settings.subscribe_lps or [""])
    subscriptions = []
    for groups in alike.values():
        instruments = [each for group in groups for each in group.instruments]
        books, sizes = groups[0].wants.books, groups[0].wants.sizes
        subscriptions += [
            FeedSubscription(tuple(instruments[start : start + step]), kind, lp, size)
            for start, kind, lp, size in product(
                range(0, len(instruments), step),
                dict.fromkeys(books),
                lps,
                dict.fromkeys(sizes or [0]),
            )
        ]
    return subscriptions


def keeping_current(
    wanted: list[FeedSubscription], current: list[FeedSubscription]
) -> list[FeedSubscription]:
    """Return `wanted`, with each current subscription that is still wanted whole in its place.

    Otherwise one pair that leaves a shared request would regroup every request after it.
    """
    kept: dict[_Part, FeedSubscription] = {}
    parts = {part for each in wanted for part in _parts(each)}
    for each in current:
        if parts.issuperset(own := _parts(each)):
            kept |= dict.fromkeys(own, each)
    subscriptions = []
    for each in wanted:
        own = _parts(each)
        subscriptions += [kept[part] for part in own if part in kept]
        if rest := tuple(part[0] for part in own if part not in kept):
            subscriptions.append(replace(each, instruments=rest))
    return list(dict.fromkeys(subscriptions))


def _parts(subscription: FeedSubscription) -> list[_Part]:
    kind, lp, size = subscription.kind, subscription.lp, subscription.size
    return [(instrument, kind, lp, size) for instrument in subscription.instruments]
