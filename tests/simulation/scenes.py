"""Spells with one trouble and no other, in which healthy LPs must be on show or soon back.

In a storm there is always some excuse for showing nothing. A seed may open with one of these.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

USUAL_GUARDS = {
    "probe_after_ms": 3000,
    "max_age_ms": 0,
    "frozen_after_ms": 5000,
    "max_lag_ms": 0,
    "max_spread_bps": "0",
}
# Long enough for every request to be answered, at the slowest pace that a feed is given.
OPENING_MS = 1600


@dataclass(frozen=True)
class Scene:
    play: Callable
    guards: dict = field(default_factory=dict)


def all_shown(world, within_ms, trouble):
    for _ in range(within_ms // 100):
        world.loop.run_for(100)
        if not (difference := world.oracle.unconverged()):
            return
    raise AssertionError(f"still held {within_ms} ms after {trouble}: {difference}")


def open_calmly(world):
    world.loop.run_for(OPENING_MS)
    tick_all(world)
    all_shown(world, 500, "the start, by whatever clock")


def tick_all(world):
    for venue in world.venues:
        venue.keep_ticking(50, 2)
    world.loop.run_for(50)


def pause(world):
    open_calmly(world)
    world.pause(world.rng.choice((600, 1500, 4000)))
    all_shown(world, 600, "a pause")


def backlog(world):
    open_calmly(world)
    venue, ms = world.rng.choice(world.venues), world.rng.randint(3000, 7000)
    world.count_fault(venue.name, "backlog_alone")
    venue.back_up(ms, in_socket=world.rng.random() < 0.5)
    world.loop.run_for(ms)
    all_shown(world, 1000, "a backlog")


def clock_step(world):
    open_calmly(world)
    for venue in world.venues:
        venue.step_clock()
    tick_all(world)
    all_shown(world, 800, "a step of the LP's clock")
    tick_all(world)
    all_shown(world, 200, "the next price by that clock")


def standstill(world):
    """Some LPs tick and the rest stop. Each is shown until its time, and soon asked for again."""
    open_calmly(world)
    world.loop.run_for(1000)
    tick_all(world)
    all_shown(world, 300, "a quiet spell within the limit")
    for venue in world.venues:
        venue.keep_ticking(4000, world.rng.choice((0, 8)))
    world.loop.run_for(2000)
    # Whoever is held now must be back within `stale_resubscribe_ms` and the time of a request.
    held = world.oracle.missing_lps()
    world.counts["aged LPs awaited"] += len(held)
    for _ in range(20):
        world.loop.run_for(150)
        if not (held := held and held & world.oracle.missing_lps()):
            return
    raise AssertionError(f"held for their age, and not asked for again: {sorted(held)}")


SCENES = (
    Scene(pause, {"frozen_after_ms": 0}),
    Scene(backlog, {"frozen_after_ms": 0}),
    Scene(clock_step),
    Scene(standstill, {"max_age_ms": 4000}),
    Scene(standstill, {"frozen_after_ms": 4000}),
)
