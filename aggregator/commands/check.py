"""Check a config file, with its secrets and certificates, and connect to nothing.

It reads the kill switch and sequence files too, as `fxagg run` would.
"""

import argparse
import contextlib
import os
import pwd
import sys
from collections.abc import Iterator
from pathlib import Path

from aggregator.config.config import LISTENERS, Config, ConfigError, load_config, state_dir_beside
from aggregator.config.listeners import UNIX
from aggregator.config.warnings import config_warnings
from aggregator.core import kill_switch
from aggregator.terminal.errors import CommandError
from feeds.runtime.state_file import StateError, Versioned, read_state
from feeds.transport import sequence_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG")
    parser.add_argument(
        "--user",
        metavar="NAME",
        help="check with the rights of the service's user, by name or number; needs root",
    )


def run(arguments: argparse.Namespace) -> int:
    as_service = arguments.user is not None
    try:
        with _rights_of(arguments.user) if as_service else contextlib.nullcontext():
            config = load_config(arguments.config)
            warnings = config_warnings(config) + _read_state_files(config, as_service=as_service)
            warnings += _missing_folders(config)
            if as_service:
                warnings += _unwritable_folders(config) + _unused_default(config, arguments.config)
    except (ConfigError, StateError) as error:
        raise CommandError(str(error)) from None
    except ImportError as error:
        if not as_service:
            raise
        raise CommandError(f"{arguments.user} cannot read the installation: {error}") from None
    for warning in warnings:
        print(f"fxagg: warning: {arguments.config}: {warning}", file=sys.stderr)
    instruments = {each for feed in config.feeds for each in feed.requests.instruments()}
    counts = f"feeds: {len(config.feeds)}, instruments: {len(instruments)}"
    doubts = f", warnings: {len(warnings)}" if warnings else ""
    print(f"{arguments.config} is good ({counts}, clients: {len(config.clients)}{doubts})")
    return 0


@contextlib.contextmanager
def _rights_of(user: str) -> Iterator[None]:
    uid, gid, groups = _ids(user)
    if uid == os.geteuid():
        yield
        return
    if os.geteuid() != 0:
        raise CommandError(f"--user needs root; use sudo, or run the check as {user}")
    own_gid, own_groups = os.getegid(), os.getgroups()
    try:
        os.setgroups(groups)
        os.setegid(gid)
        os.seteuid(uid)
        yield
    finally:
        os.seteuid(0)
        os.setegid(own_gid)
        os.setgroups(own_groups)


def _ids(user: str) -> tuple[int, int, list[int]]:
    is_number = user.isdecimal() and int(user) < 2**32 - 1
    try:
        entry = pwd.getpwuid(int(user)) if is_number else pwd.getpwnam(user)
    except KeyError:
        if not is_number:
            raise CommandError(f'--user: there is no user "{user}"') from None
        # A container's user need not be known to the host.
        return int(user), int(user), []
    return entry.pw_uid, entry.pw_gid, os.getgrouplist(entry.pw_name, entry.pw_gid)


def _read_state_files(config: Config, *, as_service: bool) -> list[str]:
    """Raise StateError as a start would. Another user may lack the rights, which is no fault."""
    files: list[tuple[Path | None, type[Versioned], int]] = [
        (config.state_path(kill_switch.FILE), kill_switch.SavedSwitches, kill_switch.VERSION),
        *(
            (config.sequence_path(feed), sequence_store.SequenceNumbers, sequence_store.VERSION)
            for feed in config.feeds
        ),
    ]
    warnings = []
    for path, kind, version in files:
        try:
            if path:
                read_state(path, kind, version)
        except StateError as error:
            if as_service or not isinstance(error.__cause__, PermissionError):
                raise
            warnings.append(f"{error}; to check it too, use sudo and --user")
    return warnings


def _unused_default(config: Config, path: str) -> list[str]:
    default = state_dir_beside(path)
    if config.server.state_dir != str(default) or _may(default, os.F_OK):
        return []
    fix = "if the service has a $STATE_DIRECTORY, set it for the check too"
    return [f"server.state_dir: no state was checked, as there is no {default}; {fix}"]


def _missing_folders(config: Config) -> list[str]:
    """This and the next only warn, since systemd or Docker may make a folder at the start."""
    return [
        f"{key}: there is no {folder}, and fxagg will not start until there is"
        for key, folder in _folders_of_listeners(config)
        if not _may(folder, os.F_OK)
    ]


def _unwritable_folders(config: Config) -> list[str]:
    server = config.server
    folders = [("server.state_dir", Path(server.state_dir))] if server.state_dir else []
    folders += [("journal.directory", Path(config.journal.directory))] if config.journal else []
    folders += [each for each in _folders_of_listeners(config) if _may(each[1], os.F_OK)]
    return [
        f"{key}: this user cannot write to {folder}" for key, folder in folders if _is_shut(folder)
    ]


def _folders_of_listeners(config: Config) -> Iterator[tuple[str, Path]]:
    """Give the folders of sockets and shared views, which the daemon does not make."""
    for key in LISTENERS:
        for address in config.server.addresses(key):
            if address.startswith(UNIX):
                yield f"server.{key}", Path(address.removeprefix(UNIX)).parent
    for view in config.shared_views:
        yield f"{view.label}.path", Path(view.path).parent


def _is_shut(folder: Path) -> bool:
    there = (each for each in (folder, *folder.parents) if _may(each, os.F_OK))
    nearest = next(there)
    return not (nearest.is_dir() and _may(nearest, os.W_OK | os.X_OK))


def _may(path: Path, mode: int) -> bool:
    return os.access(path, mode, effective_ids=True)
