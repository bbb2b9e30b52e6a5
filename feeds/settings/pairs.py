"""A feed's `pair` table, in which what to ask for stands beside the guards' thresholds.

Instruments share a request only if their books and sizes are the same. A preset's rules are checked
for each PairGroup apart, but its other `when` settings go for the whole feed. A reload can change a
pair's keys without a new logon, unlike the feed's own `default_size`.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from book.guards.limits import Thresholds
from book.instrument import BookKind, Instrument
from feeds.runtime.reading import SettingError, Size, key_path, read_settings, suggestion


class PairSettings(msgspec.Struct, frozen=True, kw_only=True):
    """None leaves the choice to the pair's table for all tenors, and then to the feed."""

    books: tuple[BookKind, ...] | None = None
    sizes: tuple[Size, ...] | None = None
    default_size: Size | None = None

    def __post_init__(self) -> None:
        if self.books == ():
            raise ValueError("books is empty; name at least one, or take the pair out of symbols")


PAIR_KEYS = PairSettings.__struct_fields__


class Wants(msgspec.Struct, frozen=True):
    """What holds for one instrument. With no `default_size` of its own, it has the feed's.

    `tables` has the name of the `pair` table that each key came from, if it came from one.
    """

    books: tuple[BookKind, ...]
    sizes: tuple[Size, ...]
    default_size: Size | None = None
    tables: dict[str, str] = {}

    def setting(self, key: str) -> str:
        """Return a key as a message should name it, such as `pair."XAU/USD".sizes`."""
        return f'pair."{self.tables[key]}".{key}' if key in self.tables else key


class PairGroup(msgspec.Struct, frozen=True):
    """The instruments whose narrowest `pair` table is `name`, or that have none if it is empty."""

    name: str
    wants: Wants
    instruments: list[Instrument]


def split_pairs(table: object, path: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the requests' share of a `pair` table, by each pair's one spelling, and the rest."""
    known = [*PAIR_KEYS, *Thresholds.__struct_fields__]
    wants: dict[str, Any] = {}
    guards: dict[str, Any] = {}
    seen = set()
    for name, keys in read_settings(table, dict[str, Any], path).items():
        place = key_path(path, f'"{name}"')
        if not isinstance(keys, Mapping):
            raise SettingError(place, 'expected a table, under a name like [feed.pair."XAU/USD"]')
        try:
            instrument = Instrument.parse(name)
        except ValueError as error:
            raise SettingError(place, str(error)) from None
        if instrument in seen:
            raise SettingError(path, f"has {instrument} twice, spelled two ways; keep one")
        seen.add(instrument)
        for key in keys:
            if key not in known:
                raise SettingError(key_path(place, key), f"unknown key; {suggestion(key, known)}")
        if own := {key: value for key, value in keys.items() if key in PAIR_KEYS}:
            read_settings(own, PairSettings, place)  # here, where an error can name the pair
            wants[str(instrument)] = own
        if len(own) < len(keys) or not own:
            guards[name] = {key: value for key, value in keys.items() if key not in own}
    return wants, guards


def respelled(pairs: Mapping[str, Any], like: Mapping[str, Any]) -> dict[str, Any]:
    """Spell a table's pairs as another table does, so that one can be laid over the other."""
    spellings = {_one_spelling(name): name for name in like}
    renamed = {spellings.get(_one_spelling(name), name): keys for name, keys in pairs.items()}
    # A table that has one pair twice stays as it is, and is refused when it is read.
    return renamed if len(renamed) == len(pairs) else dict(pairs)


def _one_spelling(name: str) -> str:
    try:
        return str(Instrument.parse(name))
    except ValueError:
        return name
