"""Sequence numbers that carry on through reconnects and restarts."""

import asyncio
import logging
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import msgspec

from feeds.fix.session import Session
from feeds.runtime.reading import Positive
from feeds.runtime.state_file import Versioned, read_state, write_state
from feeds.settings.schedule import Period

VERSION = 1
RESERVE = 10_000

log = logging.getLogger("fxagg.feed")


class SequenceNumbers(Versioned, kw_only=True):
    period_opens_ns: int
    next_in: Positive
    next_out: Positive


class SequenceStore:
    """Numbers start over with each period of the schedule.

    While a session is up the file is kept well ahead of our own numbers. After a crash the LP then
    sees a gap, which one gap fill closes; a number that went back would end the session.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._exact = self._written = read_state(path, SequenceNumbers, VERSION)
        self._writer = ThreadPoolExecutor(1, "sequence-store")
        self._writing: Future[None] | None = None
        self._failed = False

    async def resume(self, period: Period) -> tuple[int, int]:
        """Return the inbound and outbound numbers to log on with, once the file is ahead."""
        if self._exact is None or self._exact.period_opens_ns != period.opens:
            self._exact = _numbers(period, 1, 1)
        numbers = self._exact
        self._stay_ahead(numbers)
        if self._writing:
            await asyncio.shield(asyncio.wrap_future(self._writing))
        return numbers.next_in, numbers.next_out

    def keep_ahead(self, session: Session, period: Period) -> None:
        self._exact = _numbers(period, session.scanner.next_seq, session.outbox.next_seq)
        self._stay_ahead(self._exact)

    def save(self, session: Session, period: Period) -> None:
        """Store the numbers of a session that has ended."""
        self._exact = _numbers(period, session.scanner.next_seq, session.outbox.next_seq)
        self._write(self._exact)

    def _stay_ahead(self, exact: SequenceNumbers) -> None:
        written = self._written
        if self._failed or not (
            written
            and written.period_opens_ns == exact.period_opens_ns
            and 0 <= exact.next_in - written.next_in < RESERVE
            and RESERVE // 2 <= written.next_out - exact.next_out <= RESERVE
        ):
            self._write(msgspec.structs.replace(exact, next_out=exact.next_out + RESERVE))

    def _write(self, numbers: SequenceNumbers) -> None:
        self._written = numbers
        if self._writing:
            self._writing.cancel()
        self._writing = self._writer.submit(self._write_file, numbers)

    def _write_file(self, numbers: SequenceNumbers) -> None:
        try:
            write_state(self._path, numbers)
        except OSError as error:
            if not self._failed:
                log.error("cannot save sequence numbers to %s: %s; will retry", self._path, error)
            self._failed = True
        else:
            self._failed = False

    def close(self) -> None:
        """Wait until the file is written."""
        self._writer.shutdown()


def _numbers(period: Period, next_in: int, next_out: int) -> SequenceNumbers:
    return SequenceNumbers(
        version=VERSION, period_opens_ns=period.opens, next_in=next_in, next_out=next_out
    )
