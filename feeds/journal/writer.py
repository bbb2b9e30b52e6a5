"""The thread that does all of the journal's work on disk, and that nothing ever waits for."""

import logging
import os
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

import msgspec

from book.records import SECOND
from feeds.journal.files import Header, Packer
from feeds.journal.folder import create_file, make_folder, prune
from feeds.journal.records import Block, FeedSnapshot, LinkChanged, Passed, Prices, Sent, Waiting
from feeds.journal.secrets import clean_message, clean_prices, clean_text
from feeds.journal.settings import JournalSettings

SYNC_EVERY_NS = 5 * SECOND

log = logging.getLogger("fxagg.journal")


class Job(NamedTuple):
    """A block, and what it counts for in the buffer. With a header, it starts a new file."""

    block: Block
    weight: int
    header: Header | None
    passwords: Collection[bytes]


class JournalWriter:
    """After a failure it drops blocks until one starts a new file; `error` says why meanwhile.

    Each attribute is written by one thread only, so none needs a lock.
    """

    def __init__(self, settings: JournalSettings) -> None:
        self.error = ""
        self.path: Path | None = None
        self.file_bytes = 0
        self.files = 0
        self.written_bytes = 0
        self.lost_bytes = 0
        self.failures = 0
        self._settings = settings
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._submitted = self._done = 0
        self._descriptor: int | None = None
        self._last_written: Path | None = None
        self._packer = Packer()
        self._synced_ns = 0
        # A disk that hangs must not keep the process from exiting.
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._thread.start()

    @property
    def backlog_bytes(self) -> int:
        return self._submitted - self._done

    def submit(self, job: Job) -> None:
        self._submitted += job.weight
        self._jobs.put(job)

    def close(self, patience_s: float) -> bool:
        """Wait for what was submitted to reach the disk, and return whether it did in time."""
        self._jobs.put(None)
        self._thread.join(patience_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while job := self._jobs.get():
            try:
                self._store(job)
            except Exception as error:
                if not isinstance(error, OSError):
                    log.exception("internal error")
                self._give_up(job, getattr(error, "strerror", None) or str(error))
            self._done += job.weight
        self._close_file()

    def _store(self, job: Job) -> None:
        if job.header:
            self._close_file()
            self._open_file(job.header)
        if self._descriptor is None:
            self.lost_bytes += job.weight
            return
        _remove_secrets(job.block, job.passwords)
        packed = self._packer.pack(msgspec.msgpack.encode(job.block))
        self._write(self._descriptor, job.header.encode() + packed if job.header else packed)
        self.files += job.header is not None
        self._last_written = self.path
        self.error = ""
        if time.monotonic_ns() - self._synced_ns >= SYNC_EVERY_NS:
            os.fsync(self._descriptor)
            self._synced_ns = time.monotonic_ns()

    def _write(self, descriptor: int, data: bytes) -> None:
        while data:
            written = os.write(descriptor, data)
            self.file_bytes += written
            self.written_bytes += written
            data = data[written:]

    def _give_up(self, job: Job, error: str) -> None:
        started_file = job.header and self._descriptor is not None
        self._close_file()
        if started_file and self.path:
            with suppress(OSError):
                self.path.unlink()
        self.lost_bytes += job.weight
        self.error = error
        self.failures += 1

    def _open_file(self, header: Header) -> None:
        directory = Path(self._settings.directory)
        make_folder(directory)
        prune(self._settings, self._last_written)
        self.path = directory / header.file_name()
        self._descriptor = create_file(self.path)
        self._packer = Packer()
        self._synced_ns = time.monotonic_ns()
        self.file_bytes = 0

    def _close_file(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.fsync(descriptor)
            with suppress(OSError):
                os.close(descriptor)


def _remove_secrets(block: Block, passwords: Collection[bytes]) -> None:
    for step in block.steps:
        for event in step.events:
            if isinstance(event, Prices):
                event.messages = clean_prices(event.messages, passwords)
            elif isinstance(event, Passed | Sent):
                event.message = clean_message(event.message, passwords)
            elif isinstance(event, LinkChanged | Waiting):
                _clean_reason(event, passwords)
            elif isinstance(event, FeedSnapshot):
                for link in event.links:
                    _clean_reason(link, passwords)
                for waiting in event.waiting:
                    _clean_reason(waiting, passwords)


def _clean_reason(event: LinkChanged | Waiting, passwords: Collection[bytes]) -> None:
    reason = clean_text(event.reason.encode(errors="replace"), passwords)
    event.reason = reason.decode(errors="replace")
