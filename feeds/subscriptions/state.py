"""One thing that a feed wants from its venue, through all the requests that are made for it."""

from dataclasses import dataclass, field
from itertools import product
from typing import Literal

from book.fixed import format_size
from book.instrument import BookKind, Instrument
from feeds.prices.routing import Route
from feeds.reference.symbology import VenueListing
from feeds.settings.requests import RequestSettings

SubscriptionState = Literal["waiting", "requested", "live", "parked"]
ACKNOWLEDGED = "acknowledged by the venue"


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
    instruments, step = settings.instruments(), settings.symbols_per_request
    groups = [
        tuple(instruments[start : start + step]) for start in range(0, len(instruments), step)
    ]
    return [
        FeedSubscription(group, kind, lp, size)
        for group, kind, lp, size in product(
            groups,
            dict.fromkeys(settings.books),
            dict.fromkeys(settings.subscribe_lps or [""]),
            dict.fromkeys(settings.sizes or [0]),
        )
    ]
