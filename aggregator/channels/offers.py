"""Which books there are, and which feeds are set to ask for each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Final

from book.instrument import BOOK_KINDS, BookKey, Instrument

# Stands for the feeds of a source that does not name them.
ANY_FEED: Final = ""

FeedTest = Callable[[str], bool]

_NONE: Final[Mapping[BookKey, list[str]]] = {}


class Offers:
    """A `usable` test of None passes every feed."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self.feeds: set[str] = set()
        self._instruments: set[Instrument] = set()
        self._by_source: dict[str, dict[BookKey, list[str]]] = {}

    def replace(self, source: str, by_feed: Mapping[str, Iterable[BookKey]]) -> None:
        """Say which books a source's feeds have, in place of what it said before."""
        books = defaultdict(list)
        for feed, keys in by_feed.items():
            for key in keys:
                books[key].append(feed)
        if books != self._by_source.get(source):
            self._by_source[source] = dict(books)
            lists = (feeds for each in self._by_source.values() for feeds in each.values())
            self.feeds = set().union(*lists) - {ANY_FEED}
            self._instruments = {key.instrument for key in self.books()}
            self._on_change()

    def of_source(self, source: str) -> Mapping[BookKey, list[str]]:
        """Return a source's books with their feeds: the same object, until they change."""
        return self._by_source.get(source, _NONE)

    def feeds_with(self, key: BookKey) -> list[str]:
        return [feed for books in self._by_source.values() for feed in books.get(key, ())]

    def books(self, usable: FeedTest | None = None) -> frozenset[BookKey]:
        return frozenset(
            key
            for books in self._by_source.values()
            for key, feeds in books.items()
            if _any_usable(feeds, usable)
        )

    def has(self, instrument: Instrument, usable: FeedTest | None = None) -> bool:
        if usable is None or instrument not in self._instruments:
            return instrument in self._instruments
        keys = (BookKey(instrument.symbol, instrument.tenor, kind) for kind in BOOK_KINDS)
        return any(self.has_book(key, usable) for key in keys)

    def has_book(self, key: BookKey, usable: FeedTest | None = None) -> bool:
        return _any_usable(self.feeds_with(key), usable)


def _any_usable(feeds: list[str], usable: FeedTest | None) -> bool:
    return any(usable is None or feed == ANY_FEED or usable(feed) for feed in feeds)
