"""Random S, i and Z on several feeds, as wire bytes: every view and amount equals the model's."""

from collections import Counter
from decimal import Decimal
from itertools import product

import pytest

from book.instrument import BOOK_KINDS, BookKey
from feeds.feed import Feed
from tests.support import quote_model as tag
from tests.support.model import BID, OFFER, ModelBook
from tests.support.quote_model import ModelFeed
from tests.support.trial import ORIGINATORS, SIZES, Trial
from tests.support.wire import timestamp

INSTRUMENTS = [("EUR/USD", "SP"), ("GBP/USD", "SP"), ("EUR/USD", "1M")]
# Short ids live inside an entry and long ones on the heap.
QUOTE_IDS = [*"123", "a b=c", "q" * 256]
ENTRY_IDS = [*"abc", "1", "e" * 40]
DIALECTS = [
    {"quote_key": quote_key, "mass_quote": mass_quote, "quote_set_id": quote_set_id}
    for quote_key, mass_quote, quote_set_id in product(
        ("lp", "size", "id"), ("replace", "merge"), ("label", "request")
    )
]
CANCEL_TYPES = (1, 2, 3, 4, 5, 99, None)
STEPS = 150


class QuoteTrial(Trial):
    """Each feed has every dialect in twelve seeds. `misread` is settings that the model lacks."""

    keys = tuple(BookKey(*each, kind) for each, kind in product(INSTRUMENTS, BOOK_KINDS))

    def __init__(self, seed, guards, misread=None, timed=False):
        self.dialects = {
            feed: DIALECTS[(seed + 3 * n) % len(DIALECTS)] for n, feed in enumerate(ORIGINATORS)
        }
        self.misread = misread or {}
        self.feeds, self.uncited = {}, set()
        super().__init__(seed, guards, timed)

    def settings(self, feed):
        if self.dialects[feed]["quote_set_id"] == "label" and self.chance(0.5):
            self.uncited.add(feed)
        settings = self.dialects[feed] | {
            "request": "quote",
            "symbols": ["@".join(each) for each in INSTRUMENTS],
            "books": ["sweepable"] if feed in self.uncited else list(BOOK_KINDS),
            "symbols_per_request": self.random.choice((1, 3)),
            "negative_size": "delete",
            "snapshot_scope": self.random.choice(("stream", "originator")),
            "default_quote_type": "indicative"
            if self.guards and self.chance(0.25)
            else "tradeable",
        }
        settings |= {"default_size": 3_000_000} if self.chance(0.3) else {}
        self.feeds[feed] = ModelFeed(feed, self.models, settings)
        return settings | self.misread

    def act(self, feed, key):
        if (feed, key) not in self.requests:
            return
        actions = {self.send_quote: 40, self.send_mass_quote: 45, self.send_cancel: 12}
        actions |= {} if self.timed else {self.send_bad: 3, self.disconnect: 1}
        actions |= {self.switch: 4 * self.guards}
        self.random.choices(list(actions), list(actions.values()))[0](feed, key)

    def books_of(self, feed):
        return [key for key in self.keys if (feed, key) in self.requests]

    def send(self, feed, msg_type, fields, apply):
        """What comes for a request that this step has lost is late, and changes nothing."""
        self.send_in_two(feed, f"35={msg_type}|{self.spell(fields)}")
        up = [key for key in self.books_of(feed) if (feed, key) not in self.withdrawn]
        apply({key: self.requests[feed, key] for key in up}, fields)

    def spell(self, fields):
        """The first field opens its record and a group ends it; the rest come in any order."""
        texts = [
            f"{number}={timestamp(value) if number in (62, 367) else value}"
            for number, value in fields.items()
            if not isinstance(value, list)
        ]
        rest = texts[1:] + ["9999=x"] * self.chance(0.1)
        texts[1:] = self.random.sample(rest, len(rest))
        for number, members in fields.items():
            if isinstance(members, list):
                texts += [f"{number}={len(members)}", *map(self.spell, members)]
        return "|".join(texts)

    def citation(self, feed, key):
        return {} if feed in self.uncited else {tag.REQUEST: self.requests[feed, key]}

    def instrument(self, feed, key, symbol_tag=tag.SYMBOL):
        alone = feed not in self.uncited and self.feeds[feed].settings["symbols_per_request"] == 1
        return {} if alone and self.chance(0.5) else {symbol_tag: key.symbol, tag.TENOR: key.tenor}

    def some_originator(self, feed, probability=1):
        originator = self.random.choice(ORIGINATORS[feed])
        return {tag.ORIGINATOR: originator} if originator and self.chance(probability) else {}

    def some_terms(self, feed, key, often, until=tag.VALID_UNTIL):
        terms = {}
        if self.guards and key and self.chance(often):
            terms[tag.DATE] = self.some_date(feed, key.tenor)
        if self.guards and self.chance(often / 3):
            terms[until] = self.some_expiry()
        if self.guards and self.chance(often):
            terms[tag.QUOTE_TYPE] = self.random.choice((0, 1, 1, 1))
        return terms

    def some_sides(self, key, often):
        """Return prices and sizes for one side, both or neither. `often` is the chance of each."""
        pick, fields = self.random.choice, {}
        for side in self.random.choices(((BID, OFFER), (BID,), (OFFER,), ()), (14, 3, 3, 1))[0]:
            if self.chance(often):
                tags = tag.SPOT_RATE if key.tenor == "SP" and self.chance(0.3) else tag.PRICE
                fields[tags[side]] = Decimal(0) if self.chance(0.04) else self.some_price(side)
            if self.chance(often):
                fields[tag.SIZE[side]] = Decimal(pick((0, -1))) if self.chance(0.1) else pick(SIZES)
            if self.chance(0.1):
                fields[pick((tag.MIN_SIZE[side], tag.MIN_QTY))] = pick(SIZES[:4])
        return fields

    def some_quote(self, feed, key):
        quote = {tag.QUOTE_ID: self.random.choice(QUOTE_IDS)} | self.citation(feed, key)
        quote |= {tag.ORDER_QTY: self.random.choice(SIZES)} if self.chance(0.3) else {}
        quote |= self.instrument(feed, key) | self.some_originator(feed)
        return quote | self.some_terms(feed, key, 0.4) | self.some_sides(key, 0.9)

    def send_quote(self, feed, key):
        self.send(feed, "S", self.some_quote(feed, key), self.feeds[feed].quote)

    def some_mass_quote(self, feed, key):
        dialect, pick = self.dialects[feed], self.random.choice
        message = {tag.QUOTE_ID: pick(QUOTE_IDS)} | self.some_originator(feed, 0.3)
        message |= self.some_terms(feed, None, 0.3)
        message.pop(tag.VALID_UNTIL, None)
        if dialect["mass_quote"] == "replace" and self.chance(0.4):
            message |= {number: pick(SIZES) for number in tag.DEFAULT_SIZE}
        keys = self.books_of(feed)
        if dialect["quote_set_id"] == "label":
            message |= self.citation(feed, key)
            keys = self.cited_with(feed, key)
        keys = [key, *self.random.choices(keys, k=pick((0, 0, 1, 2)))]
        return message | {tag.SETS: [self.some_set(feed, each) for each in keys]}

    def cited_with(self, feed, key):
        return [
            k for k in self.books_of(feed) if self.citation(feed, k) == self.citation(feed, key)
        ]

    def some_set(self, feed, key):
        """Either the set names its instrument, or each entry names its own."""
        dialect, pick = self.dialects[feed], self.random.choice
        name = self.requests[feed, key] if dialect["quote_set_id"] == "request" else pick("12")
        entry_ids = self.random.choices(ENTRY_IDS, k=pick((0, 1, 1, 2, 2, 3, 4)))
        by_entry = entry_ids and self.chance(0.4)
        quote_set = {tag.SET_ID: name} | self.some_terms(feed, None, 0.3, tag.SET_VALID_UNTIL)
        quote_set.pop(tag.QUOTE_TYPE, None)
        quote_set |= {} if by_entry else self.instrument(feed, key, tag.UNDERLYING)
        entries = []
        for entry_id in entry_ids:
            own = pick(self.cited_with(feed, key)) if by_entry and self.chance(0.3) else key
            entry = {tag.ENTRY_ID: entry_id} | (self.instrument(feed, own) if by_entry else {})
            entry |= self.some_originator(feed, 0.6) | self.some_terms(feed, own, 0.3)
            entries.append(entry | self.some_sides(own, pick((0.5, 0.9))))
        return quote_set | {tag.ENTRIES: entries}

    def send_mass_quote(self, feed, key):
        self.send(feed, "i", self.some_mass_quote(feed, key), self.feeds[feed].mass_quote)

    def send_cancel(self, feed, key):
        pick = self.random.choice
        cancel = {tag.QUOTE_ID: pick([*QUOTE_IDS, *ENTRY_IDS, "*"])}
        cancel |= self.citation(feed, key) if self.chance(0.5) else {}
        if cancel_type := pick((*CANCEL_TYPES, tag.FOR_SYMBOLS, tag.FOR_QUOTE_ID)):
            cancel[tag.CANCEL_TYPE] = cancel_type
        if cancel_type not in (tag.FOR_ALL, tag.FOR_QUOTE_ID) and self.chance(0.8):
            keys = [key, *self.random.sample(self.keys, pick((0, 0, 1)))]
            cancel[tag.ENTRIES] = [self.cancel_entry(cancel_type, each) for each in keys]
        cancel |= self.some_originator(feed, 0.5)
        self.send(feed, "Z", cancel, self.feeds[feed].cancel)

    def cancel_entry(self, cancel_type, key):
        if cancel_type == tag.FOR_SECURITY_TYPE:
            security_type = "FXSPOT" if key.tenor == "SP" else "FXFWD"
            return {tag.SYMBOL: "[N/A]", tag.SECURITY_TYPE: security_type}
        symbol = "USD/JPY" if self.chance(0.1) else key.symbol
        if cancel_type == tag.FOR_UNDERLYING:
            return {tag.SYMBOL: "[N/A]", tag.UNDERLYING: symbol}
        return {tag.SYMBOL: symbol} | ({tag.TENOR: key.tenor} if self.chance(0.5) else {})

    def send_bad(self, feed, key):
        """It costs every request that it cites; one that cites none could have been for any."""
        if (feed, key) in self.withdrawn:
            return
        if feed not in self.uncited and self.chance(0.4):
            quote = self.some_quote(feed, key) | {self.random.choice(tag.PRICE): "1,1"}
            body, cited = f"35=S|{self.spell(quote)}", {quote[tag.REQUEST]}
        else:
            message = self.some_mass_quote(feed, key)
            flaws = ["299=z|132=1.1|134=1", "302=z|295=0"]
            body = f"35=i|{self.spell(message)}|{self.random.choice(flaws)}"
            cited = {message.get(tag.REQUEST), *(each[tag.SET_ID] for each in message[tag.SETS])}
        self.send_in_two(feed, body)
        for each in self.books_of(feed):
            if feed in self.uncited or self.requests[feed, each] in cited:
                self.models[each].empty(feed)
                self.withdrawn.add((feed, each))


