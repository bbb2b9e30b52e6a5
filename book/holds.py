"""The reasons for which a guard holds prices out of view."""

from enum import IntFlag


class Hold(IntFlag):
    """Those that the kernel raises or clears have the same numbers in `ladder.pxd`."""

    INDICATIVE = 1
    EXPIRED = 2
    SELF_CROSSED = 4
    VALUE_DATE = 8
    STALE = 16
    SILENT = 32
    LAGGING = 64
    HALTED = 128
    WIDE = 256
    OFF_MARKET = 512
    DISABLED = 1024
    FROZEN = 2048
    INCOMPLETE = 4096


# Faults of one session, which another might not have. A halt is the venue's word, and stands.
UNHEALTHY = int(Hold.STALE | Hold.SILENT | Hold.LAGGING)
REASONS: dict[int, str] = {int(hold): name.lower() for name, hold in Hold.__members__.items()}


def reasons(holds: int) -> list[str]:
    """Name the holds in a bit set, as status and metrics spell them."""
    return [name for bit, name in REASONS.items() if holds & bit]
