from unittest.mock import patch

import pytest
from msgspec.structs import replace

from aggregator.channels.channel import Channel
from aggregator.channels.pauses import PauseWatch
from aggregator.core.kill_switch import KillSwitch
from aggregator.endpoints.subscribe.session import SubscriberSession
from aggregator.endpoints.subscribe.writer import SubscriberWriter
from book.guards.ages import set_age_limits
from book.guards.limits import GuardPolicy
from book.lp import Lp
from book.market import Market
from book.records import NEVER
from feeds.feed import Feed
from feeds.streams.registry import Streams
from feeds.streams.trading_status import TradingStatus
from feeds.subscriptions.backlog import Backlog
from feeds.subscriptions.liveness import Liveness
from feeds.subscriptions.manager import SubscriptionManager
from feeds.subscriptions.unsubscribe_barrier import UnsubscribeBarrier
from tests.simulation import scenes
from tests.simulation.loop import EPOCH_NS, MS
from tests.simulation.quoting import QuotingVenue
from tests.simulation.world import STEPS, Failure, World, run_seed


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
        (Market, "tick", "a held price|which is stale|which is frozen"),
        (PauseWatch, "listen", "which is unread since a pause"),
        (Backlog, "on_pause", "which is unread since a pause"),
        (Backlog, "on_price", "which is behind"),
        (Backlog, "on_heartbeat", "still held .* step of the LP's clock|no convergence"),
        (Backlog, "_catch_up", "still held|no convergence"),
        (TradingStatus, "_withdraw_old", "prices from before the close"),
        (KillSwitch, "_enforce", "a held price"),
        (SubscriptionManager, "want", "which a reload took away|no convergence"),
        (Channel, "_on_turn", "holds"),
        (SubscriberWriter, "resume", "holds"),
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


def expect_failure(complaint, steps=STEPS):
    with pytest.raises(Failure, match=complaint):
        for seed in range(200):
            run_seed(seed, steps)


def only_scene(monkeypatch, play):
    monkeypatch.setattr(World, "scene_chance", 1)
    chosen = [scene for scene in scenes.SCENES if scene.play is play]
    monkeypatch.setattr("tests.simulation.world.SCENES", chosen)


@pytest.mark.parametrize(
    ("limit", "times", "complaint"),
    [
        ("frozen_after_ns", 0, "which is frozen"),
        ("frozen_after_ns", 1.2, "which is frozen"),
        ("frozen_after_ns", 0.3, "part of a message or a held price|still held"),
        ("max_age_ns", 1.05, "which is stale"),
        ("max_age_ns", 0.9, "part of a message or a held price|still held"),
        ("max_behind_ns", 0, "which is behind"),
        ("max_behind_ns", 1.3, "which is behind"),
    ],
)
def test_a_guard_that_acts_late_or_early_is_caught(monkeypatch, limit, times, complaint):
    resolve = GuardPolicy._resolve

    def scaled(*args):
        limits = resolve(*args)
        return replace(limits, **{limit: int(getattr(limits, limit) * times)})

    monkeypatch.setattr(GuardPolicy, "_resolve", scaled)
    expect_failure(complaint)


def test_staleness_that_goes_by_the_stream_and_not_the_lp_is_caught(monkeypatch):
    def for_frozen_alone(book, lp, _stale_ns, frozen_ns):
        set_age_limits(book, lp, 0, frozen_ns)

    monkeypatch.setattr("book.guards.judge.set_age_limits", for_frozen_alone)
    expect_failure(r"shows v\d:[AB], which is stale")


def test_a_cancel_that_freshens_the_quotes_that_it_leaves_is_caught(monkeypatch):
    cancel = Streams.cancel

    def and_freshen(streams, route, covers, now):
        cancel(streams, route, covers, now)
        for entry in route.stream.dump():
            route.stream.put(entry, Lp(entry.lp), now.wall)
        route.stream.commit(now.wall, now.mono)

    monkeypatch.setattr(Streams, "cancel", and_freshen)
    expect_failure("which is stale|which is frozen")


def test_an_aged_lp_that_is_not_requested_again_is_caught(monkeypatch):
    only_scene(monkeypatch, scenes.standstill)
    monkeypatch.setattr(Liveness, "_watch_aged_lps", lambda *_: NEVER)
    expect_failure("not asked for again", steps=0)


def test_an_answer_that_comes_before_the_pause_is_noticed_is_caught(monkeypatch):
    answer = SubscriberSession._answer

    def at_once(session, request):
        with patch.object(session.node.hub, "publish_now"):
            answer(session, request)

    only_scene(monkeypatch, scenes.pause)
    monkeypatch.setattr(SubscriberSession, "_answer", at_once)
    expect_failure("an answer has .* unread since a pause", steps=0)


def test_a_daemon_that_takes_a_clocks_offset_for_a_delay_is_caught(monkeypatch):
    start = Backlog.start

    def trusting_clocks(backlog, has_unread):
        start(backlog, has_unread)
        backlog._decoder.least_delay_ns = -EPOCH_NS

    only_scene(monkeypatch, scenes.clock_step)
    monkeypatch.setattr(Backlog, "start", trusting_clocks)
    monkeypatch.setattr(Backlog, "on_heartbeat", lambda *_: None)
    expect_failure("still held .* the start, by whatever clock", steps=0)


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
