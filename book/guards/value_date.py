"""Which value date a book is for."""

from collections import Counter
from collections.abc import Iterable

from book.records import SECOND

ROLL_HOLD_NS = 60 * SECOND
MAX_ABSENT_LPS = 1000


class DateVote:
    """The date that most LPs show, the later on a tie.

    LPs roll seconds apart and often pull their prices as they do, which could swing a plain count
    back and forth. So once the book has followed a roll, it does not go back for a while, unless
    the LPs that rolled take it back. Only `count` decides, so the order of casts does not matter.
    """

    def __init__(self) -> None:
        self.date = 0
        self.held_until = 0
        self._votes: dict[str, int] = {}
        self._tally: Counter[int] = Counter()
        # Many LPs end the session at the roll, so the date of one that has left is remembered.
        self._absent: dict[str, int] = {}
        self._rolled: dict[str, int] = {}
        self._retracted = False

    def cast(self, lp: str, date: int) -> None:
        """Note the date that an LP shows: 0 if it shows none, or has no say."""
        if date == self._votes.get(lp, 0):
            return
        if before := self._votes.pop(lp, 0):
            self._tally -= Counter((before,))
        if date:
            before = before or self._absent.pop(lp, 0)
            if 0 < before < date:
                self._rolled[lp] = date
            elif date < before:
                self._retract(lp)
            self._votes[lp] = date
            self._tally[date] += 1
        else:
            self._absent[lp] = before
            if len(self._absent) > MAX_ABSENT_LPS:
                self._rolled.pop(oldest := next(iter(self._absent)), None)
                del self._absent[oldest]

    def abstain(self, lp: str, date: int) -> None:
        """Note the date of an LP that is held. It has no vote, but it can take back its roll."""
        self.cast(lp, 0)
        if 0 < date < self._absent.get(lp, 0):
            self._absent[lp] = date
            self._retract(lp)

    def strike_off(self, lp: str) -> None:
        """Forget all that an LP has shown, as it is disabled."""
        self.cast(lp, 0)
        if self._absent.pop(lp, 0):
            self._retract(lp)

    def absentees(self) -> list[str]:
        return list(self._absent)

    def count(self, wall_ns: int) -> int:
        """Return the book's date."""
        # A wall clock that steps back must not stretch the hold.
        if not 0 < self.held_until - wall_ns <= ROLL_HOLD_NS:
            self.held_until = 0
        if self._retracted and self.held_until:
            away = Counter(date for lp, date in self._rolled.items() if lp not in self._votes)
            if _winner(self._tally + away, self._tally.keys() | away.keys(), 0) < self.date:
                self.held_until = 0
        self._retracted = False

        standing = (date for date in self._tally if not self.held_until or date >= self.date)
        winner = _winner(self._tally, standing, self.date)
        if self.date < winner and winner in self._rolled.values():
            self.held_until = wall_ns + ROLL_HOLD_NS
        elif self._rolled and not self.held_until:
            # The book has followed these rolls once, and they do not hold it a second time.
            self._rolled = {lp: date for lp, date in self._rolled.items() if date > self.date}
        self.date = winner
        return winner

    def _retract(self, lp: str) -> None:
        self._rolled.pop(lp, None)
        self._retracted = True


def _winner(tally: Counter[int], dates: Iterable[int], default: int) -> int:
    return max(dates, key=lambda date: (tally[date], date), default=default)
