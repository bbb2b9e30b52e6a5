import pytest

from aggregator.channels.channel import Channel
from aggregator.core.kill_switch import KillSwitch
from aggregator.endpoints.subscribe.writer import SubscriberWriter
from book.market import Market
from feeds.feed import Feed
from feeds.subscriptions.liveness import Liveness
from feeds.subscriptions.manager import SubscriptionManager
from feeds.subscriptions.unsubscribe_barrier import UnsubscribeBarrier
from tests.simulation.loop import MS
from tests.simulation.quoting import QuotingVenue
from tests.simulation.world import Failure, run_seed


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_the_promise_holds_through_faults_and_every_book_converges(first):
    checked = sum(run_seed(seed)["entries checked"] for seed in range(first, first + 25))
    assert checked > 1000


def test_a_seed_plays_the_same_each_time():
    traces = [], []
    for trace in traces:
        run_seed(3, trace=trace.append)
    assert traces[0] == traces[1] != []


@pytest.mark.parametrize(
    ("owner", "method", "complaint"),
    [
        (Feed, "on_loss", "has a price that is not live|has part of a message"),
        (Feed, "_withdraw", "has part of a message|no convergence"),
        (Feed, "_on_cancel", "has a price that is not live"),
        (SubscriptionManager, "on_cancelled", "no convergence"),
        (Liveness, "_set_silent", "which is silent"),
        (Market, "tick", "a held price"),
        (KillSwitch, "_enforce", "a held price"),
        (SubscriptionManager, "want", "which a reload took away|no convergence"),
        (Channel, "_on_turn", "holds"),
        (SubscriberWriter, "_catch_up", "holds"),
    ],
)
def test_a_daemon_that_skips_a_duty_is_caught_and_the_seed_is_told(
    monkeypatch, owner, method, complaint
):
    monkeypatch.setattr(owner, method, lambda *_: None)
    with pytest.raises(Failure, match=complaint) as caught:
        for seed in range(100):
            run_seed(seed)
    assert f"make soak ARGS='--first {seed} --seeds 1" in str(caught.value)


@pytest.mark.parametrize(
    "misread",
    [
        {"quote_key": "lp"},
        {"mass_quote": "replace"},
        {"mass_quote": "merge"},
        {"quote_set_id": "label"},
        {"tags": {"106": 282, "62": 0}},
        {"tags": {"106": 282, "537": 0}},
        {"tags": {"106": 282, "298": 0}},
    ],
    ids=str,
)
def test_a_daemon_that_misreads_quotes_is_caught(monkeypatch, misread):
    feed_table = QuotingVenue.feed_table
    monkeypatch.setattr(QuotingVenue, "feed_table", lambda venue: feed_table(venue) | misread)
    with pytest.raises(Failure, match=r"not live|part of a message|no convergence"):
        for seed in range(100):
            run_seed(seed)


class UncitedMassQuotes(QuotingVenue):
    """Far away and with no request ids, so that an old stream often runs into a new one."""

    styles = ("merge",)

    def choose_habits(self):
        self.cites_requests, self.latency_ns = False, 40 * MS
        super().choose_habits()


def test_mass_quotes_with_no_request_id_keep_the_promise_only_with_the_barrier(monkeypatch):
    monkeypatch.setattr("tests.simulation.world.VENUES", [UncitedMassQuotes])
    assert sum(run_seed(seed)["entries checked"] for seed in range(25)) > 1000
    monkeypatch.setattr(UnsubscribeBarrier, "start", lambda *_: None)
    with pytest.raises(Failure, match=r"not live|part of a message"):
        for seed in range(100):
            run_seed(seed)
