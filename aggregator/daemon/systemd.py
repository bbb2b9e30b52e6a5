"""Tells systemd how the daemon is doing, when systemd is listening."""

import asyncio
import contextlib
import os
import socket


def notify(*lines: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, contextlib.suppress(OSError):
            sock.setblocking(False)
            sock.sendto(
                "\n".join(lines).encode(), f"\0{address[1:]}" if address[0] == "@" else address
            )


async def feed_watchdog() -> None:
    """Ping from the event loop, so that a stuck loop is what the watchdog notices."""
    interval_us = os.environ.get("WATCHDOG_USEC", "")
    while interval_us.isdecimal() and int(interval_us):
        notify("WATCHDOG=1")
        await asyncio.sleep(int(interval_us) / 3_000_000)
