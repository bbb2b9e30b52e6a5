"""The two ways to follow a journal as it plays."""

from collections.abc import Callable, Iterable

from feeds.journal import records
from feeds.journal.feed import JournaledFeed
from feeds.journal.node import JournaledNode

# Is given each run of price messages, and yields them to be applied.
WatchMessages = Callable[[JournaledFeed, records.Prices, Iterable[bytes]], Iterable[bytes]]


class JournalListener:
    """Hears what a player does to the market. A subclass overrides what it needs."""

    def on_event(self, node: JournaledNode, event: records.AnyEvent) -> None:
        """An event other than prices is about to be applied."""

    def on_setup(self) -> None:
        """The nodes' `offers` or `setup` may have changed."""

    def on_break(self, node: JournaledNode) -> None:
        """A node's prices are about to be withdrawn, as its journal has a hole or has ended."""
