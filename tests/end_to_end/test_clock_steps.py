"""The daemon's wall clock steps while its LPs' clocks, and the machine's, run true."""

import contextlib
import os
import struct
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.confined import bid, confined
from tests.support.needs import program
from tests.support.readers import reader
from tests.support.recorded import replayed
from tests.support.wire import timestamp

HOUR = 3600
ANY_SKEW = {"max_clock_skew_s": 0}


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    library = tmp_path_factory.mktemp("clock") / "stepped_clock.so"
    source = Path(__file__).with_name("stepped_clock.c")
    subprocess.run([program("cc"), "-shared", "-fPIC", source, "-o", library], check=True)
    return library


@contextlib.asynccontextmanager
async def with_clock(folder, shim, **options):
    """Yield a daemon, and a function that sets its clock so many seconds from the true time."""
    with (folder / "step").open("wb", buffering=0) as file:

        def step(seconds):
            file.seek(0)
            file.write(struct.pack("q", seconds))

        step(0)
        env = {"LD_PRELOAD": str(shim), "CLOCK_STEP": file.name}
        # The other feed would log out if a heartbeat happened to come during a step.
        async with confined(folder, env=env, other_feed=ANY_SKEW, **options) as running:
            yield running, step
            step(0)


def expiry(seconds):
    return f"126={timestamp(time.time_ns() + int(seconds * 10**9))}"


def feed_state(state):
    return lambda status: status["feeds"][0]["state"] == state


async def test_past_the_allowed_skew_prices_go_and_they_return_with_the_clock(tmp_path, shim):
    async with with_clock(tmp_path, shim) as (running, step):
        for seconds in (HOUR, -HOUR):
            running.send(bid(1))
            await running.bids(1)
            step(seconds)
            running.send(bid(2))
            await running.bids(0)
            await running.peers["tried"].expect("3")
            assert "max_clock_skew_s" in (await running.peers["tried"].expect("5"))[58]
            step(0)
            running.peers["tried"].close()
            await running.log_on("tried")


async def test_a_step_forward_expires_what_it_passes_and_a_step_back_revives_nothing(
    tmp_path, shim
):
    async with with_clock(tmp_path, shim) as (running, step):
        running.send(bid(1, "1.1"), bid(2, "1.2", more=expiry(60)))
        await running.bids(2)
        step(90)
        assert (await running.bids(1))[0][0] == "1.1"
        step(-10)
        await running.await_request("tried")
        await running.bids(0)
        running.send(bid(1, "1.1"), bid(2, "1.2", more=expiry(60)))
        await running.bids(2)


async def test_a_step_back_does_not_lengthen_the_life_of_a_price_on_show(tmp_path, shim):
    async with with_clock(tmp_path, shim) as (running, step):
        running.send(bid(1, more=expiry(60)))
        await running.bids(1)
        step(-100)
        await running.bids(0)
        await running.daemon.logged("the clock stepped back")


async def test_heartbeats_intervals_and_guards_keep_time_after_a_step_back(tmp_path, shim):
    feed = ANY_SKEW | {"heartbeat_s": 5, "probe_after_ms": 0, "max_age_ms": 3000}
    async with with_clock(tmp_path, shim, feed=feed) as (running, step), reader(running) as client:
        await client.subscribe(interval_ms=1000)
        running.send(bid(1))
        await client.until(lambda book: book["bids"])
        running.send(bid(2))
        await running.peers["tried"].drained()
        step(-HOUR)
        await client.until(lambda book: book["bids"] == [["1.1", "2", 2]])
        await client.until(lambda book: not book["bids"])
        await running.peers["tried"].expect("0")
        assert await client.any() == {"type": "heartbeat"}
        step(0)


async def test_a_schedule_follows_the_clock_out_of_its_hours_and_back(tmp_path, shim):
    opens, closes = (datetime.now(UTC) + timedelta(hours=hours) for hours in (-1, 1))
    feed = ANY_SKEW | {"schedule": f"{opens:%H:%M}-{closes:%H:%M}"}
    async with with_clock(tmp_path, shim, feed=feed) as (running, step):
        running.send(bid(1))
        await running.bids(1)
        step(2 * HOUR)
        await running.peers["tried"].expect("5")
        running.peers["tried"].close()
        await running.api.status(feed_state("closed"))
        await running.bids(0)
        step(0)
        await running.log_on("tried")


async def test_the_journal_replays_in_the_order_in_which_things_happened(tmp_path, shim):
    journal = {"directory": "journal", "flush_ms": 10, "rotate_mb": 1}
    async with with_clock(tmp_path, shim, feed=ANY_SKEW, journal=journal) as (running, step):
        for number, seconds in enumerate((100, -100), 1):
            step(seconds)
            # So that the feed notices the step while it has no price that expires.
            running.peers["tried"].send("35=0")
            for _ in range(3):
                running.send(bid(number, more=f"58={os.urandom(400_000).hex()}"))
            await running.api.metrics(lambda seen, n=number: seen["fxagg_journal_files_total"] > n)
        # It lasts until 50 s after the true time, which is before the first file was written.
        running.send(bid(3, more=expiry(150)))
        await running.bids(3)
    assert len(replayed(tmp_path / "journal")["EUR/USD", "SP", "sweepable"][2]) == 3
