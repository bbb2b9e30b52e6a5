"""Random W and X on several feeds, as wire bytes: every view and amount equals the model's."""

from collections import Counter
from decimal import Decimal
from itertools import product

import pytest

from book.conventions import DateWindow
from book.guards.value_date import DateVote
from book.instrument import BOOK_KINDS, BookKey
from tests.support.model import BID, OFFER, Entry
from tests.support.prices import incremental, snapshot
from tests.support.trial import FROZEN_AFTER_MS, MAX_AGE_MS, ORIGINATORS, SIZES, Trial
from tests.support.wire import timestamp

SYMBOLS = ("EUR/USD", "GBP/USD")
# Short ids live inside an entry and long ones on the heap; every feed uses the same ones.
IDS = [*"123456789", "a b=c", "i" * 39, "i" * 40, "j" * 256]
GUARDED_SEEDS = range(102, 106)
BAD_ENTRIES = [
    "279=2|278=never",
    "279=1|278=never|271=1",
    "279=1|278=1|280=never",
    "279=0|269=0|278=1|270=1,1|271=1",
    "279=0|269=0|278=1|270=1.1|271=-1",
    "279=0|278=1|270=1.1|271=1",
    "279=0|269=0|278=1|270=1.1|271=1|279=2|278=1",
]


class RefreshTrial(Trial):
    keys = tuple(BookKey(symbol, "SP", kind) for symbol, kind in product(SYMBOLS, BOOK_KINDS))

    def settings(self, _feed):
        return {"symbols": list(SYMBOLS), "books": list(BOOK_KINDS)}

    def act(self, feed, key):
        if (feed, key) in self.withdrawn:
            self.send(feed, key, snapshot, ["269=0|270=9|271=1"])  # late, for the retired request
            return
        actions = {self.send_incremental: 70, self.send_snapshot: 20, self.switch: 4 * self.guards}
        actions |= {} if self.timed else {self.send_bad: 4, self.disconnect: 1.5}
        self.random.choices(list(actions), list(actions.values()))[0](feed, key)

    def send(self, feed, key, kind, entries, head=""):
        self.send_in_two(feed, kind(*entries, head=f"262={self.requests[feed, key]}{head}"))

    def some_values(self, feed, side):
        """Return the fields of an entry: each one's value in the model, and its text."""
        pick = self.random.choice
        price = self.some_price(side)
        size = Decimal(0) if self.chance(0.04) else pick(SIZES)
        originator = pick(ORIGINATORS[feed])
        values = {
            "price": (price, f"270={pick((price, price.normalize(), f'{price:.12f}'))}"),
            "size": (size, f"271={pick((size, f'{size:.8f}'))}"),
        }
        if originator:
            values["lp"] = (f"{feed}:{originator}", f"282={originator}")
        if self.chance(0.2):
            least = pick(SIZES[:4])
            values["min_size"] = (least, f"110={least}")
        if self.guards and self.chance(0.4):
            date = self.some_date(feed)
            values["date"] = (date, f"64={date}")
        if self.guards and self.chance(0.1):
            expires = self.some_expiry()
            values["expires_ns"] = (expires, f"{pick((62, 126))}={timestamp(expires)}")
        if self.guards and self.chance(0.15):
            condition = pick(("A", "A", "A", "B", "A I", "BB"))
            values["indicative"] = (condition != "A", f"276={condition}")
        return values

    def spell(self, values):
        fields = [text for _, text in values.values()] + ["9999=x"] * self.chance(0.2)
        self.random.shuffle(fields)
        return "".join(f"|{field}" for field in fields)

    def new_entry(self, feed, key, entry_id, date=0):
        side = self.random.choice((BID, OFFER))
        values = self.some_values(feed, side)
        if date is None:
            values.pop("date", None)
        fields = {"lp": feed, "date": date or 0} | {k: value for k, (value, _) in values.items()}
        self.models[key].new(feed, Entry(side, id=entry_id, **fields))
        return f"269={side}{f'|278={entry_id}' if entry_id else ''}{self.spell(values)}"

    def send_snapshot(self, feed, key):
        self.models[key].empty(feed)
        ids = self.random.sample(IDS, self.random.randrange(8))
        ids = ids if self.chance(0.7) else [""] * len(ids)
        date = self.some_date(feed) if self.guards and self.chance(0.6) else None
        entries = [self.new_entry(feed, key, entry_id, date) for entry_id in ids]
        entries = entries or ["269=J"] * self.chance(0.5)
        self.send(feed, key, snapshot, entries, f"|55={key.symbol}{f'|64={date}' if date else ''}")

    def some_update(self, feed, key):
        book = self.models[key]
        if self.chance(0.01):
            book.empty(feed)
            return "279=0|269=J"
        if self.chance(0.03):
            return "279=0|269=2|278=trade|270=7|271=7"
        book.drop(feed, lambda entry: not entry.id)
        alive = list(book.streams[feed])
        if not alive or self.chance(0.45):
            return "279=0|" + self.new_entry(feed, key, self.random.choice(IDS))
        old_id = self.random.choice(alive)
        if self.chance(0.3):
            book.delete(feed, old_id)
            return f"279=2|278={old_id}"
        values = self.some_values(feed, book.streams[feed][old_id].side)
        values = {name: value for name, value in values.items() if self.chance(0.6)}
        new_id = self.random.choice(IDS) if self.chance(0.25) else None
        book.change(feed, old_id, id=new_id or old_id, **{k: v for k, (v, _) in values.items()})
        names = f"278={new_id}|280={old_id}" if new_id else f"278={old_id}"
        return f"279=1|{names}{self.spell(values)}"

    def some_updates(self, feed, key):
        return [self.some_update(feed, key) for _ in range(self.random.randint(1, 6))]

    def send_incremental(self, feed, key):
        self.send(feed, key, incremental, self.some_updates(feed, key))

    def send_bad(self, feed, key):
        entries = [*self.some_updates(feed, key), self.random.choice(BAD_ENTRIES)]
        self.send(feed, key, incremental, entries)
        self.models[key].empty(feed)
        self.withdrawn.add((feed, key))


