"""The feeds of `fxagg sim`, on a hand-set clock: no default guard holds any of them."""

import pytest

from aggregator.monitoring.status import held_lps
from book.market import Market
from book.records import MILLISECOND, SECOND
from feeds.feed import Feed
from feeds.settings.feed import read_feed
from feeds.sim.simulation import Simulation
from tests.support.rig import Clock

HOUR_NS = 3600 * SECOND
# So that the LPs' messages of one step arrive apart, and in another order than they were sent.
LATENCIES_MS = (40, 1, 15, 5)


class Pipe:
    """One direction of a connection."""

    def __init__(self, clock, latency_ms):
        self.waiting = []
        self._clock, self._latency_ns = clock, latency_ms * MILLISECOND

    def write(self, data):
        self.waiting.append((self._clock.now.mono + self._latency_ns, bytes(data)))

    def close(self):
        raise AssertionError("a healthy session ended")

    def due(self):
        while self.waiting and self.waiting[0][0] <= self._clock.now.mono:
            yield self.waiting.pop(0)[1]


def run_an_hour(rate, symbols, frozen=""):
    """Return each LP that was ever held with its reasons, and how many prices came."""
    clock, market, held = Clock(), Market(), {}
    sim = Simulation(clock.now, rate=rate, symbols=symbols)
    lines, pipes = [], []
    for spec, latency_ms in zip(sim.feeds.values(), LATENCIES_MS, strict=True):
        feed = Feed(read_feed(spec.table("127.0.0.1:1", symbols)), market)
        out, back = Pipe(clock, latency_ms), Pipe(clock, latency_ms)
        lines.append((feed, out, back, sim.connect(spec.name, back, clock.now)))
        pipes += [out, back]
        feed.connect(out, clock.now)

    def publish():
        for book in market.take_changed(clock.now):
            held.update((lp, holds) for lp, _, _, holds in held_lps(book))

    ends_ns = clock.now.mono + HOUR_NS
    due = dict.fromkeys((feed for feed, *_ in lines), 0)
    while (now := clock.now).mono < ends_ns:
        if frozen and ends_ns - now.mono < HOUR_NS // 2:
            sim.apply(frozen, "freeze", now)
            frozen = ""
        for feed, out, back, acceptor in lines:
            for data in out.due():
                acceptor.receive(data, now)
            for data in back.due():
                due[feed] = 0 if feed.receive(data, now) else due[feed]
                publish()
            if due[feed] <= now.mono:
                due[feed] = feed.tick(now)
        publish()
        wakes = [sim.tick(now), *due.values(), *(p.waiting[0][0] for p in pipes if p.waiting)]
        wakes.append(market.due_wall_ns - now.wall + now.mono)
        clock.advance(max((min(wakes) - now.mono) // MILLISECOND, 1))
    assert {feed.counts["logons"] for feed in due} == {1}
    return held, sum(feed.streams.decoder.messages for feed in due)


@pytest.mark.parametrize(
    ("rate", "symbols"),
    [(10, ["EUR/USD"]), (0.3, ["USD/JPY", "XAU/USD"]), (0.02, ["EUR/USD", "USD/CAD", "XAU/USD"])],
    ids=["fast", "slow", "quiet"],
)
def test_no_default_guard_holds_a_healthy_lp_in_an_hour(rate, symbols):
    held, messages = run_an_hour(rate, symbols)
    assert held == {}
    assert messages > 3600 * rate


def test_an_lp_that_freezes_in_that_hour_is_the_only_one_held():
    held, _ = run_an_hour(0.3, ["EUR/USD"], frozen="alpha")
    assert list(held) == ["alpha"]
