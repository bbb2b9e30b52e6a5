"""How to read a venue's price messages."""

from typing import Annotated, Literal

import msgspec

from feeds.runtime.reading import Count, FixText, Positive, Size, Tag

EntryKey = Literal["id", "ref_id", "quote_entry_id", "position", "price", "side", "originator"]


class Dialect(msgspec.Struct, frozen=True, kw_only=True):
    """The kernel reads these once, when a feed's decoder is made."""

    entry_key: EntryKey = "id"
    first_position: Literal[0, 1] = 1
    unknown_id: Literal["resubscribe", "ignore"] = "resubscribe"
    snapshot_scope: Literal["stream", "originator"] = "stream"
    trim_depth: Count = 0
    tags: dict[Tag, Count] = {}

    default_size: Size | None = None
    zero_size: Literal["no_liquidity", "unpublished"] = "no_liquidity"
    negative_size: Literal["error", "delete"] = "error"

    quote_key: Literal["lp", "size", "id"] = "lp"
    mass_quote: Literal["replace", "merge"] = "replace"
    quote_set_id: Literal["label", "request"] = "label"
    default_quote_type: Literal["tradeable", "indicative"] = "tradeable"
    quote_ack: Literal["when_asked", "always"] = "when_asked"

    lp_names: dict[str, FixText] = {}
    max_entries: Positive = 10_000
    max_id_bytes: Annotated[int, msgspec.Meta(ge=1, le=2000)] = 256
    max_originators: Positive = 1000
