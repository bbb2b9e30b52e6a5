"""What the decoder asks of Python when it meets something for the first time."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from book.merged import Lp
    from feeds.prices.routing import Route


class Address(NamedTuple):
    """What a message says of where it belongs. A field that it lacks is empty."""

    request: bytes = b""
    symbol: bytes = b""
    security_id: bytes = b""
    tenor: bytes = b""
    settl_type: bytes = b""
    book_type: bytes = b""
    segment: bytes = b""
    security_type: bytes = b""


class Resolver(Protocol):
    """Either method may raise PriceFault. Neither may remove a route or close a stream."""

    def route_for(self, address: Address) -> Route | None:
        """Return a route that the router has, or None to drop the data."""

    def lp_for(self, route: Route, originator: bytes) -> Lp:
        """Return the LP of a stream's entries with this originator, which may be empty."""
