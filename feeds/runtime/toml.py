"""Writes settings as TOML, with one key on each line."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any


def toml_text(document: Mapping[str, Any]) -> str:
    """Write tables and lists of tables under headings. See `inline` for what goes in them."""
    import tomlkit  # late, as few commands write TOML

    return tomlkit.dumps(document)


def inline(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table whose values each stay on the line of their key."""
    return {str(key): _value(value) for key, value in table.items()}


def _value(value: object) -> object:
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update(inline(value))
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_value, value))
        return array
    return (
        tomlkit.value(str(value).lower().replace("infinity", "inf"))
        if isinstance(value, Decimal)
        else value
    )
