"""Show a pair's live book from a running daemon.

On a terminal it is a ladder; otherwise it is one line for each change, with the best prices.
A star marks a synthetic row. It exits 2 if the request is refused, and 1 if no daemon answers.
$FXAGG_TCP can list several nodes, joined by commas.
"""

import argparse
import asyncio
import contextlib
import sys
from functools import partial

import msgspec
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from aggregator.client import Book, Client, Subscription
from aggregator.terminal.errors import CommandError
from aggregator.terminal.ladder import book_message, heading, ladder, top_line
from aggregator.terminal.price_options import add_source_arguments, show_warning, source_options
from aggregator.terminal.remote import add_remote_arguments, run_with_client
from book.instrument import BOOK_KINDS, Instrument
from feeds.fix.errors import printable

FRAME_S = 0.05
DEFAULT_DEPTH = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pair", metavar="PAIR", help="such as EUR/USD, or EUR/USD@1M for a forward")
    parser.add_argument("--book", choices=BOOK_KINDS, default="sweepable")
    parser.add_argument("--view", choices=("aggregated", "by_lp", "entries"))
    parser.add_argument(
        "--depth", type=int, metavar="N", help=f"0 is everything (default: {DEFAULT_DEPTH})"
    )
    parser.add_argument("--size", metavar="AMOUNT", help="just enough of the book for this, as 5m")
    add_source_arguments(parser)
    parser.add_argument("--interval-ms", type=int, default=0, metavar="N")
    parser.add_argument("--json", action="store_true", help="print one book message a line")
    parser.add_argument("--count", type=int, metavar="N", help="stop after this many books")
    parser.add_argument("--seconds", type=float, metavar="N", help="stop after this long")
    add_remote_arguments(parser, "tcp")


def run(arguments: argparse.Namespace) -> int:
    for flag in ("count", "seconds"):
        if (value := getattr(arguments, flag)) is not None and not 0 < value < 1e9:
            raise CommandError(f"--{flag} must be a number above zero")
    try:
        instrument = Instrument.parse(arguments.pair)
    except ValueError as error:
        raise CommandError(str(error)) from None
    run_with_client(arguments, partial(_watch, arguments, instrument))
    return 0


async def _watch(arguments: argparse.Namespace, instrument: Instrument, client: Client) -> None:
    default_depth = 0 if arguments.size else DEFAULT_DEPTH
    books = await client.subscribe(
        instrument.symbol,
        book=arguments.book,
        view=arguments.view,
        depth=default_depth if arguments.depth is None else arguments.depth,
        size=arguments.size,
        interval_ms=arguments.interval_ms,
        **source_options(arguments, instrument),
    )
    show_warning(books.warning)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(arguments.seconds):
            await show_books(books, as_json=arguments.json, count=arguments.count)


async def show_books(
    books: Subscription[Book], *, as_json: bool = False, count: int | None = None
) -> None:
    """Draw or print each book, until the subscription closes or `count` have been shown."""
    drawing = sys.stdout.isatty() and not as_json
    with (
        Live(console=Console(), auto_refresh=False) if drawing else contextlib.nullcontext() as live
    ):
        shown = 0
        async for book in books:
            message = book_message(book)
            reason = printable(book.reason.encode())
            if live:
                live.update(Group(ladder(message), Text(reason, style="red")), refresh=True)
            elif as_json:
                print(msgspec.json.encode(message).decode(), flush=True)
            elif book.connected:
                print(
                    f"{top_line(message)}  ({reason})" if reason else top_line(message), flush=True
                )
            else:
                print(f"{heading(message)}: {reason}", flush=True)
            if (shown := shown + 1) == count:
                return
            if live:
                await asyncio.sleep(FRAME_S)
