"""How a command calls a running daemon's HTTP API."""

import argparse
import asyncio
from typing import Any

import aiohttp
import msgspec
from yarl import URL

from aggregator.config.listeners import UNIX
from aggregator.terminal.errors import CommandError
from aggregator.terminal.remote import TOKEN_VARIABLE, Remote, add_remote_arguments, read_remote
from aggregator.terminal.status_tables import safe
from feeds.runtime.address import host_and_port

TIMEOUT_S = 10


def add_daemon_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the daemon's answer as it is")
    add_remote_arguments(parser, "http")


def call(arguments: argparse.Namespace, method: str, path: str, query: dict[str, str]) -> Any:
    """Return the daemon's answer, or raise CommandError. `path` is already percent-encoded."""
    remote = read_remote(arguments, "http")
    address, *others = remote.addresses
    if others:
        raise CommandError("this command talks to one daemon; give one address")
    if not (remote.token or "").isprintable():
        raise CommandError("the token must be one line of text")
    try:
        status, body = asyncio.run(_request(remote, method, path, query))
    except (aiohttp.ClientError, OSError, ValueError) as error:
        why = safe(str(getattr(error, "os_error", error))) or f"no answer in {TIMEOUT_S} s"
        hint = "--http or --config gives its address"
        raise CommandError(f"cannot reach the daemon at {address}: {why}; {hint}", 1) from None
    if status == 401:
        hint = f"set ${TOKEN_VARIABLE} or --token-file"
        raise CommandError(f"the daemon wants the token of one of its clients; {hint}")
    try:
        answer = msgspec.json.decode(body, type=dict[str, Any])
    except (ValueError, RecursionError):
        raise CommandError(f"{address} answered {status}, and not as fxagg's API does", 1) from None
    if status != 200:
        raise CommandError(safe(str(answer.get("message"))), 2 if status < 500 else 1)
    return answer


async def _request(
    remote: Remote, method: str, path: str, query: dict[str, str]
) -> tuple[int, bytes]:
    (address,) = remote.addresses
    connector: aiohttp.BaseConnector
    if address.startswith(UNIX):
        origin = URL("http://localhost")
        connector = aiohttp.UnixConnector(address.removeprefix(UNIX))
    else:
        host, port = host_and_port(address)
        origin = URL.build(scheme="https" if remote.tls else "http", host=host, port=port)
        connector = aiohttp.TCPConnector(ssl=remote.tls or True)
    url = origin.with_path(path, encoded=True).with_query(query)
    headers = {"Authorization": f"Bearer {remote.token}"} if remote.token else {}
    timeout = aiohttp.ClientTimeout(TIMEOUT_S)
    async with (
        aiohttp.ClientSession(connector=connector, timeout=timeout) as session,
        session.request(method, url, headers=headers, allow_redirects=False) as response,
    ):
        return response.status, await response.read()
