"""Follows a recording as it plays, for the CSV, the scorecards and the progress bar."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from aggregator.history.top_of_book import TopOfBook
from book.merged import MergedBook
from book.records import MILLISECOND, SECOND, Instant
from book.scorecard import Scorecards
from feeds.runtime.playback import Input, Player, iso_time

# A sample visits every book, so the more there are, the rarer it is.
SAMPLE_NS_A_BOOK = 5 * MILLISECOND
REDRAW_S = 0.1


class ReplayObservers:
    """They see nothing before `from_ns`. Call `before` with each time that the player yields."""

    def __init__(
        self,
        player: Player,
        from_ns: int,
        top: TopOfBook | None,
        *,
        score: bool = False,
    ) -> None:
        self.cards = (
            Scorecards(player.market, lag_ns=player.lag_ns, is_closed=player.is_closed)
            if score
            else None
        )
        self._player = player
        self._from_ns = self._sample_due_ns = from_ns
        self._top = top
        self._started = not from_ns

    def before(self, wall_ns: int) -> None:
        if not self._started and wall_ns >= self._from_ns:
            self._started = True
            if self._top:
                self._top.note(self._player.market.books.values(), self._from_ns)
            if self.cards and self._player.wall_ns:
                self.cards.sample(self._from_ns)
        if self.cards and wall_ns >= max(self._sample_due_ns, 1):
            self.cards.sample(wall_ns)
            books = len(self._player.market.books)
            self._sample_due_ns = wall_ns + min(books * SAMPLE_NS_A_BOOK, SECOND)

    def published(self, books: list[MergedBook], now: Instant) -> None:
        if self._top and self._started:
            self._top.note(books, self._player.wall_ns)

    def finish(self) -> None:
        if self.cards and self._started:
            self.cards.sample(self._player.wall_ns)


@contextmanager
def progress_bar(sources: Sequence[Input]) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the recording's time. Only a terminal shows anything."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn())
    progress = Progress(
        *columns,
        TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    total = sum(source.size for source in sources)
    task = progress.add_task("", total=total if all(source.size for source in sources) else None)
    redraw_at = 0.0

    def show(wall_ns: int) -> None:
        nonlocal redraw_at
        if time.monotonic() >= redraw_at:
            redraw_at = time.monotonic() + REDRAW_S
            done = sum(source.position for source in sources)
            progress.update(task, completed=done, description=iso_time(wall_ns)[:19], refresh=True)

    with progress:
        yield show
