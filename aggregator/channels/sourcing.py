"""Works out where a request's prices come from: which LPs, and which real books."""

from collections.abc import Callable, Iterable, Mapping

import msgspec

from aggregator.channels.channel import ChannelKey
from aggregator.channels.offers import FeedTest, Offers
from aggregator.channels.price_source import Plan
from aggregator.config.access import Entitlement, is_among
from aggregator.config.pricing import CrossSettings, PoolSettings, crosses_by_instrument
from book.derivation import Derivation, QuotedPair, inverse_of, legs_of
from book.guards.judge import Disabled
from book.instrument import BOOK_KINDS, BookKey, Instrument
from book.spec import LpSet

_NOBODY = LpSet(frozenset())


class Sourcing:
    """A plan holds until `version` rises. Each of `listeners` is called when it does.

    Each of `expected` says whether an instrument that no source offers may yet come.
    """

    def __init__(self) -> None:
        self.version = 0
        self.renaming = False
        self.listeners: list[Callable[[], None]] = []
        self.expected: list[Callable[[Instrument], bool]] = []
        self.offers = Offers(self._on_change)
        self.pools: dict[str, LpSet] = {}
        self.crosses: dict[Instrument, CrossSettings] = {}
        self._disabled: dict[str, set[str]] = {}

    def configure(
        self,
        pools: Mapping[str, PoolSettings],
        crosses: Iterable[CrossSettings],
        *,
        renaming: bool = False,
    ) -> None:
        """While LPs are `renaming`, a pool has only those that it has by both lists of names."""
        self.renaming = renaming
        before = self.pools if renaming else {}
        lp_sets = {name: pool.lp_set() & before.get(name, LpSet()) for name, pool in pools.items()}
        new = lp_sets, crosses_by_instrument(crosses)
        if new != (self.pools, self.crosses):
            self.pools, self.crosses = new
            self._on_change()

    def disable(self, switches: Iterable[Disabled]) -> None:
        """The guards hold an LP in a real book. A derived pair has none, and must leave it out."""
        by_symbol: dict[str, set[str]] = {}
        for each in switches:
            for symbol in filter(None, (each.symbol, inverse_of(each.symbol or ""))):
                by_symbol.setdefault(symbol, set()).add(each.name)
        if by_symbol != self._disabled:
            self._disabled = by_symbol
            self._on_change()

    def plan(self, key: ChannelKey) -> Plan:
        spec = key.spec.within(self.pools.get(key.pool, _NOBODY)) if key.pool else key.spec
        no_pool = bool(key.pool) and key.pool not in self.pools
        lookup = _Lookup(self.offers, key.book.tenor, spec.lp_set, key.instruments)
        if self._is_quoted_as_asked(key, lookup):
            return Plan(spec, None, no_pool)
        derivation = self._derive(key.book.symbol, key.via, lookup)
        if derivation.direct == QuotedPair(key.book.symbol) and not derivation.legs:
            return Plan(spec, None, no_pool)
        off = frozenset(filter(spec.lp_set.may_have, self._disabled.get(key.book.symbol, ())))
        return Plan(spec.within(LpSet(None, off)), derivation, no_pool, spec if off else None)

    def missing(self, key: ChannelKey, client: Entitlement) -> Instrument | None:
        """Return an instrument that a request needs, and that no feed of the client's has."""
        lookup = _Lookup(self.offers, key.book.tenor, client.lp_set, client.instruments)
        if self._is_quoted_as_asked(key, lookup):
            return None
        derivation = self._derive(key.book.symbol, key.via, lookup)

        def is_there(pair: QuotedPair) -> bool:
            either_way = filter(None, (pair.symbol, inverse_of(pair.symbol)))
            return lookup.has(pair.symbol) or any(
                may_come(Instrument(symbol, key.book.tenor))
                for symbol in either_way
                for may_come in self.expected
            )

        if derivation.direct and is_there(derivation.direct):
            return None
        lacking = [leg for leg in derivation.legs if not is_there(leg)]
        if derivation.legs and not lacking:
            return None
        return Instrument(lacking[0].symbol if key.via else key.book.symbol, key.book.tenor)

    def real_books(self, client: Entitlement) -> list[BookKey]:
        """Return the books that a client's feeds are set to ask for, and that it may see."""
        books = self.offers.books(_usable(client.lp_set))
        return sorted(key for key in books if client.may_see(key.instrument))

    def listed_books(self, client: Entitlement) -> dict[BookKey, str]:
        """Return what a client can ask for by name, in order, with the `via` of each cross."""
        books = dict.fromkeys(self.real_books(client), "")
        usable = _usable(client.lp_set)
        for instrument, cross in self.crosses.items():
            symbol, tenor = instrument.symbol, instrument.tenor
            lookup = _Lookup(self.offers, tenor, client.lp_set, None)
            legs = [lookup.quoted(leg).symbol for leg in legs_of(symbol, cross.currency)]
            for kind in BOOK_KINDS if client.may_see(instrument) else ():
                if all(self.offers.has_book(BookKey(leg, tenor, kind), usable) for leg in legs):
                    books[BookKey(symbol, tenor, kind)] = cross.currency
                elif not cross.merge:
                    books.pop(BookKey(symbol, tenor, kind), None)
        return dict(sorted(books.items()))

    def _is_quoted_as_asked(self, key: ChannelKey, lookup: "_Lookup") -> bool:
        """The usual case, found quickly."""
        is_cross = key.via or key.book.instrument in self.crosses
        return not is_cross and lookup.sees(key.book.symbol) and lookup.has(key.book.symbol)

    def _derive(self, symbol: str, via: str, lookup: "_Lookup") -> Derivation:
        direct, inverse = lookup.quoted(symbol), inverse_of(symbol)
        cross = own = self.crosses.get(Instrument(symbol, lookup.tenor))
        if inverse and not cross and (via or direct.inverted or not lookup.has(symbol)):
            cross = self.crosses.get(Instrument(inverse, lookup.tenor))
        if via:
            any_dates = bool(cross and cross.currency == via and cross.allow_different_dates)
            legs = tuple(map(lookup.quoted, legs_of(symbol, via)))
            return Derivation(None, legs, via, any_dates=any_dates)
        if cross is None or (own and not lookup.sees(symbol) and lookup.has(inverse or symbol)):
            return Derivation(direct, inverted=direct.inverted)
        # A client is given a cross by name, whether or not it is given its legs.
        anyones = msgspec.structs.replace(lookup, instruments=None)
        legs = tuple(map(anyones.quoted, legs_of(symbol, cross.currency)))
        return Derivation(
            direct if cross.merge else None,
            legs,
            cross.currency,
            inverted=not own,
            any_dates=cross.allow_different_dates,
            shows_legs=all(lookup.sees(leg.symbol) for leg in legs),
        )

    def _on_change(self) -> None:
        self.version += 1
        for listener in self.listeners:
            listener()


class _Lookup(msgspec.Struct, frozen=True):
    """The pairs of one tenor that are on offer from some LPs, to a client with `instruments`."""

    offers: Offers
    tenor: str
    lps: LpSet
    instruments: frozenset[Instrument] | None

    def sees(self, symbol: str) -> bool:
        return is_among(Instrument(symbol, self.tenor), self.instruments)

    def has(self, symbol: str) -> bool:
        return self.offers.has(Instrument(symbol, self.tenor), _usable(self.lps))

    def quoted(self, symbol: str) -> QuotedPair:
        """A pair comes from its inverse only where it cannot come from itself."""
        inverse = inverse_of(symbol)
        if inverse is None:
            return QuotedPair(symbol)
        is_there, is_inverse_there = self.has(symbol), self.has(inverse)
        # With both there or neither, it is the way round that the client has been given.
        is_direct = self.sees(symbol) if is_there == is_inverse_there else is_there
        return QuotedPair(symbol) if is_direct else QuotedPair(inverse, inverted=True)


def _usable(lps: LpSet) -> FeedTest | None:
    return None if lps.is_all else lps.has_some_of
