"""Process-wide settings that keep ticks quick."""

import asyncio
import contextlib
import gc
import os
from collections.abc import Iterator

from aggregator.config.settings import ServerSettings
from aggregator.endpoints.descriptors import allow_descriptors


@contextlib.contextmanager
def tune_process(server: ServerSettings) -> Iterator[None]:
    """Enter on the event loop, once the daemon has started."""
    allow_descriptors(server)
    # What exists by now lives as long as the process, so no collection need look at it again.
    gc.collect()
    gc.freeze()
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
