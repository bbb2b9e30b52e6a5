"""The `[pool.NAME]` and `[[cross]]` tables."""

from collections.abc import Iterable, Mapping

import msgspec

from book.derivation import inverse_of, legs_of
from book.instrument import SPOT, Instrument, tenor_name
from book.spec import LpSet
from feeds.runtime.reading import FixText, SettingError, suggestion


class PoolSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Without `lps`, a pool has every LP that is not in `exclude`."""

    lps: tuple[FixText, ...] | None = None
    exclude: tuple[FixText, ...] = ()

    def lp_set(self) -> LpSet:
        return LpSet(None if self.lps is None else frozenset(self.lps), frozenset(self.exclude))


def pool_named(name: str | None, pools: Mapping[str, PoolSettings], key: str) -> LpSet:
    """Return a pool's LPs, or with no name all. Raise SettingError for `key` if there is none."""
    if name is None:
        return LpSet()
    if name not in pools:
        fix = suggestion(name, pools) if pools else "add it"
        raise SettingError(key, f"there is no [pool.{name}]; {fix}")
    return pools[name].lp_set()


class CrossSettings(msgspec.Struct, frozen=True, kw_only=True):
    symbol: FixText
    via: FixText
    tenors: tuple[FixText, ...] = (SPOT,)
    merge: bool = False
    allow_different_dates: bool = False

    def __post_init__(self) -> None:
        if not self.tenors:
            raise ValueError("tenors is empty; name at least one, or remove the key")
        legs_of(self.instruments()[0].symbol, self.currency)

    @property
    def currency(self) -> str:
        return self.via.strip().upper()

    def instruments(self) -> list[Instrument]:
        """A symbol with no `@tenor` takes all of `tenors`."""
        named = Instrument.parse(self.symbol)
        tenors = [named.tenor] if "@" in self.symbol else map(tenor_name, self.tenors)
        return [Instrument(named.symbol, tenor) for tenor in dict.fromkeys(tenors)]


def crosses_by_instrument(crosses: Iterable[CrossSettings]) -> dict[Instrument, CrossSettings]:
    """Raise SettingError if an instrument has two."""
    found: dict[Instrument, CrossSettings] = {}
    for cross in crosses:
        for each in cross.instruments():
            if each in found or Instrument(inverse_of(each.symbol) or "", each.tenor) in found:
                problem = f"another cross is {each} too, one way round or the other; keep one"
                raise SettingError(f'cross "{cross.symbol}"', problem)
            found[each] = cross
    return found
