"""Write a journal's quotes, books or events to a Parquet file.

The file appears only when it is whole, and replaces only an earlier export. With --from, `quotes`
starts with a `new` row for each entry that stood then, and `events` has no row for what was already
so. With --feed, `books` are made from those feeds alone. With --interval, rows fall on multiples of
it by the clock, and a book that goes empty has one row until it has prices again.
"""

import argparse
import re
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path

from aggregator.history import journals
from aggregator.history.observers import progress_bar
from aggregator.history.options import (
    add_filters,
    add_journals,
    argument_type,
    check_names,
    listed,
    print_remarks,
    read_filters,
)
from aggregator.terminal.errors import CommandError
from book.records import MILLISECOND, SECOND
from feeds.runtime.playback import PlaybackError
from feeds.runtime.reading import suggestion

DEFAULT_DEPTH = 5
MAX_DEPTH = 100
EVENT_TYPES = ("daemon", "session", "subscription", "hold", "switch", "standby")

_UNITS_NS = {
    "ms": MILLISECOND,
    "s": SECOND,
    "m": 60 * SECOND,
    "min": 60 * SECOND,
    "h": 3600 * SECOND,
}
_OWN_TABLE = {"depth": "books", "interval": "books", "type": "events"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_journals(parser)
    add("--table", required=True, type=str.lower, choices=("quotes", "books", "events"))
    add("--to", required=True, type=Path, metavar="FILE", help="the Parquet file to write")
    add("--no-guards", action="store_true", help="let no guard hold a price")
    add("--strict", action="store_true", help="exit 2 at a hole or a damaged file")
    add_filters(parser)
    feeds = listed(str.strip)
    add("--feed", action="extend", type=feeds, default=[], metavar="NAME", help="may be a list")
    types = f"for events: any of {', '.join(EVENT_TYPES)}"
    add("--type", action="extend", type=listed(_event_type), default=[], help=types)
    depth = f"for books: levels on each side; {DEFAULT_DEPTH} by default"
    add("--depth", type=argument_type(_depth), metavar="N", help=depth)
    interval = "for books: a row this often, such as 100ms or 1s, and not at each change"
    add("--interval", type=argument_type(_interval), metavar="TIME", help=interval)


def run(arguments: argparse.Namespace) -> int:
    for option, table in _OWN_TABLE.items():
        if getattr(arguments, option) and arguments.table != table:
            raise CommandError(f"--{option} is for --table {table}")
    if arguments.to.suffix.lower() in (".csv", ".json", ".xlsx") or arguments.to.name in ("-", ""):
        raise CommandError(
            f"an export is a Parquet file; name one such as {arguments.table}.parquet"
        )
    if not find_spec("pyarrow"):
        raise CommandError("export needs pyarrow; install it with: pip install 'fxagg[history]'")
    try:
        print_remarks(_export(arguments))
    except PlaybackError as error:
        raise CommandError(str(error)) from None
    return 0


def _export(arguments: argparse.Namespace) -> list[str]:
    from aggregator.history.export.books import Books
    from aggregator.history.export.events import Events
    from aggregator.history.export.quotes import Quotes
    from aggregator.history.export.table import Selection, Table, parquet_file

    feeds, guarded = frozenset(arguments.feed), not arguments.no_guards
    selection = Selection(*read_filters(arguments), feeds, guarded, arguments.strict)
    sources, rows = journals.journals(arguments.journals), 0
    table: Table
    if arguments.table == "quotes":
        table = Quotes(sources, selection)
    elif arguments.table == "books":
        table = Books(sources, selection, arguments.depth or DEFAULT_DEPTH, arguments.interval or 0)
    else:
        table = Events(sources, selection, arguments.type)
    with (
        parquet_file(arguments.to, table.schema) as write,
        progress_bar(table.player.sources) as show,
    ):
        for columns in table.batches(show):
            if len(columns[0]):
                write(columns)
                rows += len(columns[0])
        check_names("feed", feeds, table.feeds)
        known = {str(key.instrument) for key in table.keys}
        check_names("pair", selection.symbols.unmatched(table.keys), known)
    written = f"{rows:,} row{'s' * (rows != 1)} in {arguments.to}"
    return [written, *journals.shortcomings(table.player, table.lacks)]


def _event_type(text: str) -> str:
    name = text.strip().lower()
    for each in EVENT_TYPES:
        if name in (each, f"{each}s", f"{each}es"):
            return each
    raise ValueError(f'"{text}" is no type of event; {suggestion(name, EVENT_TYPES)}')


def _depth(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= MAX_DEPTH):
        raise ValueError(f'"{text}" is not a depth from 1 to {MAX_DEPTH}')
    return int(text)


def _interval(text: str) -> int:
    found = re.fullmatch(r"(\d{1,6}(?:\.\d{1,6})?) ?([a-z]+)", text.strip().lower(), re.ASCII)
    interval_ns = int(Decimal(found[1]) * _UNITS_NS.get(found[2], 0)) if found else 0
    if interval_ns < MILLISECOND:
        raise ValueError(f'"{text}" is not an interval of 1ms or more; write one like 100ms or 5s')
    return interval_ns
