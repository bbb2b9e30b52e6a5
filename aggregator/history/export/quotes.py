"""The `quotes` table: a row for each change of an entry."""

from collections.abc import Sequence

import pyarrow as pa

from aggregator.history.entry_changes import ACTIONS, NUMBERS, SUPERSEDED, EntryChanges
from aggregator.history.export import table
from aggregator.history.export.table import PRICE, SIZE, TIME, Columns, Selection, Table
from aggregator.history.journals import LACKS_MOMENTS
from book.guards.limits import GuardPolicy
from book.holds import reasons
from book.market import Market
from book.merged import MergedBook
from book.records import Instant
from book.stream import Stream
from feeds.runtime.playback import Input

BATCH_ROWS = 65_536


class _ReviewedMarket(Market):
    def __init__(self, policy: GuardPolicy) -> None:
        super().__init__(policy)
        self.reviewed: set[MergedBook] = set()

    def _review(self, book: MergedBook, now: Instant) -> None:
        self.reviewed.add(book)
        super()._review(book, now)


class Quotes(Table):
    lacks = f"the times of entries that are older than the first file read, and {LACKS_MOMENTS}"
    schema = pa.schema(
        [
            ("time", TIME),
            ("step", pa.int64()),
            ("recv_time", TIME),
            ("lp_time", TIME),
            *table.BOOK_FIELDS,
            *((name, pa.string()) for name in ("feed", "lp", "side")),
            ("price", PRICE),
            ("size", SIZE),
            ("min_size", SIZE),
            ("value_date", pa.date32()),
            ("expire_time", TIME),
            ("entry", pa.int64()),
            *((name, pa.string()) for name in ("entry_id", "quote_id", "action", "holds")),
        ]
    )

    def __init__(self, sources: Sequence[Input], selection: Selection) -> None:
        market = _ReviewedMarket(GuardPolicy(enabled=selection.guarded))
        self._reviewed = market.reviewed
        self._changes = EntryChanges()
        super().__init__(sources, selection, market, self._changes.watch)
        self._before_start: dict[Stream, None] = {}
        self.player.placement.listeners.append(self._on_stream)

    def start(self, wall_ns: int) -> None:
        for stream in self._before_start:
            self._changes.follow(stream)
        self._before_start.clear()
        self.published([book for book in self.market.books.values() if not book.queued], wall_ns)

    def published(self, books: list[MergedBook], wall_ns: int) -> None:
        self._changes.published(books, self._reviewed, wall_ns)

    def is_full_before(self, wall_ns: int) -> bool:
        return len(self._changes) >= BATCH_ROWS

    def take(self) -> Columns:
        flat, texts, books = self._changes.take()
        numbers = {name: table.integers(flat[n :: len(NUMBERS)]) for n, name in enumerate(NUMBERS)}
        lps, *ids = (pa.array(texts[n::3], pa.string()) for n in range(3))
        return [
            table.times(numbers["time"]),
            numbers["step"],
            table.times(numbers["recv_time"]),
            table.times(numbers["lp_time"]),
            *table.book_columns(table.integers(books), self._changes.keys),
            table.mapped(lps, lambda lp: lp.partition(":")[0]),
            lps,
            pa.array(["bid", "offer"]).take(numbers["side"]),
            table.decimals(numbers["price"], PRICE),
            table.decimals(numbers["size"], SIZE),
            table.decimals(numbers["min_size"], SIZE),
            table.dates(numbers["value_date"]),
            table.times(numbers["expire_time"]),
            numbers["entry"],
            *ids,
            pa.array(ACTIONS).take(numbers["action"]),
            table.mapped(numbers["holds"], _spell_holds),
        ]

    def _on_stream(self, stream: Stream, is_shown: bool) -> None:
        selection = self.selection
        if not (selection.has_feed(stream.feed) and selection.symbols.passes(stream.book.key)):
            return
        if self.started:
            (self._changes.follow if is_shown else self._changes.unfollow)(stream)
        elif is_shown:
            self._before_start[stream] = None
        else:
            self._before_start.pop(stream, None)


def _spell_holds(holds: int) -> str:
    return "superseded" if holds == SUPERSEDED else ",".join(reasons(holds))
