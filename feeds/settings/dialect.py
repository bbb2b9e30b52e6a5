"""How to read a venue's price messages."""

from decimal import Decimal
from typing import Annotated, Literal

import msgspec

from book.instrument import pair_name
from feeds.runtime.reading import Count, FixText, Positive, Size, Tag

EntryKey = Literal["id", "ref_id", "quote_entry_id", "position", "price", "side", "originator"]

_SMALLEST_PIP, _LARGEST_PIP = Decimal("1e-9"), 1000


class Dialect(msgspec.Struct, frozen=True, kw_only=True):
    """The kernel reads these once, when a feed's decoder is made."""

    entry_key: EntryKey = "id"
    first_position: Literal[0, 1] = 1
    position_basis: Literal["each_entry", "before_message"] = "each_entry"
    # "ignore" skips and counts the update, or inserts it if it is a Change that is complete.
    unknown_id: Literal["resubscribe", "ignore"] = "resubscribe"
    snapshot_scope: Literal["stream", "originator"] = "stream"
    statistics_snapshots: Literal["replace", "ignore"] = "replace"
    trim_depth: Count = 0
    tags: dict[Tag, Count] = {}
    firm_values: dict[Tag, tuple[FixText | int, ...]] = {}
    first_condition: Literal["entry", "message"] = "entry"
    forward_points: Literal["price", "pips"] = "price"
    pip_size: dict[str, Decimal] = {}

    default_size: Size | None = None
    zero_size: Literal["no_liquidity", "unpublished"] = "no_liquidity"
    negative_size: Literal["error", "delete"] = "error"
    size_currency: Literal["base", "stated"] | None = None

    quote_key: Literal["lp", "size", "id"] = "lp"
    mass_quote: Literal["replace", "merge"] = "replace"
    quote_set_id: Literal["label", "request"] = "label"
    default_quote_type: Literal["tradeable", "indicative"] = "tradeable"
    quote_ack: Literal["when_asked", "always"] = "when_asked"

    lp_names: dict[str, FixText] = {}
    max_entries: Positive = 10_000
    max_id_bytes: Annotated[int, msgspec.Meta(ge=1, le=2000)] = 256
    max_originators: Positive = 1000

    def __post_init__(self) -> None:
        for pair, pip in self.pip_size.items():
            if not pair_name(pair):
                raise ValueError(f'pip_size has "{pair}", which is no pair; write it like EUR/USD')
            if not (pip.is_finite() and _SMALLEST_PIP <= pip <= _LARGEST_PIP):
                raise ValueError(
                    f"pip_size of {pair} must be from {_SMALLEST_PIP:f} to {_LARGEST_PIP}"
                )
