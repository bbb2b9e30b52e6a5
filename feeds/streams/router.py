"""Decides which stream a price message is for, in a live feed, a journal and a log alike.

A request id narrows the choice to that request's streams. If one is left it takes the message,
unless the message plainly says otherwise. Among several, the instrument, tenor and kind of book
decide. The kernel asks once for each address, and keeps the answer in its RouteCache.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import msgspec

from book.instrument import BookKind, Instrument
from feeds.fix import msg_types, tags
from feeds.fix.errors import printable
from feeds.fix.message import FixMessage
from feeds.prices.address import Address
from feeds.prices.faults import PriceFault
from feeds.prices.routing import Route
from feeds.reference.symbology import Symbology, is_other_tenor, same_day, stated_kind, stated_tenor
from feeds.settings.dialect import Dialect

T = TypeVar("T")


class Target(msgspec.Struct, frozen=True, gc=False):
    """What a message, a request or a stream says that it is for. None is left unsaid.

    `symbol` is our name, and `venue_names` are the venue's, with the one to go by first.
    """

    symbol: str | None
    tenor: str | None
    kind: BookKind | None
    venue_names: tuple[bytes, ...] = ()

    @property
    def is_named(self) -> bool:
        return bool(self.symbol or self.venue_names)


class StreamRouter:
    """Its candidates are open streams, or in a log the requests whose streams may yet open."""

    def __init__(self, symbology: Symbology, dialect: Dialect) -> None:
        self._symbology = symbology
        self._dialect = dialect

    def target(self, address: Address) -> Target:
        names = tuple(filter(None, (address.symbol, address.security_id)))
        symbol = self._symbology.symbol(*names)
        # Contracts can share a Symbol(55) that is no pair, and it then tells nothing.
        if self._symbology.goes_by_id and address.security_id and not symbol:
            names = (address.security_id,)
        return Target(symbol, stated_tenor(address, symbol), stated_kind(address), names)

    def match(
        self, address: Address, requested: Sequence[tuple[T, Target]], *, some_missing: bool
    ) -> list[T]:
        """Return those that a message could be for, of all that were requested under its id."""
        stated = self.target(address)
        if address.request and len(requested) == 1:
            _check(address, stated, requested[0][1])
            return [requested[0][0]]
        if stated.is_named:
            return self.narrow(stated, requested)
        # A message that names nothing might be for a stream that is missing from the choice.
        return [requested[0][0]] if len(requested) == 1 and not some_missing else []

    def narrow(self, stated: Target, candidates: Iterable[tuple[T, Target]]) -> list[T]:
        """As `fitting`, but a pair's name alone never means a forward with a name of its own."""
        by_pair = stated.is_named and not stated.tenor
        found = _fitting(stated, candidates)
        return [each for each, target in found if not (by_pair and self._has_own_name(target))]

    def affected(
        self, message: FixMessage, by_request: Mapping[bytes, list[Route]], *, miscounted: bool
    ) -> list[Route]:
        """Return every stream that a message which cannot be applied could have been meant for."""
        remapped = self._dialect.tags

        def values(*wanted: int) -> list[bytes]:
            return [value for tag, value in message.fields if remapped.get(tag, tag) in wanted]

        set_ids = values(tags.QUOTE_SET_ID) if self._dialect.quote_set_id == "request" else []
        if requests := {*set_ids, *values(tags.MD_REQ_ID, tags.QUOTE_REQ_ID)} - {b""}:
            return [route for request in requests for route in by_request.get(request, ())]
        routes = [route for each in by_request.values() for route in each]
        names = values(tags.SYMBOL) or values(tags.SECURITY_ID)
        # An entry that names no instrument could belong to any stream.
        entries = len(values(tags.MD_UPDATE_ACTION)) if message.type == msg_types.INCREMENTAL else 1
        if len(names) < max(entries, 1):
            return routes
        # So could one that is missing from an X, and a quote set can name its own in other ways.
        if message.type == msg_types.MASS_QUOTE or (
            miscounted and message.type == msg_types.INCREMENTAL
        ):
            return routes
        symbols = {self._symbology.symbol(name) for name in names}
        return [r for r in routes if r.symbol in names or r.stream.book.key.symbol in symbols]

    def _has_own_name(self, target: Target) -> bool:
        symbol, tenor = target.symbol, target.tenor
        return bool(symbol and tenor and self._symbology.has_own_name(Instrument(symbol, tenor)))


def fitting(stated: Target, candidates: Iterable[tuple[T, Target]]) -> list[T]:
    """Return the candidates that agree with all that is stated."""
    return [each for each, _ in _fitting(stated, candidates)]


def only_route(routes: Sequence[Route], address: Address) -> Route | None:
    """Return the one stream that fits, if any. Of several, none can be trusted with the price."""
    if len(routes) > 1:
        name = printable(address.symbol or address.security_id)
        raise PriceFault("mismatch", f"no MDReqID(262) says which {name} stream this is for")
    return routes[0] if routes else None


def _fitting(stated: Target, candidates: Iterable[tuple[T, Target]]) -> list[tuple[T, Target]]:
    symbol, names, any_name = stated.symbol or "", set(stated.venue_names), not stated.is_named
    return [
        (each, target)
        for each, target in candidates
        if any_name or target.symbol == symbol or not names.isdisjoint(target.venue_names)
        if _agree(stated.kind, target.kind)
        if not (stated.tenor and target.tenor)
        or same_day(stated.tenor, target.tenor, target.symbol)
    ]


def _agree(one: str | None, other: str | None) -> bool:
    return one is None or other is None or one == other


def _check(address: Address, stated: Target, wanted: Target) -> None:
    by_venue_name = any(name in stated.venue_names for name in wanted.venue_names[:1])
    if not (by_venue_name or _agree(stated.symbol, wanted.symbol)):
        raise PriceFault("mismatch", f"the message is for {stated.symbol}, which was not asked for")
    if wanted.tenor and is_other_tenor(address, wanted.tenor, wanted.symbol):
        said = b" ".join(filter(None, (address.security_type, address.settl_type, address.tenor)))
        problem = f'the message is not for tenor {wanted.tenor}, but says "{printable(said, 60)}"'
        raise PriceFault("mismatch", f"{problem}; see tenor_tag, spot_tenor and security_type")
