"""The plain values that pass between the kernel and Python."""

from typing import Final

import msgspec

from book.lp import Lp

BID: Final = 0
OFFER: Final = 1
SIDES: Final = (BID, OFFER)

NEVER: Final = 2**63 - 1
MILLISECOND: Final = 1_000_000
SECOND: Final = 1_000_000_000


class StreamFull(Exception):
    """A stream was given more live entries than its limit."""


class Instant(msgspec.Struct, frozen=True, gc=False):
    """A moment, in nanoseconds: `wall` to compare with a peer's times, `mono` to measure waits."""

    wall: int
    mono: int


class StreamEntry(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """All that a stream knows of an entry. `key` and `key_number` together identify it."""

    key: bytes
    side: int
    price: int
    size: int
    lp: str
    min_size: int = 0
    date: int = 0
    expires_ns: int = 0
    indicative: int = 0
    ref: bytes = b""
    key_number: int = 0
    position: int = 0


class DerivedEntry(StreamEntry, frozen=True, gc=False, array_like=True):
    """One whose price or size was worked out. `basis` is the kernel's note of from what."""

    basis: tuple[int, int, int, int, int] | None = None


class Liquidity(msgspec.Struct, frozen=True, gc=False):
    """An entry on show. `ref` is the venue's id for it, then SOH and its mass quote's if any."""

    price: int
    size: int
    min_size: int
    lp: Lp
    ref: bytes


class Standing(msgspec.Struct, frozen=True, gc=False):
    """One LP's place in a book, going by its entries that neither they nor their stream hold."""

    lp: Lp
    bid: int | None
    offer: int | None
    date: int
    holds: int
    waived: int
