"""How well each LP has quoted, from samples of the books. It costs a tick nothing."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter

import msgspec

from book.holds import reasons
from book.instrument import BookKey, Instrument
from book.lp import Lp
from book.market import Market
from book.merged import MergedBook
from book.records import MILLISECOND, SECOND, SIDES

SPARE_CARDS = 1000
BASIS_POINTS = 10_000
_MAX_LPS_OF_ONE_NAME = 4


class Score(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """`uptime` and `at_best` are shares from 0 to 1. What was never seen is None.

    In a single-ticket book, the best price is that of any size. For an LP of another node there is
    no `lag_ms`, and `updates_per_s` counts what arrives, which is less where the sender conflates.
    """

    lp: str
    observed_s: float
    uptime: float
    updates_per_s: float
    spread_bps: float | None
    at_best: float
    lag_ms: float | None
    held_s: dict[str, float]


class Tally(msgspec.Struct, gc=False):
    """An LP's time in one book, or summed over several. Being best on one side counts half."""

    observed_ns: int = 0
    shown_ns: int = 0
    at_best_ns: int = 0
    two_sided_ns: int = 0
    spread_ratio_ns: float = 0
    sampled_ns: int | None = None

    def observe(self, span_ns: int, now_ns: int | None) -> None:
        if self.sampled_ns != now_ns:
            self.sampled_ns = now_ns
            self.observed_ns += span_ns

    def add(self, other: "Tally") -> None:
        self.observed_ns += other.observed_ns
        self.shown_ns += other.shown_ns
        self.at_best_ns += other.at_best_ns
        self.two_sided_ns += other.two_sided_ns
        self.spread_ratio_ns += other.spread_ratio_ns


@dataclass(slots=True)
class Card:
    """All that is known of one LP. `held_ns` is the time in which any price of its was held."""

    name: str
    feed: str
    tallies: dict[BookKey, Tally] = field(default_factory=dict)
    observed_ns: int = 0
    updates: int = 0
    held_ns: Counter[str] = field(default_factory=Counter)
    lag_sum_ns: int = 0
    lag_samples: int = 0
    # A feed that is set up again makes a new Lp of the same name, which counts from zero.
    counted: dict[Lp, int] = field(default_factory=dict)
    seen_ns: int = 0

    def plus(self, other: "Card") -> "Card":
        """Return a new card with the running totals of this one and another."""
        card = Card(self.name, self.feed)
        for each in (self, other):
            card.updates += each.updates
            card.held_ns.update(each.held_ns)
            for key, tally in each.tallies.items():
                card.tallies.setdefault(key, Tally()).add(tally)
        return card

    def total(self, wanted: Callable[[Instrument], bool] | None = None) -> Tally:
        total = Tally()
        for key, tally in self.tallies.items():
            if wanted is None or wanted(key.instrument):
                total.add(tally)
        return total

    def score(self, wanted: Callable[[Instrument], bool] | None = None) -> Score | None:
        """Score the LP, with uptime, spread and time at best over the `wanted` instruments."""
        total = self.total(wanted)
        if not (total.observed_ns and self.observed_ns):
            return None
        spread = total.spread_ratio_ns / total.two_sided_ns if total.two_sided_ns else None
        lag_ns = self.lag_sum_ns / self.lag_samples if self.lag_samples else None
        return Score(
            lp=self.name,
            observed_s=round(self.observed_ns / SECOND, 3),
            uptime=round(total.shown_ns / total.observed_ns, 4),
            updates_per_s=round(self.updates * SECOND / self.observed_ns, 2),
            spread_bps=None if spread is None else round(spread * BASIS_POINTS, 3),
            at_best=round(total.at_best_ns / total.observed_ns, 4),
            lag_ms=None if lag_ns is None else round(lag_ns / MILLISECOND, 3),
            held_s={reason: round(ns / SECOND, 3) for reason, ns in sorted(self.held_ns.items())},
        )

    def count_updates(self) -> None:
        for lp, counted in self.counted.items():
            self.updates += lp.updates - counted
            self.counted[lp] = lp.updates
        while len(self.counted) > _MAX_LPS_OF_ONE_NAME:
            del self.counted[next(iter(self.counted))]


