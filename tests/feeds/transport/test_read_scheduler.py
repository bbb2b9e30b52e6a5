import asyncio

import pytest

from feeds.runtime import clock
from feeds.transport.read_scheduler import ReadScheduler
from tests.support.rig import Clock


@pytest.fixture
def play(monkeypatch):
    """Give feeds so many steps each, and return the order of steps, with a bar at each publish."""
    hand = Clock()
    monkeypatch.setattr(clock, "now", lambda: hand.now)

    async def play(step_ms, **steps):
        order = []
        scheduler = ReadScheduler(lambda _: order.append("|"))
        for name in steps:

            def step(_, name=name):
                order.append(name)
                hand.advance(step_ms)
                return order.count(name) < steps[name]

            scheduler.add(step)
        for _ in range(20):
            await asyncio.sleep(0)
        return "".join(order)

    return play


async def test_feeds_that_wait_together_are_published_together(play):
    assert await play(0.1, a=2, b=1, c=3) == "aabccc|"


async def test_a_turn_ends_after_a_millisecond_and_the_loop_runs_before_the_next(play):
    assert await play(0.5, a=5, b=3) == "aabb|aab|a|"


async def test_a_round_ends_after_four_and_the_next_starts_with_those_left_out(play):
    assert await play(1, a=2, b=2, c=1, d=1, e=1, f=1) == "abcd|efab|"


async def test_a_step_that_fails_does_not_stop_the_others(loop_errors):
    order = []
    scheduler = ReadScheduler(lambda _: order.append("|"))
    scheduler.add(lambda _: order.append("a"))
    scheduler.add(lambda _: 1 // 0)
    scheduler.add(lambda _: order.append("c"))
    for _ in range(5):
        await asyncio.sleep(0)
    assert [each for each in order if each != "|"] == ["a", "c"]
    assert order[:2] == ["a", "|"]
    assert isinstance(loop_errors.pop()["exception"], ZeroDivisionError)
