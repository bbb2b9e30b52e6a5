"""Conditions on a feed's settings, with which a preset says what its venue insists on."""

import json
import re
from collections.abc import Mapping
from decimal import Decimal

import msgspec

from book.fixed import format_size
from book.instrument import Instrument
from feeds.runtime.reading import Count, FixText, Size

_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]*)?")


class Rule(msgspec.Struct, frozen=True, kw_only=True):
    """`one_of` and `at_least` are alternatives. A list meets `one_of` if any of its items does.

    It meets `between` and `matches` if all of them do. With `warn`, breaking a rule is no error.
    """

    set: bool | None = None
    one_of: tuple[bool | int | str, ...] = ()
    at_least: int | None = None
    between: tuple[int, int] | None = None
    matches: FixText | None = None
    max_items: Count | None = None
    each_symbol: bool = False
    warn: bool = False
    why: FixText | None = None

    def __post_init__(self) -> None:
        if self.between and self.between[0] > self.between[1]:
            raise ValueError("between is [least, most]; put the lesser first")
        try:
            re.compile(self.matches or "")
        except re.error as error:
            raise ValueError(f"matches is no regular expression: {error}") from None

    def allows(self, value: object) -> bool:
        if self.set is not None and bool(value) != self.set:
            return False
        items = value if isinstance(value, list | tuple) else [] if value is None else [value]
        texts = {format_size(item) if isinstance(item, Size) else str(item) for item in items}
        if self.max_items is not None and len(texts) > self.max_items:
            return False
        if not all(map(self._fits, texts)):
            return False
        if not self.one_of and self.at_least is None:
            return True
        if isinstance(value, list | tuple):
            return any(map(self.allows, value))
        number = Decimal(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value
        large_enough = (
            self.at_least is not None
            and isinstance(number, int | Decimal)
            and number >= self.at_least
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
        parts = [" or ".join(values)] if values else []
        if self.between:
            parts.append(f"from {self.between[0]} to {self.between[1]}")
        if self.matches:
            parts.append(f"of the form {self.matches}")
        if self.max_items is not None:
            parts.append(f"a list of no more than {self.max_items}")
        return " and ".join(parts) or ("left out" if self.set is False else "set")

    def for_text(self) -> "Rule":
        """Return this rule for a FIX field, in which 2 and "2" are the same value."""
        return msgspec.structs.replace(self, one_of=tuple(map(str, self.one_of)))

    def _fits(self, text: str) -> bool:
        if self.matches and not re.fullmatch(self.matches, text):
            return False
        if self.between is None:
            return True
        return bool(_NUMBER.fullmatch(text)) and self.between[0] <= Decimal(text) <= self.between[1]
