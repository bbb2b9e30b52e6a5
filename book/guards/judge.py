"""Decides the holds on each LP's part of one book."""

from collections.abc import Iterable, Set
from typing import Final

import msgspec

from book.guards.limits import GuardPolicy, Limits
from book.guards.prices import is_off_market, is_wide, quadruple_median
from book.guards.value_date import DateVote
from book.holds import Hold
from book.lp import Lp
from book.merged import MergedBook
from book.records import Standing

# Plain integers: this can run on every tick, and flag arithmetic is slow.
_DISABLED: Final = int(Hold.DISABLED)
_WIDE: Final = int(Hold.WIDE)
_OFF_MARKET: Final = int(Hold.OFF_MARKET)
_SELF_CROSSED: Final = int(Hold.SELF_CROSSED)
_VALUE_DATE: Final = int(Hold.VALUE_DATE)


class Disabled(msgspec.Struct, frozen=True, gc=False):
    """An LP or a whole feed that an operator turned off, for one pair or for all."""

    name: str
    symbol: str | None = None


def is_disabled(disabled: Set[Disabled], lp: Lp, symbol: str) -> bool:
    return bool(disabled) and any(
        Disabled(name, scope) in disabled for name in (lp.name, lp.feed) for scope in (None, symbol)
    )


class _Rules(msgspec.Struct, frozen=True, gc=False):
    """What the config and the operator say of one LP in one book."""

    limits: Limits
    holds: int
    judges_prices: bool


class Judge:
    """One book's guards. Where it can, a review looks only at the LPs in `to_review`."""

    def __init__(self, book: MergedBook) -> None:
        self.book = book
        self.instrument = book.key.instrument
        self.vote = DateVote()
        self._holds: dict[str, int] = {}
        self._rules: dict[str, _Rules] = {}

    def forget_rules(self) -> None:
        """Call this when the policy, or who is disabled, has changed."""
        self._rules.clear()

    def review(
        self, policy: GuardPolicy, disabled: Set[Disabled], wall_ns: int
    ) -> list[tuple[str, int, int]]:
        """Return each LP whose holds changed, its date included, with those before and after."""
        book, rules = self.book, self._rules
        in_full = book.always_review or not rules
        standings = self._read(None if in_full else book.to_review, policy, disabled)
        for lp in [lp for lp in book.to_review if lp not in standings]:
            self.vote.cast(lp, 0)
            self._holds.pop(lp, None)
            rules.pop(lp, None)
        for lp, each in standings.items():
            self.vote.cast(lp, 0 if rules[lp].holds & _DISABLED else each.date)
        date = self.vote.count(wall_ns)
        book.always_review = any(rules[lp].judges_prices for lp in standings)
        if not in_full and (date != book.date or book.always_review):
            standings = self._read(None, policy, disabled)
        book.set_date(date)

        changes = []
        for lp, holds in self._decide(standings).items():
            if holds or standings[lp].holds:
                # The kernel holds by date entry by entry, so undated entries stay.
                book.judge(lp, holds & ~_VALUE_DATE, standings[lp].waived)
            if holds != (before := self._holds.get(lp, 0)):
                self._holds[lp] = holds
                changes.append((lp, before, holds))
        book.to_review.clear()
        book.needs_review = False
        return changes

    def _read(
        self, lps: Iterable[str] | None, policy: GuardPolicy, disabled: Set[Disabled]
    ) -> dict[str, Standing]:
        standings = {}
        for each in self.book.standings(lps):
            lp = each.lp.name
            if lp not in self._rules:
                self._rules[lp] = self._look_up(each.lp, policy, disabled)
            standings[lp] = each
            # Waivers decide which entries an LP's best prices are taken from, so they come first.
            if each.waived != (waived := self._rules[lp].limits.waived):
                self.book.judge(lp, each.holds, waived)
                [standings[lp]] = self.book.standings([lp])
        return standings

    def _decide(self, standings: dict[str, Standing]) -> dict[str, int]:
        book, rules, holds = self.book, self._rules, {}
        for lp, each in standings.items():
            other_date = _VALUE_DATE if each.date and each.date != book.date else 0
            holds[lp] = (each.holds & _SELF_CROSSED | other_date) & ~each.waived | rules[lp].holds
        if book.always_review:
            for lp, each in standings.items():
                holds[lp] |= _WIDE * is_wide(each, rules[lp].limits.max_spread)
            # LPs held as off market still count, so the median follows a market that really jumps.
            median = quadruple_median(each for lp, each in standings.items() if not holds[lp])
            for lp, each in standings.items():
                limit = rules[lp].limits.max_deviation
                holds[lp] |= _OFF_MARKET * is_off_market(each, median, limit)
        return holds

    def _look_up(self, lp: Lp, policy: GuardPolicy, disabled: Set[Disabled]) -> _Rules:
        limits = policy.limits(lp.feed, self.instrument)
        holds = _DISABLED * is_disabled(disabled, lp, self.instrument.symbol)
        return _Rules(limits, holds, bool(limits.max_spread or limits.max_deviation))
