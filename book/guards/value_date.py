"""Which value date a book is for."""

from collections import Counter
from collections.abc import Mapping

from book.records import SECOND

ROLL_HOLD_NS = 60 * SECOND
MOST_ABSENT_LPS = 1000


class DateVote:
    """The date that most LPs show, the later on a tie.

    LPs roll seconds apart and often pull their prices as they do, which could swing a plain count
    back and forth. So once the book has followed an LP's roll, it does not go back for a while.
    """

    def __init__(self) -> None:
        self.date = 0
        self.held_until = 0
        self._last_shown: dict[str, int] = {}
        self._rolled_to = 0

    def count(self, votes: Mapping[str, int], present: Mapping[str, object], wall_ns: int) -> int:
        """Return the book's date, given each voting LP's, and the LPs still in the book."""
        for lp, date in votes.items():
            if self._last_shown.get(lp, date) < date:
                self._rolled_to = date
        # Many LPs end the session at the roll, so the date of one that has left is remembered.
        if len(self._last_shown) > len(present) + MOST_ABSENT_LPS:
            self._last_shown = {lp: d for lp, d in self._last_shown.items() if lp in present}
        self._last_shown.update(votes)
        # A wall clock that steps back must not stretch the hold.
        if not 0 < self.held_until - wall_ns <= ROLL_HOLD_NS:
            self.held_until = 0

        tally = Counter(d for d in votes.values() if not self.held_until or d >= self.date)
        winner = max(tally, key=lambda date: (tally[date], date), default=self.date)
        if self.date < winner == self._rolled_to:
            self.held_until = wall_ns + ROLL_HOLD_NS
            self._rolled_to = 0
        self.date = winner
        return winner
