"""Process-wide settings that keep ticks quick."""

import asyncio
import contextlib
import gc
import os
import resource
from collections.abc import Iterator

from aggregator.settings import ServerSettings

SPARE_FILES = 1024


@contextlib.contextmanager
def tune_process(server: ServerSettings) -> Iterator[None]:
    """Enter on the event loop, once the daemon has started."""
    _allow_files(server.max_connections + SPARE_FILES)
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


def _allow_files(wanted: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
