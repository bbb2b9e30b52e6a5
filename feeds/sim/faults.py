"""The ways in which a simulated LP can be made to go wrong.

With the simulator's own `[guards]`, the daemon holds `freeze` as `stale`, `cross` as
`self_crossed`, `roll` as `value_date`, `lag` as `lagging`, and `off-market`, `wide`, `indicative`
and `silent` by the guards of those names. It publishes `cross-market` as a crossed book. After
`disconnect`, `gap` or `garble` it withdraws the feed and recovers. `disconnect` with a duration of
0 hangs up once.

`off_market` needs three LPs that no other guard holds, and on `all` the move is a real jump. A
frozen feed sends no price for a new request. One frozen LP on `venue` is not held in the
single-ticket book, whose snapshots repeat it.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum

from book.records import SECOND

EVERY_FEED = "all"

OFF_MARKET_BPS = 100
WIDE_BPS = 50
CROSS_MARKET_BPS = 5
LAG_NS = 5 * SECOND

_SECONDS = r"[0-9]{1,7}(?:\.[0-9]{1,9})?"
_PLANNED = re.compile(rf"(.+):([^:@]+?)(?:@({_SECONDS}))?(?:\+({_SECONDS}))?")


class Fault(StrEnum):
    FREEZE = "freeze"
    CROSS = "cross"
    CROSS_MARKET = "cross-market"
    OFF_MARKET = "off-market"
    WIDE = "wide"
    ROLL = "roll"
    INDICATIVE = "indicative"
    EMPTY = "empty"
    SILENT = "silent"
    LAG = "lag"
    DISCONNECT = "disconnect"
    GAP = "gap"
    GARBLE = "garble"

    @classmethod
    def named(cls, name: str) -> "Fault":
        try:
            return cls(name)
        except ValueError:
            raise ValueError(f'there is no fault "{name}"; use one of {", ".join(cls)}') from None


# These happen once, and the rest last until they are lifted.
MOMENTARY = frozenset({Fault.GAP, Fault.GARBLE})
OF_A_SESSION = MOMENTARY | {Fault.SILENT, Fault.LAG, Fault.DISCONNECT}


@dataclass(frozen=True)
class PlannedFault:
    """`name` is a feed, one LP of a feed, or `all`. `at_ns` counts from the simulation's start."""

    name: str
    fault: Fault
    at_ns: int = 0
    lasts_ns: int | None = None

    def __post_init__(self) -> None:
        if self.fault in MOMENTARY and self.lasts_ns is not None:
            raise ValueError(f"{self.fault} happens once, so it takes no duration")

    @classmethod
    def parse(cls, text: str) -> "PlannedFault":
        """Read `NAME:KIND[@SECONDS][+DURATION]`."""
        match = _PLANNED.fullmatch(text)
        if not match:
            raise ValueError("write NAME:KIND@SECONDS[+DURATION], such as alpha:freeze@5+10")
        name, kind, at, lasts = match.groups()
        return cls(name, Fault.named(kind), _ns(at or "0"), _ns(lasts) if lasts else None)


def _ns(seconds: str) -> int:
    return int(Decimal(seconds) * SECOND)
