"""Small versioned JSON files that must survive a crash whole."""

import os
from pathlib import Path
from typing import TypeVar

import msgspec

T = TypeVar("T", bound="Versioned")


class StateError(OSError):
    """A state file is there, but cannot be used."""


class Versioned(msgspec.Struct, kw_only=True):
    version: int


def read_state(path: Path, kind: type[T], version: int) -> T | None:
    """Return what a file holds, or None if there is no such file."""
    try:
        data = path.read_bytes()
        found = msgspec.json.decode(data, type=Versioned).version
        if found == version:
            return msgspec.json.decode(data, type=kind)
        problem = f"it is format version {found}, and this fxagg reads {version}; upgrade fxagg"
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StateError(f"cannot read {path}: {error.strerror or error}") from error
    except (ValueError, RecursionError) as error:
        problem = f"{error}; restore it, or delete it to start afresh"
    raise StateError(f"cannot read {path}: {problem}")


def write_state(path: Path, state: Versioned) -> None:
    """Replace a file in one step. This waits for the disk, so keep it off the event loop."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        # The daemon's group is for those who use its sockets.
        os.fchmod(file.fileno(), 0o600)
        file.write(msgspec.json.encode(state) + b"\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
