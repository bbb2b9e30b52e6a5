from typing import Any, Protocol

from book.lp import Lp
from book.stream import Stream
from feeds.prices.address import Address

class Route:
    incremental: bool
    halted: bool
    report_seq: int
    skipped_ids: dict[bytes, None] | None
    def __init__(
        self,
        stream: Stream,
        request: bytes,
        symbol: bytes,
        multiplier: int = 0,
        requested_size: int = 0,
        owner: object = None,
        *,
        cash: bool = False,
        pip: int = 0,
        default_size: int = 0,
    ) -> None: ...
    @property
    def stream(self) -> Stream: ...
    @property
    def request(self) -> bytes: ...
    @property
    def symbol(self) -> bytes: ...
    @property
    def owner(self) -> Any: ...

class _Resolver(Protocol):
    def route_for(self, address: Address) -> Route | None: ...
    def routes_named(self, address: Address) -> list[Route]: ...
    def lp_for(self, route: Route, originator: bytes) -> Lp: ...

class RouteCache:
    some_streams_down: bool
    def __init__(self, resolver: _Resolver, any_request: bool = False) -> None: ...
    def add(self, route: Route) -> None: ...
    def forget(self) -> None: ...
    def remove(self, route: Route) -> None: ...
