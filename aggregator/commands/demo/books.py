"""The demo's own subscriber, which uses the client library as any other would."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Literal

from aggregator.client import Book, Client, Refused, Subscription
from aggregator.terminal.ladder import BookMessage, book_message
from book.instrument import BookKind, settles_next_day

VIA = "USD"
INTERVAL_MS = 100
# The daemon shares the demo's loop, so a silence only means that the loop is busy.
TIMEOUT_S = 60


@dataclass(frozen=True)
class DemoView:
    label: str
    book: BookKind
    view: Literal["aggregated", "by_lp"]
    depth: int = 0


VIEWS = (
    DemoView("by LP", "sweepable", "by_lp"),
    DemoView("aggregated", "sweepable", "aggregated"),
    DemoView("best tickets", "single_ticket", "by_lp", depth=1),
)


def crosses_for(symbols: list[str]) -> list[str]:
    """Return one cross that the pairs can make and do not have, if there is one."""
    pairs = [symbol.split("/") for symbol in symbols if not settles_next_day(symbol)]
    bases = [pair[0] for pair in pairs if pair[1:] == [VIA]]
    terms = [pair[1] for pair in pairs if pair[:-1] == [VIA]]
    new = (f"{b}/{t}" for b, t in product(bases, terms) if b != t and {b, t} not in map(set, pairs))
    return list(islice(new, 1))


class LatestBooks:
    def __init__(self, symbols: list[str]) -> None:
        self.symbols = symbols
        self._books: dict[tuple[str, DemoView], Subscription[Book]] = {}

    def get(self, symbol: str, view: DemoView) -> BookMessage | None:
        books = self._books.get((symbol, view))
        return book_message(books.latest) if books and books.latest.connected else None

    async def follow(self, address: str) -> None:
        """Keep each view of each pair up to date, until cancelled or the daemon hangs up."""
        async with Client(address, token="", timeout=TIMEOUT_S) as client:
            for symbol, view in product(self.symbols, VIEWS):
                with suppress(Refused):  # as for more pairs than one client may have
                    self._books[symbol, view] = await client.subscribe(
                        symbol,
                        book=view.book,
                        view=view.view,
                        depth=view.depth,
                        interval_ms=INTERVAL_MS,
                    )
            for books in list(self._books.values())[:1]:
                async for book in books:
                    if not book.connected:
                        return
