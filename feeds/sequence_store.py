"""Sequence numbers that carry on through reconnects and restarts."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from feeds.fix.session import Session
from feeds.schedule import Period
from feeds.state_file import Versioned, read_state, write_state

VERSION = 1
RESERVE = 10_000

log = logging.getLogger("fxagg.feed")


class Numbers(Versioned, kw_only=True):
    period_opens_ns: int
    next_in: int
    next_out: int


class SequenceStore:
    """Numbers start over with each period of the schedule.

    While a session is up the file is kept well ahead of our own numbers. After a crash the LP then
    sees a gap, which one gap fill closes; a number that went back would end the session.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._numbers = read_state(path, Numbers, VERSION)
        self._writer = ThreadPoolExecutor(1, "sequence-store")
        self._writing: Future[None] | None = None

    def resume(self, period: Period) -> tuple[int, int]:
        numbers = self._numbers
        if numbers is None or numbers.period_opens_ns != period.opens:
            return 1, 1
        return numbers.next_in, numbers.next_out

    def keep_ahead(self, session: Session, period: Period) -> None:
        next_in, next_out = self.resume(period)
        used = session.outbox.next_seq
        behind = not 0 <= session.scanner.next_seq - next_in < RESERVE
        if behind or not used + RESERVE // 2 <= next_out <= used + RESERVE:
            self._write(session, period, used + RESERVE)

    def save(self, session: Session, period: Period) -> None:
        self._write(session, period, session.outbox.next_seq)

    def _write(self, session: Session, period: Period, next_out: int) -> None:
        self._numbers = Numbers(
            version=VERSION,
            period_opens_ns=period.opens,
            next_in=session.scanner.next_seq,
            next_out=next_out,
        )
        if self._writing:
            self._writing.cancel()
        self._writing = self._writer.submit(self._write_file, self._numbers)

    def _write_file(self, numbers: Numbers) -> None:
        try:
            write_state(self._path, numbers)
        except OSError as error:
            log.error("cannot save sequence numbers to %s: %s", self._path, error)

    def close(self) -> None:
        """Wait until the file is written."""
        self._writer.shutdown()
