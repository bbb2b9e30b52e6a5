"""Room on disk for what must be read to its end before it can be played."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from feeds.runtime.playback import PlaybackError


@contextmanager
def spool(name: str) -> Iterator[sqlite3.Connection]:
    """Give a database that sorts in a few MB of memory. Its file has no name, and goes with it."""
    try:
        with closing(sqlite3.connect("")) as database:
            yield database
    except sqlite3.OperationalError as error:
        fix = "set TMPDIR to a folder with room for twice its size"
        raise PlaybackError(f"{name}: cannot put it in order: {error}; {fix}") from None
