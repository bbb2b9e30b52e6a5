"""Reads the times and feed settings that `fxagg replay` is given."""

import re
import tomllib
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from aggregator.config.config import Config
from book.records import NEVER, SECOND
from feeds.runtime.reading import SettingError
from feeds.settings.feed import PART_OF_KEY, FeedSettings, plain_feed, read_feed
from feeds.settings.presets import overlay
from feeds.settings.symbol_map import check_symbol_map

NAMELESS = "unknown"

_TIME = re.compile(
    r"(\d{4}-?\d\d-?\d\d)[T -](\d\d:\d\d(?::\d\d)?)(?:(?<=:\d\d:\d\d)[.,](\d+))?"
    r" ?(?:Z|UTC|([+-]\d\d(?::?\d\d)?))?",
    re.ASCII | re.IGNORECASE,
)


def read_time(text: str) -> int:
    """Read an ISO 8601 time or a FIX timestamp, to the nanosecond. With no offset it is UTC."""
    try:
        if not (match := _TIME.fullmatch(text.strip())):
            raise ValueError
        moment = datetime.fromisoformat(f"{match[1]}T{match[2]}{match[4] or 'Z'}").astimezone(UTC)
        wall_ns = int(moment.timestamp()) * SECOND + int((match[3] or "")[:9].ljust(9, "0"))
        if not 0 < wall_ns < NEVER:
            raise ValueError
    except (ValueError, OverflowError):
        fix = "write it like 2026-12-24T14:30:05.250Z or 20261224-14:30:05.250"
        raise ValueError(f'"{text}" is not a date and time; {fix}') from None
    return wall_ns


def read_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """Read `KEY=VALUE`s. A value is TOML, or else text; a dotted key reaches into a table."""
    table: dict[str, Any] = {}
    for assignment in assignments:
        path, equals, text = (part.strip() for part in assignment.partition("="))
        if not (path and equals):
            raise SettingError(assignment, "write it as KEY=VALUE, such as default_size=1m")
        keys = [key.strip('"') for key in re.findall(r'"[^"]*"|[^.]+', path)] or [path]
        value = _value(keys[-1] if keys[0] == "pair" and len(keys) == 3 else keys[0], text)
        for key in reversed(keys):
            value = {key: value}
        table = overlay(table, value)
    return table


def _value(key: str, text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}", parse_float=Decimal)["value"]
    except (ValueError, RecursionError):
        value = text
    # A shell takes quotes away, and nobody wants to type brackets for a list of one.
    usual = FeedSettings(name=NAMELESS).value(key) if key in PART_OF_KEY else None
    if isinstance(usual, tuple) and not isinstance(value, list):
        return [item.strip(" \"'") for item in text.strip("[]").split(",")]
    return text if isinstance(usual, str) and not isinstance(value, str) else value


class FeedChoice:
    """Gives each sender in a log its settings: a config's feed or a preset, under `--set`."""

    def __init__(
        self,
        config: Config,
        venue: str | None,
        overrides: dict[str, Any],
        on_unmatched: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.on_unmatched = on_unmatched
        self._config = config
        self._overrides = overrides
        table = {"name": NAMELESS, "venue": venue or "generic"} | overrides
        self.usual = read_feed(table, config.presets)
        check_symbol_map(self.usual.requests)

    def __call__(self, sender: str, target: str) -> FeedSettings:
        theirs = [f for f in self._config.feeds if _same(f.session.target_comp_id, sender)]
        theirs = [f for f in theirs if _same(f.session.sender_comp_id, target)] or theirs
        if theirs:
            return self._overridden(theirs[0])
        if self._config.feeds:
            self.on_unmatched(sender)
        # A colon parts a feed's name from its originator's.
        name = self._overrides.get("name") or sender.replace(":", "_") or NAMELESS
        return replace(self.usual, name=name)

    def _overridden(self, feed: FeedSettings) -> FeedSettings:
        if not self._overrides:
            return feed
        return read_feed(overlay(plain_feed(feed), self._overrides), self._config.presets)


def _same(comp_id: str | None, logged: str) -> bool:
    return (comp_id or "").lower() == logged.lower()
