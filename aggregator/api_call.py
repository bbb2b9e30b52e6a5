"""How a command reaches a running daemon's HTTP API."""

import argparse
import asyncio
import os
import ssl
from pathlib import Path
from typing import Any

import aiohttp
import msgspec
from yarl import URL

from aggregator.cli import CommandError
from aggregator.config import ConfigError, load_config
from aggregator.listeners import UNIX
from aggregator.settings import ServerSettings
from aggregator.status_tables import safe
from feeds.settings.link import host_and_port

TOKEN_VARIABLE = "FXAGG_TOKEN"
PATIENCE_S = 10
_ANY_INTERFACE = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def add_daemon_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--http",
        metavar="ADDRESS",
        help=f"HOST:PORT, unix:PATH or https://HOST:PORT (default {ServerSettings().http})",
    )
    where.add_argument("--config", metavar="FILE", help="take the address from the daemon's config")
    parser.add_argument(
        "--token-file", metavar="FILE", help=f"a client's secret (default ${TOKEN_VARIABLE})"
    )
    parser.add_argument("--tls-ca", metavar="FILE", help="use TLS, and trust this CA")
    parser.add_argument("--json", action="store_true", help="print the daemon's answer as it is")


def call(arguments: argparse.Namespace, method: str, path: str, query: dict[str, str]) -> Any:
    """Return the daemon's answer, or raise CommandError. `path` is already percent-encoded."""
    address, tls = _address(arguments)
    try:
        status, body = asyncio.run(_request(arguments, address, tls, method, path, query))
    except (aiohttp.ClientError, OSError) as error:
        why = safe(str(getattr(error, "os_error", error))) or f"no answer in {PATIENCE_S} s"
        hint = "is it running? --http or --config gives its address"
        raise CommandError(f"cannot reach the daemon at {address}: {why}; {hint}", 1) from None
    if status == 401:
        raise CommandError(f"the daemon wants a client's token; set {TOKEN_VARIABLE} to one", 1)
    try:
        answer = msgspec.json.decode(body, type=dict[str, Any])
    except (ValueError, RecursionError):
        raise CommandError(f"{address} answered {status}, and not as fxagg's API does", 1) from None
    if status != 200:
        raise CommandError(safe(str(answer.get("message"))), 2 if status in (400, 404) else 1)
    return answer


async def _request(
    arguments: argparse.Namespace,
    address: str,
    tls: bool,
    method: str,
    path: str,
    query: dict[str, str],
) -> tuple[int, bytes]:
    headers = _authorization(arguments.token_file)
    connector: aiohttp.BaseConnector
    if address.startswith(UNIX):
        origin, connector = URL("http://localhost"), aiohttp.UnixConnector(address[len(UNIX) :])
    else:
        origin = _origin(address, tls)
        connector = aiohttp.TCPConnector(ssl=_tls_context(arguments.tls_ca))
    url = origin.with_path(path, encoded=True).with_query(query)
    timeout = aiohttp.ClientTimeout(PATIENCE_S)
    async with (
        aiohttp.ClientSession(connector=connector, timeout=timeout) as session,
        session.request(method, url, headers=headers, allow_redirects=False) as response,
    ):
        return response.status, await response.read()


def _address(arguments: argparse.Namespace) -> tuple[str, bool]:
    if arguments.config:
        try:
            server = load_config(arguments.config, runnable=False).server
        except ConfigError as error:
            raise CommandError(str(error)) from None
        return server.http, bool(server.tls_cert)
    address = arguments.http or ServerSettings().http
    bare = address.removeprefix("http://").removeprefix("https://").rstrip("/")
    return bare, address.startswith("https://") or bool(arguments.tls_ca)


def _origin(address: str, tls: bool) -> URL:
    try:
        host, port = host_and_port(address)
        host = _ANY_INTERFACE.get(host, host)
        return URL.build(scheme="https" if tls else "http", host=host, port=port)
    except ValueError as error:
        raise CommandError(f"--http: {error}") from None


def _tls_context(ca: str | None) -> ssl.SSLContext | bool:
    try:
        return ssl.create_default_context(cafile=ca) if ca else True
    except OSError as error:
        raise CommandError(f"--tls-ca: cannot use {ca}: {error.strerror}") from None


def _authorization(token_file: str | None) -> dict[str, str]:
    try:
        token = Path(token_file).read_text() if token_file else os.environ.get(TOKEN_VARIABLE, "")
    except (OSError, UnicodeError) as error:
        why = getattr(error, "strerror", "it is not text")
        raise CommandError(f"--token-file: cannot read {token_file}: {why}") from None
    if not (token := token.rstrip("\r\n")).isprintable():
        raise CommandError("the token must be one line of text")
    return {"Authorization": f"Bearer {token}"} if token else {}
