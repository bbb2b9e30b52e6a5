"""The flags with which a command finds a running daemon and proves who it is."""

import argparse
import asyncio
import contextlib
import os
import ssl
from collections.abc import Awaitable, Callable
from typing import Literal, TypeVar

import msgspec

from aggregator.client import Client, Refused, Unavailable
from aggregator.client.link import split_address
from aggregator.config.settings import ServerSettings
from aggregator.terminal.errors import CommandError
from feeds.fix.errors import printable
from feeds.runtime.address import host_and_port, join_address
from feeds.runtime.reading import SettingError
from feeds.settings.link import client_tls_context, read_secret

T = TypeVar("T")
Endpoint = Literal["tcp", "http"]

TOKEN_VARIABLE = "FXAGG_TOKEN"


class Remote(msgspec.Struct, frozen=True):
    """Each address is `host:port` or `unix:/path`. TLS is for the first kind only."""

    addresses: list[str]
    token: str | None
    tls: ssl.SSLContext | None

    def __repr__(self) -> str:
        return f"Remote({self.addresses})"

    def client(self) -> Client:
        return Client(self.addresses, token=self.token, tls=self.tls or False)


def add_remote_arguments(parser: argparse.ArgumentParser, endpoint: Endpoint) -> None:
    default = getattr(ServerSettings(), endpoint)
    several = "; repeat it for nodes to fail over to" if endpoint == "tcp" else ""
    group = parser.add_argument_group("the daemon")
    group.add_argument(
        f"--{endpoint}",
        action="append",
        metavar="ADDRESS",
        help=f"host:port or unix:/path (default: $FXAGG_{endpoint.upper()} or {default}){several}",
    )
    group.add_argument("--config", metavar="FILE", help="take the address from the daemon's config")
    group.add_argument(
        "--token-file", metavar="FILE", help=f"a client's secret (default: ${TOKEN_VARIABLE})"
    )
    group.add_argument("--tls", action="store_true", help="use TLS, trusting the system's CAs")
    group.add_argument("--tls-ca", metavar="FILE", help="use TLS, trusting this CA")


def read_remote(arguments: argparse.Namespace, endpoint: Endpoint) -> Remote:
    server = _configured_server(arguments.config) if arguments.config else None
    addresses = getattr(arguments, endpoint) or _default_addresses(server, endpoint)
    wants_tls = arguments.tls or arguments.tls_ca or (server and server.tls_cert)
    try:
        for address in addresses:
            split_address(address)
        secret = read_secret("token", None, arguments.token_file)
        token = secret.decode() if secret else os.environ.get(TOKEN_VARIABLE) or None
        tls = client_tls_context(arguments.tls_ca, None, None) if wants_tls else None
    except SettingError as error:
        raise CommandError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
    except UnicodeDecodeError:
        raise CommandError("--token-file: a token must be UTF-8 text") from None
    except ValueError as error:
        raise CommandError(str(error)) from None
    return Remote(addresses, token, tls)


def _default_addresses(server: ServerSettings | None, endpoint: Endpoint) -> list[str]:
    if server is None and (listed := os.environ.get(f"FXAGG_{endpoint.upper()}")):
        return [address.strip() for address in listed.split(",")]
    return list(map(_reachable, (server or ServerSettings()).addresses(endpoint)))


def _reachable(address: str) -> str:
    with contextlib.suppress(ValueError):
        host, port = host_and_port(address)
        if host in ("0.0.0.0", "::"):
            return join_address("localhost", port)
    return address


def _configured_server(path: str) -> ServerSettings:
    # Imported late: it brings in most of the daemon, which only this flag needs.
    from aggregator.config.config import ConfigError, load_config

    try:
        return load_config(path, runnable=False).server
    except ConfigError as error:
        raise CommandError(str(error)) from None


def run_with_client(arguments: argparse.Namespace, work: Callable[[Client], Awaitable[T]]) -> T:
    """Do a command's work on a connected client. A bad request exits 2, and no daemon exits 1."""
    remote = read_remote(arguments, "tcp")

    async def connect_and_work() -> T:
        async with remote.client() as client:
            return await work(client)

    try:
        return asyncio.run(connect_and_work())
    except Refused as error:
        hint = f"; set ${TOKEN_VARIABLE} or --token-file" if error.code == "unauthorized" else ""
        raise CommandError(printable(f"{error}{hint}".encode(), 1000)) from None
    except Unavailable as error:
        raise CommandError(printable(str(error).encode(), 1000), status=1) from None
