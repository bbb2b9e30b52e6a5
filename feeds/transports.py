"""Ending a connection without waiting on the peer."""

import asyncio

LINGER_S = 1


def close_soon(transport: asyncio.Transport) -> None:
    """Close after what is written has gone. A stalled peer would make that wait for ever."""
    if not transport.is_closing():
        transport.close()
        asyncio.get_running_loop().call_later(LINGER_S, transport.abort)
