"""Runs `fxagg` with `--seconds` that are up when its standard input closes, and no sooner."""

import runpy
import sys

import uvloop

SECONDS = 3000
COMMAND = (sys.executable, "-m", "tests.support.cued")


def call_later(loop, delay, callback, *args, **options):
    # A deadline reaches the loop as the time that is left, which is a little less.
    if not SECONDS - 100 < delay < SECONDS + 1:
        return real_call_later(loop, delay, callback, *args, **options)

    def on_cue():
        loop.remove_reader(sys.stdin)
        if not timer.cancelled():
            callback(*args)

    timer = real_call_later(loop, delay, callback, *args, **options)
    loop.add_reader(sys.stdin, on_cue)
    return timer


if __name__ == "__main__":
    real_call_later, uvloop.Loop.call_later = uvloop.Loop.call_later, call_later
    runpy.run_module("aggregator", run_name="__main__")
