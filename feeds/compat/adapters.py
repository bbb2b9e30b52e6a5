"""Released classes and members of `feeds` that have been replaced, over what replaced them."""

from typing import Protocol

from book.lp import Lp
from feeds.prices.address import Address
from feeds.prices.routing import Route
from feeds.streams.registry import Recorder, Streams


class Resolver(Protocol):
    """What a RouteCache asks about an address or an originator that is new to it."""

    def route_for(self, address: Address) -> Route | None: ...

    def lp_for(self, route: Route, originator: bytes) -> Lp: ...


def _recorder(streams: Streams) -> Recorder | None:
    return streams.recorders[-1] if streams.recorders else None


def _set_recorder(streams: Streams, only: Recorder | None) -> None:
    streams.recorders[:] = [only] if only else []


recorder = property(_recorder, _set_recorder)
