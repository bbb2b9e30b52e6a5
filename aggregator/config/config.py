"""Reads and checks the config file."""

import io
import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec

from aggregator.config.access import Access
from aggregator.config.cluster import ClusterSettings
from aggregator.config.listeners import UNIX, is_local, server_tls_context
from aggregator.config.logs import LogSettings
from aggregator.config.pricing import CrossSettings, PoolSettings, crosses_by_instrument, pool_named
from aggregator.config.settings import ClientSettings, ServerSettings
from aggregator.config.views import SharedViewSettings, check_shared_views
from book.guards.limits import GuardPolicy, GuardSettings
from book.instrument import BookKey
from feeds.journal.settings import JournalSettings
from feeds.runtime.reading import Name, SettingError, key_path, read_settings, suggestion
from feeds.settings.feed import FeedSettings, check_preset, check_runnable, read_feed
from feeds.settings.symbol_map import check_symbol_map

LISTENERS = ("tcp", "http", "fix")
MAX_SOCKET_PATH = 107

_TABLES = ("server", "guards", "log", "journal", "cluster", "preset", "pool")
_LISTS = ("feed", "client", "cross", "shared_view")
_PATH_KEYS = ("_file", "_dir", "directory", "tls_ca", "tls_cert", "tls_key", "tls_client_ca")


class ConfigError(Exception):
    """Names the file, the key and the fix."""


class Config(msgspec.Struct, frozen=True, kw_only=True):
    server: ServerSettings = ServerSettings()
    feeds: tuple[FeedSettings, ...] = ()
    clients: tuple[ClientSettings, ...] = ()
    guards: GuardSettings = GuardSettings()
    log: LogSettings = LogSettings()
    journal: JournalSettings | None = None
    cluster: ClusterSettings | None = None
    presets: dict[str, Any] = {}
    pools: dict[str, PoolSettings] = {}
    crosses: tuple[CrossSettings, ...] = ()
    shared_views: tuple[SharedViewSettings, ...] = ()

    def guard_policy(self) -> GuardPolicy:
        return GuardPolicy(self.guards, {feed.name: feed.guards for feed in self.feeds})

    def books(self) -> set[BookKey]:
        """Return the books that this node's own feeds ask for."""
        return {key for feed in self.feeds for key in feed_books(feed)}

    def state_path(self, name: str) -> Path | None:
        """Return where a state file goes, or None if this config keeps no state."""
        return Path(self.server.state_dir) / name if self.server.state_dir else None

    def sequence_path(self, feed: FeedSettings) -> Path | None:
        """Return where a feed's sequence numbers are kept, if they outlast a logon."""
        return None if feed.link.reset_on_logon else self.state_path(f"sequence-{feed.name}.json")


def feed_books(feed: FeedSettings) -> set[BookKey]:
    return feed.requests.book_keys()


def state_dir_beside(config_path: str | Path) -> Path:
    return Path(config_path).absolute().with_suffix(".state")


def load_config(path: str | Path, *, runnable: bool = True) -> Config:
    """Read a config file. Unless it must be `runnable`, its secrets and hosts are not looked at."""
    path = Path(path)
    try:
        written = _read_toml(path)
        table = _with_full_paths(written, path.absolute().parent)
        if isinstance(server := table.setdefault("server", {}), dict):
            # systemd's StateDirectory=, else a folder beside the file.
            default = os.environ.get("STATE_DIRECTORY") or state_dir_beside(path)
            server.setdefault("state_dir", str(default))
        config = read_config(table)
        if runnable:
            _check_variables(written)
            check_config(config)
    except SettingError as error:
        raise ConfigError(f"{path}: {error}") from None
    return config


def read_config(table: Mapping[str, Any]) -> Config:
    """Turn a config's tables into settings, or raise SettingError."""
    for key, value in table.items():
        if key not in (*_TABLES, *_LISTS):
            raise SettingError(key, f"unknown table; {suggestion(key, (*_TABLES, *_LISTS))}")
        if key in _TABLES and not isinstance(value, dict):
            raise SettingError(key, f"must be a table; write [{key}] above its keys")
        if key in _LISTS and not (isinstance(value, list) and all(type(v) is dict for v in value)):
            raise SettingError(key, f"must be a list of tables; write [[{key}]] above each")
    presets = read_settings(table.get("preset", {}), dict[str, dict[str, Any]], "preset")
    for name in presets:
        check_preset(name, presets)
    crosses = [read_settings(each, CrossSettings, at) for at, each in _members(table, "cross")]
    crosses_by_instrument(crosses)
    return Config(
        server=read_settings(table.get("server", {}), ServerSettings, "server"),
        feeds=tuple(_read_feed(each, presets, at) for at, each in _members(table, "feed")),
        clients=tuple(
            read_settings(each, ClientSettings, at) for at, each in _members(table, "client")
        ),
        guards=read_settings(table.get("guards", {}), GuardSettings, "guards"),
        log=read_settings(table.get("log", {}), LogSettings, "log"),
        journal=_optional(table, "journal", JournalSettings),
        cluster=_optional(table, "cluster", ClusterSettings),
        presets=presets,
        pools=_read_pools(table.get("pool", {})),
        crosses=tuple(crosses),
        shared_views=tuple(
            read_settings(each, SharedViewSettings, at)
            for at, each in _members(table, "shared_view")
        ),
    )


