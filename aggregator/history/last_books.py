"""Keeps each book as it stood before its session ended, for `fxagg replay --last`.

A session ends at a Logout, a new Logon or a closed connection, and in a journal also when the
daemon stops. Each book comes from the latest session that priced it. An unsubscribe or a silence
before the end is undone too, but the LP's own withdrawal or a guard's hold is not. A book in which
another feed still has prices is left as it is at the end. The CSV and the scorecards are not
affected.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from aggregator.channels.channel import Channel, ChannelKey
from book.instrument import BookKey
from book.market import Market
from book.merged import MergedBook
from book.records import SIDES
from book.spec import ViewSpec
from book.view import View


@dataclass
class LastBook:
    """`left` is what the withdrawals left of the book. If it changes again, `line` is outdated."""

    line: bytes
    wall_ns: int
    left: object = None
    ended: bool = False
    feeds: set[str] = field(default_factory=set)


class LastBooks:
    """One of a player's `ending_watchers`. Call `published` after each publication.

    Sessions that end one after another, with no price between, leave the book that they made
    together. What is kept is always a book that stood at one moment.
    """

    def __init__(self, market: Market) -> None:
        self._market = market
        self._kept: dict[BookKey, LastBook] = {}
        self._unsettled: dict[MergedBook, LastBook] = {}

    def withdrawing(self, feed: str, books: Iterable[MergedBook], wall_ns: int) -> None:
        if len(self._kept) > 2 * len(self._market.books):
            self._kept = {k: last for k, last in self._kept.items() if k in self._market.books}
        for book in books:
            last = self._kept.get(book.key)
            if last is None or last.left != _content(book):
                last = self._kept[book.key] = LastBook(book_line(1, book), wall_ns)
            last.feeds.add(feed)
            self._unsettled[book] = last

    def ended(self, feed: str) -> None:
        for last in self._kept.values():
            last.ended |= feed in last.feeds

    def published(self) -> None:
        while self._unsettled:
            book, last = self._unsettled.popitem()
            last.left = _content(book)

    def books(self) -> dict[BookKey, LastBook]:
        """Return those that had prices, and that the end of a session has left with none."""
        return {
            key: last
            for key, last in sorted(self._kept.items())
            if last.ended
            and (book := self._market.books.get(key))
            and is_empty(book)
            and last.left == _content(book)
            and msgspec.json.decode(last.line)["state"] != "empty"
        }


def book_line(channel: int, book: MergedBook) -> bytes:
    return Channel(channel, ChannelKey(book.key), book, lambda: None).json_line()


def is_empty(book: MergedBook) -> bool:
    return View(book, ViewSpec(depth=1)).state == "empty"


def _content(book: MergedBook) -> object:
    view = View(book, ViewSpec())
    return book.recv_ns, [view.rows(side) for side in SIDES]
