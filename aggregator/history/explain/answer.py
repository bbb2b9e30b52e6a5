"""What `fxagg explain` finds. With `--json`, these are its output.

A source's `state` is one of these:

    shown           It has a price on show.
    held            A guard or the kill switch holds all of its prices.
    no_prices       The LP has taken its prices away.
    requested       fxagg has asked, and no price has come.
    not_subscribed  fxagg is waiting to ask.
    parked          The request was refused.
    feed_down       The session is down.
    recovering      The session has a sequence gap.
    feed_closed     The session is outside its schedule.
    not_recorded    The daemon was stopped, or its journal has a hole.

An LP of a venue that carries several is listed if the feed asks for it by name, or if the present
request has brought its prices. A price's `message` is the last that stated it, even if that changed
only its size.
"""

from typing import Any

import msgspec


class ExplainedPrice(msgspec.Struct, kw_only=True):
    """It is on show if it has no `holds`. What the journal does not tell is None."""

    side: str
    price: str
    size: str
    entry_id: str | None
    quote_id: str | None
    holds: list[str]
    age_ns: int | None
    recv_ns: int | None
    sent_ns: int | None
    message: str | None


class ExplainedSource(msgspec.Struct, kw_only=True):
    """One LP, or all of a feed, in one real book.

    Its `state` has stood since `since_ns`, or since before that if it is `or_earlier`. One that has
    no prices may have the `message` that left it so.
    """

    name: str
    symbol: str
    tenor: str
    book: str
    shown: bool
    state: str
    reason: str = ""
    since_ns: int
    or_earlier: bool = False
    last_shown_ns: int | None = None
    node: str | None = None
    message: str | None = None
    message_ns: int | None = None
    prices: list[ExplainedPrice] = []


class Explanation(msgspec.Struct, kw_only=True, tag="explanation"):
    """`books` are `book` messages, by LP and at full depth."""

    symbol: str
    tenor: str
    time_ns: int
    books: list[dict[str, Any]]
    sources: list[ExplainedSource]
    notes: list[str]
