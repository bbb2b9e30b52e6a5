import pytest

from book import scorecard
from book.fixed import parse_price, parse_size
from book.guards.judge import Disabled
from book.holds import Hold
from book.instrument import BookKey
from book.lp import Lp
from book.market import Market
from book.records import MILLISECOND, SECOND, Instant, StreamEntry
from book.scorecard import Score, Scorecards
from book.stream import Stream


class Desk:
    """LPs that quote on a hand-set clock, sampled as replay does it."""

    def __init__(self, **options):
        self.market = Market()
        self.cards = Scorecards(self.market, **options)
        self.now_ns = 0
        self.streams = {}
        self.lps = {}
        self.cards.advance(0)

    def quote(self, name, *prices, symbol="EUR/USD"):
        if (name, symbol) not in self.streams:
            self.streams[name, symbol] = Stream(self.market.book(BookKey(symbol)))
        stream, lp = self.streams[name, symbol], self.lps.setdefault(name, Lp(name))
        for side, price in enumerate(prices):
            entry = StreamEntry(b"%d" % side, side, parse_price(price), parse_size("1"), name)
            stream.put(entry, lp)
        stream.commit(self.now_ns, self.now_ns)

    def drop(self, name, symbol="EUR/USD"):
        self.streams.pop((name, symbol)).close()

    def wait(self, seconds):
        self.market.take_changed(Instant(self.now_ns, self.now_ns))
        self.now_ns += int(seconds * SECOND)
        self.cards.advance(self.now_ns)

    def figures(self, name):
        return {score.lp: getattr(score, name) for score in self.cards.scores()}


def test_every_figure_is_weighted_by_time():
    desk = Desk(lag_ns={"a": 3 * MILLISECOND}.get)
    desk.quote("a", "0.9999", "1.0001")
    desk.quote("b", "0.9998", "1.0002")
    desk.wait(6)
    desk.quote("a", "0.9997", "1.0003")
    desk.wait(2)
    desk.streams["a", "EUR/USD"].hold(Hold.STALE)
    desk.wait(2)

    a = {"uptime": 0.8, "updates_per_s": 0.2, "spread_bps": 3, "at_best": 0.6, "lag_ms": 3}
    b = {"uptime": 1, "updates_per_s": 0.1, "spread_bps": 4, "at_best": 0.4, "lag_ms": None}
    assert desk.cards.scores() == [
        Score(lp="a", observed_s=10, held_s={"stale": 2}, **a),
        Score(lp="b", observed_s=10, held_s={}, **b),
    ]


def test_one_side_at_best_counts_half_and_a_tie_counts_for_both():
    desk = Desk()
    desk.quote("a", "1.1", "1.2")
    desk.quote("b", "1.1")
    desk.wait(1)
    assert desk.figures("at_best") == {"a": 1, "b": 0.5}
    assert desk.figures("spread_bps")["b"] is None


def test_an_lp_that_has_gone_keeps_its_card_and_loses_uptime():
    desk = Desk()
    desk.quote("a", "1.1", "1.2")
    desk.wait(1)
    desk.drop("a")
    desk.wait(3)
    assert desk.figures("uptime") == {"a": 0.25}


def test_time_for_which_a_feed_is_closed_does_not_count():
    closed = set()
    desk = Desk(is_closed=closed.__contains__)
    desk.quote("feed:a", "1.1", "1.2")
    desk.wait(1)
    desk.drop("feed:a")
    closed.add("feed")
    desk.wait(100)
    assert (desk.figures("uptime"), desk.figures("observed_s")) == ({"feed:a": 1}, {"feed:a": 1})


def test_time_held_in_two_books_at_once_counts_once():
    desk = Desk()
    for symbol in ("EUR/USD", "GBP/USD"):
        desk.quote("a", "1.2", "1.1", symbol=symbol)
    desk.market.set_disabled([Disabled("a", "GBP/USD")])
    desk.wait(5)
    assert desk.figures("held_s") == {"a": {"disabled": 5, "self_crossed": 5}}


def test_updates_carry_on_when_a_feed_is_set_up_again():
    desk = Desk()
    for _ in range(10):
        desk.quote("a", "1.1", "1.2")
        desk.wait(1)
        desk.quote("a", "1.1", "1.3")
        desk.drop("a")
        desk.lps.clear()
    desk.cards.sample(desk.now_ns)
    assert desk.figures("updates_per_s") == {"a": 2}


def test_a_log_whose_time_steps_back_adds_no_time():
    desk = Desk()
    desk.quote("a", "1.1", "1.2")
    desk.wait(2)
    desk.cards.sample(SECOND)
    desk.wait(1)
    assert desk.figures("observed_s") == {"a": 3}


@pytest.mark.parametrize("steps", range(5))
def test_books_may_change_between_the_steps_of_a_sample(steps):
    desk = Desk()
    for symbol in ("EUR/USD", "GBP/USD"):
        desk.quote("a", "1.1", "1.2", symbol=symbol)
    desk.wait(1)
    sampling = desk.cards.sampling(2 * SECOND)
    for _ in zip(range(steps), sampling, strict=False):
        assert desk.figures("uptime") == {"a": 1}
    desk.drop("a", "GBP/USD")
    desk.market.forget(BookKey("GBP/USD"))
    desk.quote("b", "1.1", "1.2", symbol="AUD/USD")
    list(sampling)
    assert desk.figures("uptime")["a"] == (0.75 if steps < 2 else 1)


def test_past_the_limit_the_lps_that_have_been_gone_longest_are_forgotten(monkeypatch):
    monkeypatch.setattr(scorecard, "SPARE_CARDS", 1)
    desk = Desk()
    desk.quote("stays", "1.1", "1.2")
    for name in "abacd":
        desk.quote(name, "1.1", "1.2")
        desk.wait(1)
        desk.drop(name)
        if name == "c":
            assert sorted(desk.cards.cards) == ["a", "c", "stays"]
    assert (sorted(desk.cards.cards), desk.cards.forgotten) == (["c", "d", "stays"], 2)
