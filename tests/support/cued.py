"""Runs `fxagg` with `--seconds` that are up when its standard input closes, and no sooner."""

import asyncio
import runpy
import sys

import uvloop

SECONDS = 3000
COMMAND = (sys.executable, "-m", "tests.support.cued")


def with_cue(set_timer, delay_of):
    def set_cued_timer(loop, time, callback, *args, **options):
        def on_cue():
            loop.remove_reader(sys.stdin)
            if not timer.cancelled():
                callback(*args)

        timer = set_timer(loop, time, callback, *args, **options)
        # A deadline reaches the loop as the time that is left, which is a little less.
        if SECONDS - 100 < delay_of(loop, time) < SECONDS + 1:
            loop.add_reader(sys.stdin, on_cue)
        return timer

    return set_cued_timer


if __name__ == "__main__":
    # Commands run on either loop, and each loop sets all of its timers through one method.
    standard = asyncio.BaseEventLoop
    standard.call_at = with_cue(standard.call_at, lambda loop, when: when - loop.time())
    uvloop.Loop.call_later = with_cue(uvloop.Loop.call_later, lambda _, delay: delay)
    runpy.run_module("aggregator", run_name="__main__")