@pytest.mark.parametrize("seed", range(6))
def test_views_and_amounts_equal_the_model(seed):
    seen = RefreshTrial(seed, guards=False).run(150)
    assert {"ok", "one_sided", "empty", "self_crossed"} <= set(seen)
    assert set(product(BOOK_KINDS, ("filled", "unfilled"))) <= set(seen)


@pytest.mark.parametrize("seed", GUARDED_SEEDS)
def test_guarded_views_and_amounts_equal_the_model(seed):
    seen = RefreshTrial(seed, guards=True).run(250)
    assert {"indicative", "expired", "self_crossed", "disabled"} <= set(seen)
    assert {"value_date", "implausible"} <= set(seen)
    assert {"wide", "off_market"} <= set(seen) if seed % 2 else {"locked", "crossed"} <= set(seen)


def run_timed(misjudged=None, seeds=range(200, 206)):
    trials = (RefreshTrial(seed, True, timed=True, misjudged=misjudged) for seed in seeds)
    return sum((trial.run(150) for trial in trials), Counter())


def test_lps_go_stale_and_freeze_when_those_of_the_model_do():
    seen = run_timed()
    assert min(seen[reason] for reason in ("stale", "frozen", "value_date", "off_market")) > 5


@pytest.mark.parametrize(
    "misjudged",
    [
        *({"frozen_after_ms": ms} for ms in (0, FROZEN_AFTER_MS - 1, FROZEN_AFTER_MS + 1)),
        *({"max_age_ms": ms} for ms in (0, MAX_AGE_MS - 1, MAX_AGE_MS + 1)),
    ],
    ids=str,
)
def test_a_guard_that_is_off_or_out_by_a_millisecond_differs_from_the_model(misjudged):
    with pytest.raises(AssertionError, match="but the model has"):
        # Those seeds in which the model has a `max_age_ms`.
        run_timed(misjudged, [seed for seed in range(200, 212) if seed % 3])


def is_named(disabled, lp, symbol):
    return any(
        each.name in (lp.name, lp.feed) for each in disabled if each.symbol in (None, symbol)
    )


@pytest.mark.parametrize(
    ("target", "flawed"),
    [
        ("book.guards.value_date.DateVote.abstain", DateVote.cast),
        ("book.merged.date_window", lambda *_: DateWindow(0, 99_991_231, 0)),
        ("book.guards.judge.price_holds", lambda *_: 0),
        ("book.guards.judge.is_disabled", is_named),
    ],
    ids=["held LPs vote", "any date is plausible", "prices unjudged", "unnamed entries stay"],
)
def test_a_flawed_guard_differs_from_the_model(monkeypatch, target, flawed):
    monkeypatch.setattr(target, flawed)
    with pytest.raises(AssertionError, match="but the model has"):
        for seed in GUARDED_SEEDS:
            RefreshTrial(seed, guards=True).run(150)
