"""What is wrong with each LP in each book, and since when.

A book knows only the present, so this remembers what each look at it found. An LP that has left a
book is remembered too, which is how it stays in trouble while it is requested again.
"""

from collections.abc import Callable, Iterator

from aggregator.core.node import Node
from aggregator.monitoring.book_state import book_state
from aggregator.monitoring.lp_presence import Presence
from book.guards.ages import dump_ages
from book.holds import reasons
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import SECOND

# A venue can go through originators without end, so those that the config does not name are let go.
FORGET_AFTER_NS = 3600 * SECOND
MAX_ABSENT = 100


class LpTroubles:
    def __init__(self, node: Node, is_configured: Callable[[str], bool]) -> None:
        self._node = node
        self._is_configured = is_configured
        self._books: dict[BookKey, dict[str, Presence]] = {}

    def on_holds(self, key: BookKey, lp: str, holds: int, lifted: int, now_ns: int) -> None:
        """Take the exact time from a guard that announces its holds."""
        if presence := self._books.get(key, {}).get(lp):
            kept = presence.since.keys() - {"no_prices", *reasons(lifted)}
            presence.note(dict.fromkeys([*kept, *reasons(holds)], now_ns))

    def look(self, book: MergedBook, now_ns: int) -> int:
        """Bring one book's troubles up to date, and return how many LPs that took in."""
        known = self._books.setdefault(book.key, {})
        present: dict[str, tuple[int, int]] = {}
        updated = _update_times(book)
        for standing in book.standings():
            lp, feed = standing.lp.name, self._node.feeds.get(standing.lp.feed)
            shown, held, holds = book.count_entries(lp)
            if shown or held:
                present[lp] = shown, holds
                presence = known.get(lp) or known.setdefault(lp, Presence())
                presence.settings = feed.settings if feed else None
                presence.follow(standing, updated.get(lp), now_ns)
        gaps = (gap_ns for each in known.values() if (gap_ns := each.known_gap_ns) is not None)
        longest_gap_ns = max(gaps, default=None)
        # At the end of a recording every LP stands still.
        should_move = self._node.ended_ns is None
        outliers = book_state(book).outliers
        for lp, (shown, holds) in present.items():
            presence = known[lp]
            troubles = dict.fromkeys(reasons(holds), now_ns) if holds else {}
            if shown and should_move and presence.has_stopped(longest_gap_ns, now_ns):
                troubles["not_updating"] = presence.moved_ns
            if lp in outliers:
                troubles["crossing"] = now_ns
            presence.note(troubles)
        if len(known) > len(present):
            self._look_at_absent(book, [lp for lp in known if lp not in present], now_ns)
        return len(known)

    def forget_removed_books(self) -> None:
        for key in self._books.keys() - self._node.market.books.keys():
            del self._books[key]

    def of_book(self, key: BookKey) -> Iterator[tuple[str, str, int]]:
        """Give each LP, trouble and start."""
        for lp, presence in list(self._books.get(key, {}).items()):
            yield from ((lp, why, since_ns) for why, since_ns in presence.troubles())

    def held_since_ns(self, book: MergedBook, lp: str, holds: int, now_ns: int) -> int:
        """Return when the oldest of an LP's holds began. One may be newer than the last look."""
        whys, presence = reasons(holds), self._books.get(book.key, {}).get(lp)
        if presence is None or any(why not in presence.since for why in whys):
            self.look(book, now_ns)
        return min(self._books[book.key][lp].since[why] for why in whys)

    def _look_at_absent(self, book: MergedBook, absent: list[str], now_ns: int) -> None:
        known, unnamed = self._books[book.key], []
        for lp in absent:
            presence = known[lp]
            presence.leave(now_ns)
            if not self._is_expected(book, lp, presence):
                del known[lp]
            elif not self._is_configured(lp):
                unnamed.append((presence.since["no_prices"], lp))
        for place, (since_ns, lp) in enumerate(sorted(unnamed, reverse=True)):
            if place >= MAX_ABSENT or now_ns - since_ns >= FORGET_AFTER_NS:
                del known[lp]

    def _is_expected(self, book: MergedBook, lp: str, presence: Presence) -> bool:
        name = lp.partition(":")[0]
        feed, then = self._node.feeds.get(name), presence.settings
        if feed is None or then is None:
            # Another node's feed, or a recording's.
            return name in self._node.hub.offers.feeds_with(book.key)
        return (
            feed.state != "closed"
            and name in self._node.hub.offers.of_source("feeds").get(book.key, ())
            and then.dialect.lp_names == feed.settings.dialect.lp_names
            and then.requests.subscribe_lps == feed.settings.requests.subscribe_lps
        )


def _update_times(book: MergedBook) -> dict[str, int]:
    """Say when each LP last updated a book, unless it was in a snapshot that repeats them all."""
    times = {}
    for stream in book.open_streams():
        ages = {lp: age_ns for lp, (age_ns, _) in dump_ages(stream).items()}
        if len(ages) == 1 or len(set(ages.values())) > 1:
            times.update({lp: book.updated_ns - age_ns for lp, age_ns in ages.items()})
    return times
