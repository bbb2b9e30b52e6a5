"""Turns TOML tables into settings, with errors that name the key and the fix."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import inspect

from book.amounts import parse_amount
from book.fixed import format_size

T = TypeVar("T")

_PATTERNS = {
    r"^[^\x00-\x1f]+\Z": "text that is not empty and has no control characters",
    r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z": "up to 64 letters, digits, dots, dashes or underscores",
}
_TEXT, _NAME = _PATTERNS
FixText = Annotated[str, msgspec.Meta(pattern=_TEXT)]
Name = Annotated[str, msgspec.Meta(pattern=_NAME)]
Tag = Annotated[int, msgspec.Meta(ge=1, le=999_999_999)]
ExtraFields = dict[Tag, FixText | int]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**31 - 1)]
Positive = Annotated[int, msgspec.Meta(ge=1, le=2**31 - 1)]

_TYPE_NAMES = {
    "`int`": "a whole number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list in [brackets]",
    "`object`": "a table",
    "`decimal`": "a number",
    "`decimal.Decimal`": "a number with decimals",
}
_type_info: Callable[[Any], inspect.Type] = cache(inspect.type_info)


class SettingError(ValueError):
    """A setting that cannot be used. `key` is its path, such as `feed "ebs".symbols`."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.key = key
        self.problem = problem


class Size(int):
    """A scaled size, written in settings as `1000000`, `0.5` or `"1m"`."""


def key_path(parent: str, key: object) -> str:
    return f"{parent}.{key}" if parent else str(key)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Say what was probably meant, or else what may be written."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower().replace("-", "_"), known, n=1, cutoff=0.6)
    close = close or [name for name in known if name.replace("_", "") == word.lower()]
    if close:
        return f'did you mean "{close[0]}"?'
    return f"use one of {', '.join(known)}" if len(known) <= 20 else "remove it"


def read_settings(table: object, kind: type[T], path: str = "") -> T:
    """Convert a table, at any depth refusing keys that the settings do not have."""
    _check_names(table, _type_info(kind), path)
    try:
        return msgspec.convert(table, kind, dec_hook=_read_custom, str_keys=True)
    except msgspec.ValidationError as error:
        raise _reworded(str(error), path) from None


def plain_settings(settings: object) -> Any:
    """Return settings as the plain values that `read_settings` takes."""
    return msgspec.to_builtins(settings, enc_hook=format_size, str_keys=True)


def _read_custom(kind: type, value: object) -> object:
    if kind is not Size:
        raise NotImplementedError
    if isinstance(value, bool) or not isinstance(value, int | str | Decimal):
        raise ValueError('expected a size, such as 1000000 or "1m"')
    return Size(parse_amount(str(value)))


def _check_names(value: object, info: inspect.Type, path: str) -> None:
    if isinstance(info, inspect.UnionType):
        for member in info.types:
            _check_names(value, member, path)
    elif isinstance(info, inspect.LiteralType):
        if isinstance(value, str) and value not in info.values:
            fix = suggestion(value, map(str, info.values))
            raise SettingError(path, f'"{value}" is not a choice; {fix}')
    elif isinstance(info, inspect.StructType) and isinstance(value, Mapping):
        fields = {field.encode_name: field for field in info.fields}
        for key, item in value.items():
            if key not in fields:
                raise SettingError(key_path(path, key), f"unknown key; {suggestion(key, fields)}")
            _check_names(item, fields[key].type, key_path(path, key))
        for key, field in fields.items():
            if field.required and key not in value:
                raise SettingError(key_path(path, key), "missing; add it")
    elif isinstance(info, inspect.DictType) and isinstance(value, Mapping):
        for key, item in value.items():
            _check_names(item, info.value_type, key_path(path, f'"{key}"'))
    elif isinstance(info, inspect.CollectionType) and isinstance(value, list):
        for index, item in enumerate(value):
            _check_names(item, info.item_type, f"{path}[{index}]")


def _reworded(message: str, path: str) -> SettingError:
    problem, _, place = message.partition(" - at ")
    place = place.removeprefix("`key` in ").strip("`").removeprefix("$").replace("[...]", "")
    if "matching regex" in problem:
        wording = next((text for p, text in _PATTERNS.items() if repr(p) in problem), None)
        problem = f"expected {wording}" if wording else problem
    problem = re.sub(r"`([\w.]+)( \| [\w |]+)`", _spell_union, problem)
    for name, wording in _TYPE_NAMES.items():
        problem = problem.replace(name, wording)
    return SettingError((path + place).lstrip("."), problem.replace("Expected", "expected"))


def _spell_union(match: re.Match[str]) -> str:
    names = [name for name in match[0].strip("`").split(" | ") if name != "null"]
    return " or ".join(f"`{name}`" for name in names)
