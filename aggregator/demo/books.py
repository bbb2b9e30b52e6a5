"""The demo's own subscriber, which reads the daemon's TCP endpoint as any other would."""

import asyncio
from dataclasses import dataclass
from itertools import product

import msgspec

from aggregator.ladder import BookMessage
from book.instrument import BookKind
from feeds.settings.link import host_and_port

INTERVAL_MS = 100


@dataclass(frozen=True)
class DemoView:
    label: str
    book: BookKind
    view: str
    depth: int = 0


VIEWS = (
    DemoView("by LP", "sweepable", "by_lp"),
    DemoView("aggregated", "sweepable", "aggregated"),
    DemoView("best tickets", "single_ticket", "by_lp", depth=1),
)


class LatestBooks:
    def __init__(self, symbols: list[str]) -> None:
        self.symbols = symbols
        self._books: dict[tuple[str, str, str], BookMessage] = {}

    def get(self, symbol: str, view: DemoView) -> BookMessage | None:
        return self._books.get((symbol, view.book, view.view))

    async def follow(self, address: str) -> None:
        """Keep each view of each pair up to date, until cancelled or the daemon hangs up."""
        reader, writer = await asyncio.open_connection(*host_and_port(address))
        try:
            for number, (symbol, view) in enumerate(product(self.symbols, VIEWS)):
                request = {"op": "subscribe", "id": str(number), "interval_ms": INTERVAL_MS}
                request |= {
                    "symbol": symbol,
                    "book": view.book,
                    "view": view.view,
                    "depth": view.depth,
                }
                writer.write(msgspec.json.encode(request) + b"\n")
            async for line in reader:
                message = msgspec.json.decode(line)
                if message["type"] == "book":
                    self._books[message["symbol"], message["book"], message["view"]] = message
        finally:
            self._books.clear()
            writer.close()
