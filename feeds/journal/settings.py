"""The `[journal]` table."""

from typing import Annotated

import msgspec

from feeds.runtime.reading import Count, FixText, Positive

MEGABYTE = 1 << 20


class JournalSettings(msgspec.Struct, frozen=True, kw_only=True):
    """A `keep_days` or `keep_mb` of 0 is no limit."""

    directory: FixText
    rotate_mb: Positive = 256
    rotate_minutes: Positive = 60
    keep_days: Count = 7
    keep_mb: Count = 10_240
    buffer_mb: Positive = 32
    flush_ms: Annotated[int, msgspec.Meta(ge=1, le=10_000)] = 100

    def __post_init__(self) -> None:
        if 0 < self.keep_mb < 2 * self.rotate_mb:
            raise ValueError(
                f"keep_mb must be at least twice rotate_mb ({self.rotate_mb}); "
                "raise it, or lower rotate_mb"
            )
