"""Process-wide settings that keep ticks quick."""

import asyncio
import contextlib
import gc
import os
import sys
from collections.abc import Iterator

from aggregator.config.settings import ServerSettings
from aggregator.endpoints.descriptors import allow_descriptors

SWITCH_INTERVAL_S = 0.0001


@contextlib.contextmanager
def tune_process(server: ServerSettings) -> Iterator[None]:
    """Enter on the event loop, once the daemon has started."""
    allow_descriptors(server)
    # What exists by now lives as long as the process, so no collection need look at it again.
    gc.collect()
    gc.freeze()
    # The loop gives up the GIL at each system call. A thread that reads a new config would keep it
    # for 5 ms each time.
    switch_interval_s = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    if server.cpu is not None:
        os.sched_setaffinity(0, {server.cpu})
    loop = asyncio.get_running_loop()
    spinning = server.busy_poll

    def spin() -> None:
        # A loop with a callback waiting polls its sockets and never sleeps.
        if spinning:
            loop.call_soon(spin)

    spin()
    try:
        yield
    finally:
        spinning = False
        sys.setswitchinterval(switch_interval_s)