class Scorecards:
    """A sample stands for the time since the one before, so the first only starts the clock.

    The guards must have judged the books (`Market.take_changed`). `lag_ns` gives a feed's lag now,
    if it is known. The time for which a feed `is_closed` is not held against its LPs.

    A venue can go through originators without end, so there are only SPARE_CARDS more cards than
    the books have ever had LPs. The others are added to their feed's `remains`, unless `is_kept`.
    """

    def __init__(
        self,
        market: Market,
        *,
        interval_ns: int = SECOND,
        lag_ns: Callable[[str], int | None] = lambda _: None,
        is_closed: Callable[[str], bool] = lambda _: False,
        is_kept: Callable[[str], bool] = lambda _: False,
    ) -> None:
        self.cards: dict[str, Card] = {}
        self.remains: dict[str, Card] = {}
        self.forgotten = 0
        self.sampled = 0  # LPs in the last sample, each counted once for each of its books
        self._market = market
        self._interval_ns = interval_ns
        self._lag_ns = lag_ns
        self._is_closed = is_closed
        self._is_kept = is_kept
        self._max_present = 0
        self._sampled_ns: int | None = None

    def advance(self, now_ns: int) -> None:
        """Sample if one is due. On a log's time, call this before applying each message."""
        if self._sampled_ns is None or now_ns - self._sampled_ns >= self._interval_ns:
            self.sample(now_ns)

    def sample(self, now_ns: int) -> None:
        for _ in self.sampling(now_ns):
            pass

    def sampling(self, now_ns: int) -> Iterator[None]:
        """Take a sample in short steps, between which the books may change."""
        span_ns = 0 if self._sampled_ns is None else now_ns - self._sampled_ns
        if span_ns < 0:
            return
        self._sampled_ns, self.sampled = now_ns, 0
        holds: dict[str, int] = {}
        for book in list(self._market.books.values()):
            self._sample_book(book, span_ns, holds)
            yield
        for card in list(self.cards.values()):
            self._finish_sample(card, span_ns, holds.get(card.name))
            yield
        self._max_present = max(self._max_present, len(holds))
        if len(self.cards) > self._max_present + SPARE_CARDS:
            yield from self._forget_the_longest_gone(now_ns)

    def scores(self) -> list[Score]:
        scores = (self.cards[name].score() for name in sorted(self.cards))
        return [score for score in scores if score]

    def keep_only(self, wanted: Callable[[str, BookKey], bool]) -> Iterator[None]:
        """Forget, in short steps, the books that each feed is no longer meant to quote."""
        for card in list(self.cards.values()):
            card.tallies = {k: tally for k, tally in card.tallies.items() if wanted(card.feed, k)}
            if not card.tallies:
                self.cards.pop(card.name, None)
            yield

    def _forget_the_longest_gone(self, now_ns: int) -> Iterator[None]:
        for card in sorted(self.cards.values(), key=attrgetter("seen_ns")):
            if len(self.cards) <= self._max_present + SPARE_CARDS or card.seen_ns == now_ns:
                return
            if not self._is_kept(card.name):
                remains = self.remains.get(card.feed) or Card(f"{card.feed}:*", card.feed)
                # A new card, since a reader may be part of the way through the old ones.
                self.remains[card.feed] = remains.plus(self.cards.pop(card.name))
                self.forgotten += 1
            yield

    def _sample_book(self, book: MergedBook, span_ns: int, holds: dict[str, int]) -> None:
        best_bids, best_offers = ({each.lp.name for each in book.level(side, 0)} for side in SIDES)
        for standing in book.standings():
            self.sampled += 1
            lp, name = standing.lp, standing.lp.name
            card = self.cards.get(name) or self.cards.setdefault(name, Card(name, lp.feed))
            card.counted.setdefault(lp, 0)
            card.seen_ns = self._sampled_ns or 0
            tally = card.tallies.get(book.key) or card.tallies.setdefault(book.key, Tally())
            shown, _, held_for = book.count_entries(name)
            holds[name] = holds.get(name, 0) | held_for
            if not shown or self._is_closed(card.feed):
                continue
            # Here too, so that no share is over 1 between two steps.
            tally.observe(span_ns, self._sampled_ns)
            tally.shown_ns += span_ns
            tally.at_best_ns += span_ns * ((name in best_bids) + (name in best_offers)) // 2
            if standing.bid and standing.offer:
                tally.two_sided_ns += span_ns
                spread = 2 * (standing.offer - standing.bid) / (standing.offer + standing.bid)
                # With allow_crossed a spread can be negative, and a total must never fall.
                tally.spread_ratio_ns += max(spread, 0) * span_ns

    def _finish_sample(self, card: Card, span_ns: int, holds: int | None) -> None:
        card.count_updates()
        if self._is_closed(card.feed):
            return
        card.observed_ns += span_ns
        for tally in card.tallies.values():
            tally.observe(span_ns, self._sampled_ns)
        if holds is None or not span_ns:
            return
        for reason in reasons(holds):
            card.held_ns[reason] += span_ns
        if (lag_ns := self._lag_ns(card.feed)) is not None:
            card.lag_sum_ns += lag_ns
            card.lag_samples += 1
