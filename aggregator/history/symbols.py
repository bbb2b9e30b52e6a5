"""The instruments that a command is asked about, and the real pairs that they are made from.

A filter changes no book. In a journal, messages whose request id is for other pairs are passed over
without decoding. A log, or a feed that sends prices with no request id, is still decoded whole.
"""

from collections.abc import Iterable

from aggregator.config.pricing import CrossSettings
from book.derivation import inverse_of, legs_of
from book.instrument import BookKey, Instrument


class SymbolFilter:
    """A name with no `@tenor` stands for every tenor. With no names, everything passes."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._named = {name: Instrument.parse(name) for name in names}
        self._any_tenor = {each.symbol for name, each in self._named.items() if "@" not in name}
        self._exactly = set(self._named.values())

    def __bool__(self) -> bool:
        return bool(self._named)

    @property
    def symbols(self) -> set[str] | None:
        return {each.symbol for each in self._exactly} or None

    def passes(self, key: BookKey | Instrument) -> bool:
        if not self._named or key.symbol in self._any_tenor:
            return True
        return Instrument(key.symbol, key.tenor) in self._exactly

    def unmatched(self, keys: Iterable[BookKey | Instrument]) -> list[str]:
        """Return the names that pass none of these."""
        keys = list(keys)
        return [name for name in self._named if not any(map(SymbolFilter([name]).passes, keys))]


def real_symbols(
    symbols: Iterable[str], crosses: Iterable[CrossSettings] = (), via: str = ""
) -> set[str]:
    """Return every pair whose prices could go into these, whichever way round it is quoted."""
    named = _both_ways(symbols)
    legs = [leg for symbol in named for leg in (legs_of(symbol, via) if via else ())]
    for cross in crosses:
        if (symbol := cross.instruments()[0].symbol) in named:
            legs += legs_of(symbol, cross.currency)
    return named | _both_ways(legs)


def _both_ways(symbols: Iterable[str]) -> set[str]:
    return {each for symbol in symbols for each in (symbol, inverse_of(symbol)) if each}
