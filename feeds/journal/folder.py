"""The journal's folder: who may read it, and which files it keeps."""

import logging
import os
import stat
import time
from pathlib import Path

from feeds.journal.files import journals_in
from feeds.journal.settings import MEGABYTE, JournalSettings

# What the first release made of the folder, under its unit's umask.
_OPEN_TO_GROUP = 0o770

log = logging.getLogger("fxagg.journal")


def create_file(path: Path) -> int:
    """Open a new file that the daemon's group, which subscribers join, cannot read.

    To share a journal, an operator gives its folder another group, and the setgid bit.
    """
    folder = path.parent.stat()
    shared = folder.st_mode & stat.S_ISGID and folder.st_gid != os.getegid()
    return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640 if shared else 0o600)


def make_folder(directory: Path) -> None:
    """Make the folder for the daemon's user alone. One that an operator made keeps its mode."""
    for each in (*reversed(directory.parents), directory):
        if not each.exists():
            each.mkdir(0o700, exist_ok=True)
    status = directory.stat()
    ours = (status.st_uid, status.st_gid) == (os.geteuid(), os.getegid())
    if ours and stat.S_IMODE(status.st_mode) == _OPEN_TO_GROUP:
        try:
            directory.chmod(0o700)
        except OSError as error:
            log.warning("journal: cannot close %s to its group: %s", directory, error.strerror)


def prune(settings: JournalSettings, last: Path | None) -> None:
    """Delete the oldest files, leaving room for the one that is about to start.

    The `last` file that was written stays, whatever its size or age, since it has what led up to
    now. Until this run has written one, that is the newest file with anything in it.
    """
    oldest = time.time() - settings.keep_days * 86_400 if settings.keep_days else 0
    room = (settings.keep_mb - settings.rotate_mb) * MEGABYTE
    for path in reversed(journals_in(Path(settings.directory))):
        try:
            status = path.stat()
            room -= status.st_size
            if last is None and status.st_size:
                last = path
            if path != last and (status.st_mtime < oldest or (settings.keep_mb and room < 0)):
                path.unlink()
        except OSError as error:
            log.warning("journal: cannot remove %s: %s", path, error.strerror)
