"""What is wrong with each LP in each book, and since when.

A book knows only the present, so this remembers what each look at it found. An LP that has left a
book is remembered too, which is how it stays in trouble while it is requested again.
"""

from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType

import msgspec

from aggregator.core.node import Node
from aggregator.monitoring.book_state import book_state
from book.guards.ages import dump_ages
from book.holds import reasons
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import SECOND, Standing
from feeds.settings.feed import FeedSettings

# An LP is not updating once it has stood still for this long, and for so many of its usual gaps.
# A desk has thousands of slow streams, so a mere long gap must not count.
MIN_STILL_NS = 10 * SECOND
USUAL_GAPS = 10
# Until an LP has moved this often, it is taken to be no quicker than the others in its book.
MOVES_TO_KNOW = 8
# The usual gap is the longest of late. It fades with each move, and one freeze only doubles it.
GAP_DECAY = 0.98
MAX_GAP_GROWTH = 2
# A venue can go through originators without end, so those that the config does not name are let go.
FORGET_AFTER_NS = 3600 * SECOND
MAX_ABSENT = 100

# An LP that leaves a book with one of these has had no usable price since it began.
_ALREADY_OUT = ("stale", "frozen", "not_updating", "halted", "silent", "lagging")


class Presence(msgspec.Struct, gc=False):
    """One LP in one book. `since` has a wall time for each trouble that it has now.

    `mark` changes when it moves: it is the time of its last update, or a hash of its best prices.
    """

    settings: FeedSettings | None = None
    mark: int | None = None
    moves: int = 0
    moved_ns: int = 0
    usual_gap_ns: int = 0
    since: Mapping[str, int] = MappingProxyType({})

    def follow(self, mark: int, now_ns: int) -> None:
        if mark == self.mark:
            return
        if self.mark is not None:
            gap_ns = now_ns - self.moved_ns
            if self.moves >= MOVES_TO_KNOW:
                gap_ns = min(gap_ns, MAX_GAP_GROWTH * self.usual_gap_ns or gap_ns)
            self.usual_gap_ns = max(gap_ns, int(self.usual_gap_ns * GAP_DECAY))
            self.moves = min(self.moves + 1, MOVES_TO_KNOW)
        self.mark, self.moved_ns = mark, now_ns

    def has_stopped(self, others_gap_ns: int | None, now_ns: int) -> bool:
        borrowed_ns = 0 if self.moves >= MOVES_TO_KNOW else others_gap_ns
        still_ns = now_ns - self.moved_ns
        if still_ns < MIN_STILL_NS or borrowed_ns is None:
            return False
        return still_ns >= USUAL_GAPS * max(self.usual_gap_ns, borrowed_ns)

    def note(self, troubles: dict[str, int]) -> None:
        if troubles or self.since:
            self.since = {why: self.since.get(why, began) for why, began in troubles.items()}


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
        """Bring one book's troubles up to date, and return how many LPs it has."""
        known = self._books.setdefault(book.key, {})
        present: dict[str, tuple[int, int]] = {}
        updated = _update_times(book)
        for standing in book.standings():
            shown, held, holds = book.count_entries(standing.lp.name)
            if shown or held:
                present[standing.lp.name] = shown, holds
                self._follow(known, standing, updated.get(standing.lp.name), now_ns)
        gaps = (each.usual_gap_ns for each in known.values() if each.moves >= MOVES_TO_KNOW)
        longest_gap_ns = max(gaps, default=None)
        outliers = book_state(book).outliers
        for lp, (shown, holds) in present.items():
            presence = known[lp]
            troubles = dict.fromkeys(reasons(holds), now_ns) if holds else {}
            if shown and presence.has_stopped(longest_gap_ns, now_ns):
                troubles["not_updating"] = presence.moved_ns
            if lp in outliers:
                troubles["crossing"] = now_ns
            presence.note(troubles)
        if len(known) > len(present):
            self._look_at_absent(book, [lp for lp in known if lp not in present], now_ns)
        return len(present)

    def forget_removed_books(self) -> None:
        for key in self._books.keys() - self._node.market.books.keys():
            del self._books[key]

    def of_book(self, key: BookKey) -> Iterator[tuple[str, str, int]]:
        """Give each LP, trouble and start."""
        for lp, presence in list(self._books.get(key, {}).items()):
            yield from ((lp, why, since_ns) for why, since_ns in presence.since.items())

    def held_since_ns(self, key: BookKey, lp: str, holds: int) -> int:
        """Return when the oldest of these holds began. The book must have just been looked at."""
        since = self._books[key][lp].since
        return min(since[why] for why in reasons(holds))

    def _follow(
        self, known: dict[str, Presence], standing: Standing, updated_ns: int | None, now_ns: int
    ) -> None:
        name = standing.lp.name
        presence = known.get(name) or known.setdefault(name, Presence())
        feed = self._node.feeds.get(standing.lp.feed)
        presence.settings = feed.settings if feed else None
        presence.follow(updated_ns or hash((standing.bid, standing.offer)), now_ns)

    def _look_at_absent(self, book: MergedBook, absent: list[str], now_ns: int) -> None:
        known, unnamed = self._books[book.key], []
        for lp in absent:
            presence = known[lp]
            before = (presence.since[why] for why in _ALREADY_OUT if why in presence.since)
            presence.note({"no_prices": min(before, default=now_ns)})
            presence.mark = None
            if not self._is_expected(book, lp, presence):
                del known[lp]
            elif ":" in lp and not self._is_configured(lp):
                unnamed.append((presence.since["no_prices"], lp))
        for place, (since_ns, lp) in enumerate(sorted(unnamed, reverse=True)):
            if place >= MAX_ABSENT or now_ns - since_ns >= FORGET_AFTER_NS:
                del known[lp]

    def _is_expected(self, book: MergedBook, lp: str, presence: Presence) -> bool:
        name = lp.partition(":")[0]
        feed, then = self._node.feeds.get(name), presence.settings
        if feed is None or then is None:
            # Only the node that has the session knows why its streams have gone.
            return any(stream.feed == name for stream in book.open_streams())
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
