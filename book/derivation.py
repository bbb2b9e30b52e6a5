"""How a pair's prices come from the books of other pairs."""

import msgspec

from book.instrument import BookKey, pair_name


class QuotedPair(msgspec.Struct, frozen=True, gc=False):
    """A pair as LPs quote it. It is `inverted` if the one that is wanted is the other way round."""

    symbol: str
    inverted: bool = False


class Derivation(msgspec.Struct, frozen=True, gc=False):
    """A pair from its `direct` quotes, from two `legs`, or from both merged.

    The legs lead from the base currency to `via`, and from there to the term currency. Unless it
    `shows_legs`, a price does not name their entries.
    """

    direct: QuotedPair | None = None
    legs: tuple[QuotedPair, ...] = ()
    via: str = ""
    inverted: bool = False
    any_dates: bool = False
    shows_legs: bool = True

    def keys(self, key: BookKey) -> list[BookKey]:
        """Return the real books that a derived one reads."""
        pairs = (*self.legs, self.direct)
        return [BookKey(each.symbol, key.tenor, key.kind) for each in pairs if each]


def inverse_of(symbol: str) -> str | None:
    """Return `USD/EUR` for `EUR/USD`, or None for a name that is no pair."""
    base, _, term = symbol.partition("/")
    return f"{term}/{base}" if pair_name(symbol) == symbol and base != term else None


def legs_of(symbol: str, via: str) -> tuple[str, str]:
    """Return a cross's legs, each the way round that the cross reads it, or raise ValueError."""
    base, _, term = symbol.partition("/")
    if not inverse_of(symbol):
        raise ValueError(f"{symbol} is not a pair of two currencies, so it has no legs")
    if via in (base, term) or not inverse_of(f"{base}/{via}"):
        raise ValueError(f'via must be a currency other than {base} and {term}, such as "USD"')
    return f"{base}/{via}", f"{via}/{term}"
