"""Snapshots and quote sets that come in parts. Their streams are held until the last has come."""

from dataclasses import dataclass, field

from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route

MAX_UNFINISHED = 1000

# A snapshot is known by its route, and a quote set by its request and QuoteSetID(302).
FragmentName = Route | bytes


@dataclass(eq=False)
class _Unfinished:
    """It is `spoilt` once a stream has lost the parts that it had.

    It is `doubted` if it may have begun in a loss. Its count then cannot say where it ends.
    """

    entries: int = 0
    routes: dict[Route, None] = field(default_factory=dict)
    spoilt: bool = False
    doubted: bool = False


class Fragments:
    """The kernel calls `begin` for each part, `add` for its streams, and `settle` at the end."""

    def __init__(self) -> None:
        self.unfinished: dict[FragmentName, _Unfinished] = {}
        self._current = _Unfinished()
        self._continued: set[Route] = set()
        self._begun: list[_Unfinished] = []
        self._since_loss: set[FragmentName] | None = None

    def doubt_starts(self) -> None:
        """Messages were lost, and a later part looks like a first. Refuse each name's next set."""
        self._since_loss = set()

    def trust_starts(self) -> None:
        self._since_loss = None

    def new_message(self) -> None:
        self._continued.clear()
        self._begun.clear()

    def begin(self, name: FragmentName, entries: int, total: int, last: bool | None) -> list[Route]:
        """Start on a part, and return the streams of those before it. `total` is 0 if unstated."""
        whole = self.unfinished.pop(name, None)
        may_be_part = entries < total if last is None else not 0 < total == entries
        # More than would complete the set is a new one: the old was cut short.
        overflows = whole and 0 < total < whole.entries + entries
        stands_alone = last is None and isinstance(name, Route)
        if whole is None or overflows or stands_alone:
            whole = _Unfinished()
            self._begun.append(whole)
        whole.doubted |= self._is_first_since_loss(name) and may_be_part
        whole.entries = entries if whole.doubted else whole.entries + entries
        self._current = whole
        if last is False or (not last and whole.entries < total):
            if len(self.unfinished) >= MAX_UNFINISHED:
                del self.unfinished[next(iter(self.unfinished))]
            self.unfinished[name] = whole
        if whole.doubted:
            raise PriceFault("mismatch", "it follows a loss, so its first parts may be missing")
        if whole.spoilt:
            raise PriceFault("mismatch", "this is a later part of a snapshot that was withdrawn")
        routes = [route for route in whole.routes if not route.stream.closed]
        self._continued.update(routes)
        return routes

    def add(self, route: Route) -> None:
        self._current.routes[route] = None

    def continues(self, route: Route) -> bool:
        """Say whether this message adds to a stream's earlier parts, and does not replace them."""
        return route in self._continued

    def settle(self, route: Route) -> bool:
        """Return whether a stream that this message replaced or added to has parts yet to come."""
        waiting = False
        for whole in self.unfinished.values():
            if route in whole.routes:
                whole.spoilt |= not (self.continues(route) or whole in self._begun)
                waiting |= not whole.spoilt
        return waiting

    def spoil(self, route: Route) -> None:
        for whole in self.unfinished.values():
            whole.spoilt |= route in whole.routes

    def forget_abandoned(self) -> None:
        """Drop the sets that no open stream waits for, or a new set's parts would complete them."""
        for name, whole in list(self.unfinished.items()):
            if all(route.stream.closed for route in whole.routes):
                del self.unfinished[name]

    def dump(self, route: Route) -> list[tuple[bytes | None, int]]:
        """Return the name of each set that a stream waits for, and how many entries it has had."""
        return [
            (name if isinstance(name, bytes) else None, whole.entries)
            for name, whole in self.unfinished.items()
            if route in whole.routes and not whole.spoilt
        ]

    def restore(self, route: Route, dumped: list[tuple[bytes | None, int]]) -> None:
        for name, entries in dumped[:MAX_UNFINISHED]:
            key = route if name is None else name
            self.unfinished.setdefault(key, _Unfinished(entries)).routes[route] = None

    def _is_first_since_loss(self, name: FragmentName) -> bool:
        if self._since_loss is None or name in self._since_loss:
            return False
        if len(self._since_loss) < MAX_UNFINISHED:
            self._since_loss.add(name)
        return True
