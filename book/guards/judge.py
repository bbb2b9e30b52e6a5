"""Decides the holds on each LP's part of one book."""

from collections.abc import Callable, Iterable, Set
from typing import Final

import msgspec

from book.guards.ages import hold_aged, set_age_limits
from book.guards.limits import GuardPolicy, Limits
from book.guards.prices import judge_prices, price_holds, set_price_limits
from book.guards.value_date import DateVote
from book.holds import Hold
from book.lp import Lp
from book.merged import MergedBook
from book.records import NEVER, Standing

# Plain integers: flag arithmetic is slow.
_DISABLED: Final = int(Hold.DISABLED)
_KERNELS: Final = int(Hold.SELF_CROSSED | Hold.STALE | Hold.FROZEN)
_VALUE_DATE: Final = int(Hold.VALUE_DATE)


class Disabled(msgspec.Struct, frozen=True, gc=False):
    """An LP or a whole feed that an operator turned off, for one pair or for all."""

    name: str
    symbol: str | None = None


def is_disabled(disabled: Set[Disabled], lp: Lp, symbol: str) -> bool:
    return lp.might_be({each.name for each in disabled if each.symbol in (None, symbol)})


class _Rules(msgspec.Struct, frozen=True, gc=False):
    """What the config and the operator say of one LP in one book."""

    limits: Limits
    holds: int


class Judge:
    """One book's guards. A review looks only at the LPs in `to_review`.

    `due_mono_ns` is when an LP could next become stale or frozen with no message.
    """

    def __init__(self, book: MergedBook) -> None:
        self.book = book
        self.instrument = book.key.instrument
        self.vote = DateVote()
        self.due_mono_ns = NEVER
        self._holds: dict[str, int] = {}
        self._rules: dict[str, _Rules] = {}
        self._rules_changed = True

    def forget_rules(self, of_feed: Callable[[str], bool] = lambda feed: True) -> None:
        """Have some feeds' LPs judged afresh, as their limits or switches have changed."""
        book = self.book
        for lp in [*self._rules, *self.vote.absentees()]:
            if of_feed(lp.partition(":")[0]):
                self._rules.pop(lp, None)
                book.to_review[lp] = None
                self._rules_changed = book.needs_review = True

    def review(
        self, policy: GuardPolicy, disabled: Set[Disabled], wall_ns: int, mono_ns: int = 0
    ) -> list[tuple[str, int, int]]:
        """Return each LP whose holds changed, its date included, with those before and after."""
        book, changes = self.book, []
        if disabled and self._rules_changed:
            for lp in self.vote.absentees():
                if is_disabled(disabled, Lp(lp), self.instrument.symbol):
                    self.vote.strike_off(lp)
        self._rules_changed = False
        while True:
            changes += self._judge(policy, disabled, wall_ns)
            book.to_review.clear()
            # Last, since only the LPs that are on show can leave another behind.
            self.due_mono_ns = hold_aged(book, mono_ns)
            if not book.to_review:
                book.needs_review = False
                return changes

    def _judge(
        self, policy: GuardPolicy, disabled: Set[Disabled], wall_ns: int
    ) -> list[tuple[str, int, int]]:
        book, rules = self.book, self._rules
        standings = self._read(book.to_review if rules else None, policy, disabled)
        for lp in [lp for lp in book.to_review if lp not in standings]:
            self.vote.cast(lp, 0)
            self._holds.pop(lp, None)
            rules.pop(lp, None)
        if book.judges_prices and judge_prices(book):
            standings = self._read(dict.fromkeys([*standings, *book.to_review]), policy, disabled)
        verdicts = self._decide(standings)
        date = self._count_votes(standings, verdicts, wall_ns)
        if date != book.date:
            book.set_date(date)
            if book.judges_prices:
                judge_prices(book)
            standings = self._read(None, policy, disabled)
            verdicts = self._decide(standings)

        changes = []
        for lp, holds in verdicts.items():
            each = standings[lp]
            if holds or each.holds:
                book.judge(lp, holds, each.waived)
            # The kernel holds by date entry by entry, so undated entries stay.
            if each.date and each.date != date:
                holds |= _VALUE_DATE & ~each.waived
            if holds != (before := self._holds.get(lp, 0)):
                self._holds[lp] = holds
                changes.append((lp, before, holds))
        return changes

    def _count_votes(
        self, standings: dict[str, Standing], verdicts: dict[str, int], wall_ns: int
    ) -> int:
        for lp, each in standings.items():
            if not verdicts[lp]:
                self.vote.cast(lp, each.date)
            elif verdicts[lp] & _DISABLED:
                self.vote.strike_off(lp)
            else:
                self.vote.abstain(lp, each.date)
        return self.vote.count(wall_ns)

    def _read(
        self, lps: Iterable[str] | None, policy: GuardPolicy, disabled: Set[Disabled]
    ) -> dict[str, Standing]:
        standings = {}
        for each in self.book.standings(lps):
            lp = each.lp.name
            # An LP that has left and come back since the last review has lost its limits.
            if lp not in self._rules or lp in self.book.to_review:
                rules = self._rules.get(lp) or self._look_up(each.lp, policy, disabled)
                self._rules[lp], limits = rules, rules.limits
                set_age_limits(self.book, lp, limits.max_age_ns, limits.frozen_after_ns)
                set_price_limits(self.book, lp, limits, bool(rules.holds))
            standings[lp] = each
            # Waivers decide which entries an LP's best prices are taken from, so they come first.
            if each.waived != (waived := self._rules[lp].limits.waived):
                self.book.judge(lp, each.holds, waived)
                [standings[lp]] = self.book.standings([lp])
        return standings

    def _decide(self, standings: dict[str, Standing]) -> dict[str, int]:
        """Return each LP's holds, other than for its date."""
        return {
            lp: each.holds & _KERNELS & ~each.waived
            | self._rules[lp].holds
            | price_holds(self.book, lp)
            for lp, each in standings.items()
        }

    def _look_up(self, lp: Lp, policy: GuardPolicy, disabled: Set[Disabled]) -> _Rules:
        limits = policy.limits(lp.feed, self.instrument)
        holds = _DISABLED if disabled and is_disabled(disabled, lp, self.instrument.symbol) else 0
        return _Rules(limits, holds)
