"""What is remembered of one LP in one book: how often it moves, and when its troubles began."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

import msgspec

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
# A venue answers a new request with a frozen LP's old prices, so a few repeats prove nothing.
REPEATS_TO_RECOVER = 4

_STOPPED = ("stale", "frozen", "not_updating")
# An LP that leaves a book with one of these has had no usable price since it began.
_ALREADY_OUT = (*_STOPPED, "halted", "silent", "lagging")


class Presence(msgspec.Struct, gc=False):
    """`since` has a wall time for each trouble that the LP has now.

    `mark` changes when it moves: it is the time of its last update, or else `best`, the hash of its
    best prices. `stopped_ns` is set from the start of a freeze until the LP is seen to price again.
    """

    settings: FeedSettings | None = None
    best: int = 0
    mark: int | None = None
    moves: int = 0
    moved_ns: int = 0
    usual_gap_ns: int = 0
    stopped_ns: int = 0
    repeats: int = 0
    since: Mapping[str, int] = MappingProxyType({})

    @property
    def known_gap_ns(self) -> int | None:
        return self.usual_gap_ns if self.moves >= MOVES_TO_KNOW else None

    def follow(self, standing: Standing, updated_ns: int | None, now_ns: int) -> None:
        """Take what a look at the book found. An LP whose stream is held has no best prices."""
        best = hash((standing.bid, standing.offer)) if standing.bid or standing.offer else self.best
        if (mark := updated_ns or best) != self.mark:
            self.repeats += 1
            self.move(mark, now_ns)
        if best != self.best or self.repeats >= REPEATS_TO_RECOVER:
            self.best, self.stopped_ns, self.repeats = best, 0, 0

    def move(self, mark: int, now_ns: int) -> None:
        if self.mark is not None:
            gap_ns = now_ns - self.moved_ns
            if self.known_gap_ns:
                gap_ns = min(gap_ns, MAX_GAP_GROWTH * self.usual_gap_ns)
            self.usual_gap_ns = max(gap_ns, int(self.usual_gap_ns * GAP_DECAY))
            self.moves = min(self.moves + 1, MOVES_TO_KNOW)
        self.mark, self.moved_ns = mark, now_ns

    def leave(self, now_ns: int) -> None:
        before = (self.since[why] for why in _ALREADY_OUT if why in self.since)
        self.note({"no_prices": min(before, default=now_ns)})
        self.mark = None

    def has_stopped(self, others_gap_ns: int | None, now_ns: int) -> bool:
        if self.stopped_ns:
            return True
        borrowed_ns = others_gap_ns if self.known_gap_ns is None else 0
        still_ns = now_ns - self.moved_ns
        if still_ns < MIN_STILL_NS or borrowed_ns is None:
            return False
        return still_ns >= USUAL_GAPS * max(self.usual_gap_ns, borrowed_ns)

    def note(self, troubles: dict[str, int]) -> None:
        """Take the troubles that it has now. One that it already had keeps its start."""
        if not (troubles or self.since):
            return
        began = [start for why, start in troubles.items() if why in _STOPPED]
        is_new = any(why in troubles and why not in self.since for why in ("stale", "frozen"))
        if began and (is_new or not self.stopped_ns):
            self.stopped_ns, self.repeats = self.stopped_ns or min(began), 0
        self.since = {why: self.since.get(why, start) for why, start in troubles.items()}

    def troubles(self) -> Iterator[tuple[str, int]]:
        """Give each with its start. A freeze has one start, whatever it is called by now."""
        for why, since_ns in self.since.items():
            of_freeze = self.stopped_ns and why in (*_STOPPED, "no_prices")
            yield why, min(since_ns, self.stopped_ns) if of_freeze else since_ns
