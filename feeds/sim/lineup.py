"""The simulated feeds: who they are, and the `[[feed]]` table that reaches each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from book.instrument import BookKind

CLIENT_COMP_ID = "FXAGG"


@dataclass(frozen=True)
class FeedSpec:
    """One acceptor. `updates` is what its table asks for; it serves either kind on request.

    With `originators` it carries those LPs, and otherwise it is one LP itself.
    """

    name: str
    books: tuple[BookKind, ...] = ("sweepable",)
    updates: Literal["incremental", "snapshot"] = "incremental"
    venue: Literal["generic", "ebs-direct"] = "generic"
    originators: tuple[str, ...] = ()

    @property
    def comp_id(self) -> str:
        return self.name.upper()

    @property
    def lps(self) -> dict[str, str]:
        """Each LP's name in the books, and its MDEntryOriginator(282) if it has one."""
        return {f"{self.name}:{each}": each for each in self.originators} or {self.name: ""}

    def table(self, address: str, symbols: Iterable[str]) -> dict[str, Any]:
        table: dict[str, Any] = {
            "name": self.name,
            "venue": self.venue,
            "connect": [address],
            "sender_comp_id": CLIENT_COMP_ID,
            "target_comp_id": self.comp_id,
            "symbols": list(symbols),
            "books": list(self.books),
            "updates": self.updates,
            "reconnect_min_ms": 200,
            "reconnect_max_ms": 2000,
        }
        if self.venue == "ebs-direct":
            # The real venue wants a password, and a config with none runs anywhere as it is.
            table |= {"username": "demo", "requires": {"password": {"set": False}}}
        return table


FEEDS = (
    FeedSpec("alpha"),
    FeedSpec("bravo", updates="snapshot"),
    FeedSpec("charlie", books=("single_ticket",), updates="snapshot"),
    FeedSpec(
        "venue",
        books=("sweepable", "single_ticket"),
        venue="ebs-direct",
        originators=("LP1", "LP2", "LP3"),
    ),
)
SYMBOLS = ("EUR/USD", "USD/JPY", "GBP/USD", "AUD/USD", "USD/CHF", "XAU/USD")