@pytest.mark.parametrize("seed", range(6))
def test_views_and_amounts_of_quotes_equal_the_model(seed):
    seen = QuoteTrial(seed, guards=False).run(STEPS)
    assert {"ok", "one_sided", "empty", "self_crossed"} <= set(seen)
    assert set(product(BOOK_KINDS, ("filled", "unfilled"))) <= set(seen)


@pytest.mark.parametrize("seed", range(6, 12))
def test_guarded_views_and_amounts_of_quotes_equal_the_model(seed):
    seen = QuoteTrial(seed, guards=True).run(STEPS)
    assert {"ok", "indicative", "expired", "value_date", "disabled"} <= set(seen)


def run_timed():
    trials = (QuoteTrial(seed, guards=True, timed=True) for seed in range(12, 18))
    return sum((trial.run(STEPS) for trial in trials), Counter())


def test_lps_that_quote_go_stale_and_freeze_when_those_of_the_model_do():
    seen = run_timed()
    assert min(seen["stale"], seen["frozen"]) > 20


def test_a_cancel_that_counts_as_an_update_differs_from_the_model(monkeypatch):
    monkeypatch.setattr(ModelBook, "cancel", ModelBook.drop)
    with pytest.raises(AssertionError, match="but the model has"):
        run_timed()


