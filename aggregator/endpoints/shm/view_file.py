"""The file of one shared view. It is filled under another name, and then takes its path at once."""

import contextlib
import fcntl
import os
import struct
import tempfile
from pathlib import Path

from aggregator.config.views import SharedViewSettings, why_not_replaceable
from aggregator.endpoints.shm.writer import MappedFile

MAX_BYTES = 256 * 1024 * 1024

_MODES = {"owner": 0o600, "group": 0o640, "all": 0o644}
_FLOCK = struct.Struct("hhqqi4x")


class ViewFile:
    """It is locked for as long as it is open, which tells another daemon to keep off its path."""

    def __init__(self, view: SharedViewSettings) -> None:
        self._wanted = Path(view.path)
        self._fd, draft = tempfile.mkstemp(prefix=".fxagg-", dir=self._wanted.parent)
        self._path = Path(draft)
        kind = view.view or ("aggregated" if view.spec().aggregated else "by_lp")
        try:
            os.fchmod(self._fd, _MODES[view.readable_by])
            fcntl.fcntl(self._fd, fcntl.F_OFD_SETLK, _whole_file(fcntl.F_WRLCK))
            self.mapped = MappedFile(self._fd, view.book.encode(), kind.encode(), MAX_BYTES)
        except BaseException:
            self._remove()
            raise

    @property
    def is_at_its_path(self) -> bool:
        try:
            return os.path.samestat(self._path.lstat(), os.fstat(self._fd))
        except OSError:
            return False

    def take_path(self, before: "ViewFile | None") -> None:
        """Replace the file that we had there `before`, or one that a dead daemon left."""
        if not (before and before.is_at_its_path):
            _refuse_if_taken(self._wanted)
        self._path = self._path.replace(self._wanted)

    def close(self) -> None:
        self.mapped.close()
        self._remove()

    def _remove(self) -> None:
        if self.is_at_its_path:
            with contextlib.suppress(OSError):
                self._path.unlink()
        os.close(self._fd)


def _whole_file(kind: int) -> bytes:
    return _FLOCK.pack(kind, os.SEEK_SET, 0, 0, 0)


def _refuse_if_taken(path: Path) -> None:
    if problem := why_not_replaceable(path):
        raise OSError(problem)
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        # Only a lock for writing stands in the way of one for reading, and no reader can take that.
        holder = fcntl.fcntl(file, fcntl.F_OFD_GETLK, _whole_file(fcntl.F_RDLCK))
        if _FLOCK.unpack(holder)[0] != fcntl.F_UNLCK:
            raise OSError("another daemon is writing it")