def check_config(config: Config) -> None:
    """Raise SettingError unless a daemon could run on this config."""
    if not config.feeds and not config.cluster:
        raise SettingError("feed", "there is none, so there would be no prices; add a [[feed]]")
    names = [feed.name for feed in config.feeds]
    for feed in config.feeds:
        path = f'feed "{feed.name}"'
        if names.count(feed.name) > 1:
            raise SettingError(f"{path}.name", "another feed has it too; give each its own")
        check_runnable(feed, path)
    check_listeners(config.server, config.clients, config.pools)
    check_shared_views(config.shared_views)
    for shared in config.shared_views:
        pool_named(shared.pool, config.pools, f"{shared.label}.pool")
    if config.cluster:
        config.cluster.check()
        for place, view in enumerate(config.cluster.view):
            pool_named(view.pool, config.pools, f"cluster.view[{place}].pool")


def check_listeners(
    server: ServerSettings,
    clients: Sequence[ClientSettings],
    pools: Mapping[str, PoolSettings] | None = None,
) -> None:
    """Raise SettingError unless these clients could be served safely on these addresses."""
    Access(clients, pools)
    try:
        _check_server(server, is_open=not clients)
    except SettingError as error:
        raise SettingError(key_path("server", error.key), error.problem) from None


def _check_server(server: ServerSettings, *, is_open: bool) -> None:
    if not server.tcp:
        raise SettingError("tcp", 'is empty; name an address, such as "127.0.0.1:9870"')
    listeners = [(key, address) for key in LISTENERS for address in server.addresses(key)]
    addresses = [address for _, address in listeners]
    for key, address in listeners:
        try:
            local = is_local(address)
        except ValueError as error:
            raise SettingError(key, f'{error} or "unix:/path"') from None
        if address.startswith(UNIX) and len(os.fsencode(address)) > len(UNIX) + MAX_SOCKET_PATH:
            raise SettingError(key, f"{address} is over {MAX_SOCKET_PATH} bytes; shorten the path")
        if is_open and not local:
            fix = "add a [[client]], or listen on loopback or a unix socket"
            raise SettingError(key, f"{address} would be open to the network; {fix}")
        if addresses.count(address) > 1 and not address.endswith(":0"):
            raise SettingError(key, f"another listener has {address} too; give each its own")
    server_tls_context(server)
    if server.cpu is not None and not (
        hasattr(os, "sched_setaffinity") and server.cpu < (os.cpu_count() or 1)
    ):
        raise SettingError("cpu", f"cannot pin to CPU {server.cpu} here; pick another or remove it")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SettingError("", f"cannot read it: {error.strerror}") from None
    try:
        text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read().rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingError(f"line {line}", "not UTF-8; save the file as UTF-8") from None
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise SettingError("", f"not valid TOML: {error}{_pasted(text, str(error))}") from None


def _pasted(text: str, error: str) -> str:
    """Name what came in with a paste from a document, as it can be hard to see."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :] if place else ""
    if found.startswith("```"):
        return "; remove the lines that start with ```"
    if not found[:1].isascii():
        name = unicodedata.name(found[0], "control character").lower()
        return f"; there is a {name} (U+{ord(found[0]):04X}) there, so type that part again"
    return ""


def _with_full_paths(value: Any, folder: Path, key: str = "") -> Any:
    """Take relative paths from the config's folder, wherever the daemon was started."""
    if isinstance(value, dict):
        return {name: _with_full_paths(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_full_paths(item, folder, key if key == "tcp" else "") for item in value]
    if isinstance(value, str) and value and (key == "path" or key.endswith(_PATH_KEYS)):
        return str(folder / os.path.expandvars(value))
    if isinstance(value, str) and key in LISTENERS and value.startswith(UNIX) and value != UNIX:
        return f"{UNIX}{folder / value.removeprefix(UNIX)}"
    return value


def _check_variables(table: Mapping[str, Any]) -> None:
    """The daemon makes these, so it would make one with the variable's own name."""
    paths = {
        "server.state_dir": table.get("server", {}).get("state_dir"),
        "journal.directory": table.get("journal", {}).get("directory"),
    } | {f"{at}.path": each["path"] for at, each in _members(table, "shared_view")}
    for key, path in paths.items():
        for plain, braced in re.findall(r"\$(\w+)|\$\{([^}]*)\}", path or "", re.ASCII):
            if not os.environ.get(plain or braced):
                fix = "set it as the service has it, or write the path out"
                raise SettingError(key, f"${plain or braced} is not set; {fix}")


def _members(table: Mapping[str, Any], key: str) -> list[tuple[str, Any]]:
    """Pair each table in a list with what to call it in an error."""
    label = {"cross": "symbol", "shared_view": "path"}.get(key, "name")
    return [
        (f'{key} "{each[label]}"' if label in each else f"{key} number {number}", each)
        for number, each in enumerate(table.get(key, ()), 1)
    ]


def _read_feed(table: Mapping[str, Any], presets: Mapping[str, Any], path: str) -> FeedSettings:
    feed = read_feed(table, presets, path)
    # Here too, since a replay takes its books' names from a config that need not be runnable.
    check_symbol_map(feed.requests, path)
    return feed


def _read_pools(table: Mapping[str, Any]) -> dict[str, PoolSettings]:
    if not all(isinstance(each, dict) for each in table.values()):
        raise SettingError("pool", "a pool needs a name; write [pool.NAME] above its keys")
    return {
        read_settings(name, Name, f'pool."{name}"'): read_settings(
            each, PoolSettings, f'pool."{name}"'
        )
        for name, each in table.items()
    }


def _optional(table: Mapping[str, Any], key: str, kind: type[Any]) -> Any:
    return read_settings(table[key], kind, key) if key in table else None