def run_guarded(misread=None):
    for seed in range(6, 12):
        QuoteTrial(seed, guards=True, misread=misread).run(STEPS)


@pytest.mark.parametrize(
    "misread",
    [
        *({"quote_key": each} for each in ("lp", "size", "id")),
        *({"mass_quote": each} for each in ("replace", "merge")),
        *({"quote_set_id": each} for each in ("label", "request")),
        {"default_quote_type": "tradeable"},
        {"negative_size": "error"},
        *({"tags": {str(unread): 0}} for unread in (38, 62, 64, 110, 282, 293, 298, 367, 537)),
    ],
    ids=str,
)
def test_a_feed_that_misreads_quotes_differs_from_the_model(misread):
    with pytest.raises(AssertionError, match="but the model has"):
        run_guarded(misread)


@pytest.mark.parametrize("ignored", CANCEL_TYPES)
def test_a_feed_that_ignores_one_type_of_cancel_differs_from_the_model(monkeypatch, ignored):
    on_cancel = Feed._on_cancel

    def unless_ignored(feed, message, now):
        if message.text(tag.CANCEL_TYPE) != str(ignored or ""):
            on_cancel(feed, message, now)

    monkeypatch.setattr(Feed, "_on_cancel", unless_ignored)
    with pytest.raises(AssertionError, match="but the model has"):
        run_guarded()
