"""Runs `fxagg` and times each turn of its loop. SIGUSR1 prints the longest since the last one.

A turn is the process's CPU time between two runs of a callback that is always waiting. So it has
every callback that was ready, the collector, and any thread that took the CPU meanwhile.
"""

import asyncio
import os
import signal
import sys
from collections.abc import Coroutine
from time import process_time

import uvloop

from aggregator.cli import main

_run = uvloop.run


async def _metered(serving: Coroutine[None, None, None]) -> None:
    loop = asyncio.get_running_loop()
    last, longest = process_time(), 0.0

    def turn() -> None:
        nonlocal last, longest
        now = process_time()
        last, longest = now, max(longest, now - last)
        loop.call_soon(turn)

    def tell() -> None:
        nonlocal longest
        os.write(2, b"longest turn: %.6f\n" % longest)
        longest = 0.0

    loop.add_signal_handler(signal.SIGUSR1, loop.call_soon, tell)
    turn()
    await serving


if __name__ == "__main__":
    uvloop.run = lambda serving: _run(_metered(serving))
    sys.exit(main())
