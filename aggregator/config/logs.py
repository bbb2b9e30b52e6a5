"""The `[log]` table."""

from typing import Literal

import msgspec

from feeds.runtime.reading import Count


class LogSettings(msgspec.Struct, frozen=True, kw_only=True):
    """`max_repeats` is how many lines of one kind go out in ten seconds; 0 is all of them."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"
    max_repeats: Count = 50
