"""File descriptors: enough for every connection, and the last ones kept from subscribers."""

import asyncio
import logging
import resource

from aggregator.config.settings import ServerSettings

SPARE = 1024
MAX_RESERVED = 256

log = logging.getLogger("fxagg")


def allow_descriptors(server: ServerSettings) -> None:
    """Raise the process's limit as far as the config needs, if it may."""
    # HTTP connections have a limit of their own, beside the subscribers'.
    wanted = 2 * server.max_connections + SPARE
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    if _ceiling(wanted, subscriber=True) < server.max_connections:
        problem = "the limit of %d open files is too low for server.max_connections (%d)"
        log.warning(f"{problem}; raise LimitNOFILE or ulimit -n", wanted, server.max_connections)


def shortage(transport: asyncio.BaseTransport, *, subscriber: bool) -> str:
    """Say why a new connection must give its descriptor back at once; nothing if it need not.

    The lowest free number is always given out, so a high one shows that few are left. The last are
    for feeds, the journal and state files, and those before them for the kill switch and scrapes.
    """
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    sock = transport.get_extra_info("socket")
    if limit < 0 or sock is None or sock.fileno() < _ceiling(limit, subscriber=subscriber):
        return ""
    return f"the daemon is near its limit of {limit} open files; raise LimitNOFILE or ulimit -n"


def _ceiling(limit: int, *, subscriber: bool) -> int:
    return limit - min(limit // 8, MAX_RESERVED) * (1 + subscriber)
