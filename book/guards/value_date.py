"""Which value date a book is for."""

from collections import Counter

from book.records import SECOND

ROLL_HOLD_NS = 60 * SECOND
MAX_ABSENT_LPS = 1000


class DateVote:
    """The date that most LPs show, the later on a tie.

    LPs roll seconds apart and often pull their prices as they do, which could swing a plain count
    back and forth. So once the book has followed an LP's roll, it does not go back for a while.
    """

    def __init__(self) -> None:
        self.date = 0
        self.held_until = 0
        self._votes: dict[str, int] = {}
        self._tally: Counter[int] = Counter()
        # Many LPs end the session at the roll, so the date of one that has left is remembered.
        self._absent: dict[str, int] = {}
        self._rolled_to = 0

    def cast(self, lp: str, date: int) -> None:
        """Note the date that an LP shows: 0 if it shows none, or has no say."""
        if date == self._votes.get(lp, 0):
            return
        if before := self._votes.pop(lp, 0):
            self._tally -= Counter((before,))
        if date:
            if 0 < (before or self._absent.pop(lp, 0)) < date:
                self._rolled_to = date
            self._votes[lp] = date
            self._tally[date] += 1
        else:
            self._absent[lp] = before
            if len(self._absent) > MAX_ABSENT_LPS:
                del self._absent[next(iter(self._absent))]

    def count(self, wall_ns: int) -> int:
        """Return the book's date."""
        # A wall clock that steps back must not stretch the hold.
        if not 0 < self.held_until - wall_ns <= ROLL_HOLD_NS:
            self.held_until = 0

        standing = (date for date in self._tally if not self.held_until or date >= self.date)
        winner = max(standing, key=lambda date: (self._tally[date], date), default=self.date)
        if self.date < winner == self._rolled_to:
            self.held_until = wall_ns + ROLL_HOLD_NS
            self._rolled_to = 0
        self.date = winner
        return winner
