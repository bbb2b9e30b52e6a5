"""Reads the times, filters and feed settings that the commands for recordings are given."""

import argparse
import re
import sys
import tomllib
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, TypeVar

from msgspec.structs import replace

from aggregator.config.config import Config
from aggregator.history.journals import VERY_END
from aggregator.history.symbols import SymbolFilter
from aggregator.terminal.errors import CommandError
from book.instrument import Instrument
from book.records import NEVER, SECOND
from feeds.fix.errors import printable
from feeds.runtime.reading import SettingError, suggestion
from feeds.settings.feed import PART_OF_KEY, FeedSettings, plain_feed, read_feed
from feeds.settings.presets import overlay
from feeds.settings.symbol_map import check_symbol_map

T = TypeVar("T")

NAMELESS = "unknown"
MAX_REMARK = 2000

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


def argument_type(read: Callable[[str], T]) -> Callable[[str], T]:
    """Have argparse show a ValueError's own words."""

    def checked(text: str) -> T:
        try:
            return read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def listed(read: Callable[[str], T]) -> Callable[[str], list[T]]:
    return argument_type(lambda text: [read(each) for each in text.strip(", ").split(",")])


def add_journals(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("journals", nargs="+", metavar="DIR", help="a journal's folder, or files")


def add_symbols(parser: argparse.ArgumentParser) -> None:
    pairs, about = listed(_instrument_name), "such as EUR/USD or EUR/USD@1M; may be a list"
    add = parser.add_argument
    add("--symbol", action="extend", type=pairs, default=[], metavar="PAIR", help=about)


def add_filters(parser: argparse.ArgumentParser) -> None:
    add, time = parser.add_argument, argument_type(read_time)
    add("--from", dest="start", type=time, default=0, metavar="TIME", help="begin at this time")
    add("--at", type=time, default=VERY_END, metavar="TIME", help="stop at this time")
    add_symbols(parser)


def read_filters(arguments: argparse.Namespace) -> tuple[int, int, SymbolFilter]:
    if arguments.start > arguments.at:
        raise CommandError("--from is later than --at")
    return arguments.start, arguments.at, SymbolFilter(arguments.symbol)


def check_names(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    """A misspelt filter would otherwise give an empty result that looks like an answer."""
    for name in sorted(set(names).difference(known)):
        hint = f"; {suggestion(name, known)}" if known else ""
        raise CommandError(safe_line(f'the recording has no {kind} "{name}" in that time{hint}'))


def print_remarks(remarks: Iterable[str]) -> None:
    sys.stdout.flush()
    for remark in remarks:
        print(f"fxagg: {safe_line(remark)}", file=sys.stderr)


def safe_line(text: str) -> str:
    return printable(text.encode(errors="backslashreplace"), MAX_REMARK)


def read_instrument(text: str) -> Instrument:
    instrument = Instrument.parse(text)
    if not (instrument.symbol and text.isprintable()):
        raise ValueError(f"{text!a} is not the name of a pair")
    return instrument


def _instrument_name(text: str) -> str:
    read_instrument(text)
    return text.strip()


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
