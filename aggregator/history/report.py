"""What `fxagg replay` prints when it has played: books, scorecards and remarks."""

import io
import sys
from collections.abc import Iterator, Mapping

import msgspec
from rich.console import Console
from rich.text import Text

from aggregator.history.journals import LACKS_MOMENTS, faults, shortcomings
from aggregator.history.last_books import LastBook, book_line, is_empty
from aggregator.history.symbols import SymbolFilter
from aggregator.terminal.ladder import BookMessage, heading, ladder
from aggregator.terminal.status_tables import scorecard_table
from book.holds import reasons
from book.instrument import BookKey
from book.market import Market
from book.scorecard import Score
from feeds.journal.player import JournalPlayer
from feeds.runtime.playback import Player, iso_time

MAX_HOLDS_NAMED = 10
MAX_LAST_NAMED = 10
_UNCUT_WIDTH = 1000


def print_books(
    market: Market,
    *,
    as_json: bool,
    last: Mapping[BookKey, LastBook] | None = None,
    symbols: SymbolFilter | None = None,
) -> None:
    """Print the books, with those in `last` in place of their own."""
    console = _console()
    for line in _book_messages(market, last or {}, symbols or SymbolFilter()):
        if as_json:
            sys.stdout.buffer.write(line)
        else:
            _draw(console, msgspec.json.decode(line))


def book_text(book: BookMessage) -> str:
    drawn = io.StringIO()
    _draw(Console(file=drawn, width=_UNCUT_WIDTH, color_system=None), book)
    return "\n".join(line.rstrip() for line in drawn.getvalue().splitlines()).rstrip()


def _draw(console: Console, book: BookMessage) -> None:
    console.print(Text(heading(book)), soft_wrap=True)
    if book["bids"] or book["offers"]:
        table = ladder(book)
        table.title = None
        console.print(table)


def print_scores(scores: list[Score], *, as_json: bool) -> None:
    if as_json:
        for score in scores:
            message = {"type": "scorecard"} | msgspec.structs.asdict(score)
            sys.stdout.buffer.write(msgspec.json.encode(message) + b"\n")
        return
    _console().print(scorecard_table(scores))


def remarks(player: Player) -> Iterator[str]:
    yield f"{player.messages:,} message{'s' * (player.messages != 1)}"
    if not player.market.books:
        yield "no books: no price message made one"
    if isinstance(player, JournalPlayer):
        yield from shortcomings(player, LACKS_MOMENTS)
    else:
        yield from faults(player)
    held = list(_holds(player.market))
    yield from held[:MAX_HOLDS_NAMED]
    if held:
        more = len(held) - MAX_HOLDS_NAMED
        yield f"{f'and {more:,} more; ' * (more > 0)}--no-guards shows held prices"


def remarks_on_endings(player: Player, last: Mapping[BookKey, LastBook] | None) -> Iterator[str]:
    """Say how old the books are that --last brought back, or without it that it could."""
    if last is None:
        if player.endings and any(map(is_empty, player.market.books.values())):
            yield "--last prints each book as it stood before its session ended"
        return
    for key, book in list(last.items())[:MAX_LAST_NAMED]:
        yield f"{key} is as it stood at {iso_time(book.wall_ns)}, before its session ended"
    if len(last) > MAX_LAST_NAMED:
        yield f"and {len(last) - MAX_LAST_NAMED:,} more are as they last stood"


def _holds(market: Market) -> Iterator[str]:
    for key, book in sorted(market.books.items()):
        for standing in book.standings():
            _, held, holds = book.count_entries(standing.lp.name)
            if held:
                yield f"held: {held} of {standing.lp.name}'s in {key} ({', '.join(reasons(holds))})"


def _book_messages(
    market: Market, last: Mapping[BookKey, LastBook], symbols: SymbolFilter
) -> Iterator[bytes]:
    for number, key in enumerate(sorted(filter(symbols.passes, market.books)), 1):
        if key in last:
            message = msgspec.json.decode(last[key].line) | {"channel": number}
            yield msgspec.json.encode(message) + b"\n"
        else:
            yield book_line(number, market.books[key])


def _console() -> Console:
    """A price that is cut to fit a window would be another price."""
    return Console(width=_UNCUT_WIDTH, highlight=False)
