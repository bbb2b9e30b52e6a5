"""Conditions on a feed's settings, with which a preset says what its venue insists on."""

import json
from collections.abc import Mapping

import msgspec

from book.instrument import Instrument
from feeds.runtime.reading import FixText


class Rule(msgspec.Struct, frozen=True, kw_only=True):
    """`one_of` and `at_least` are alternatives. A list meets `one_of` if any of its items does."""

    set: bool | None = None
    one_of: tuple[bool | int | str, ...] = ()
    at_least: int | None = None
    each_symbol: bool = False
    why: FixText | None = None

    def allows(self, value: object) -> bool:
        if self.set is not None and bool(value) != self.set:
            return False
        if not self.one_of and self.at_least is None:
            return True
        if isinstance(value, list | tuple):
            return any(map(self.allows, value))
        large_enough = (
            self.at_least is not None and isinstance(value, int) and value >= self.at_least
        )
        return large_enough or value in self.one_of

    def uncovered(self, table: object, instruments: list[Instrument]) -> list[Instrument]:
        """Return the instruments that a table by symbol should have, and lacks."""
        if not self.each_symbol:
            return []
        named = {Instrument.parse(name) for name in table} if isinstance(table, Mapping) else set()
        return [each for each in instruments if not {each, Instrument(each.symbol)} & named]

    def __str__(self) -> str:
        values = [json.dumps(value) for value in self.one_of]
        if self.at_least is not None:
            values.append(f"at least {self.at_least}")
        if self.each_symbol:
            return "set for each symbol"
        return " or ".join(values) or ("left out" if self.set is False else "set")
