"""Finds the end of an old stream, at a venue whose replies carry no request id."""

from book.records import NEVER, SECOND, Instant
from feeds.fix.session import Session

RETRY_NS = SECOND
MAX_TRIES = 10


class UnsubscribeBarrier:
    """A TestRequest behind an unsubscribe: all that the old stream sent comes before its answer.

    No wait can stand in for the answer. An old entry that came late would join the new stream,
    and its Delete might never be sent.
    """

    def __init__(self) -> None:
        self._test_ids: list[bytes] = []
        self._due_ns = NEVER

    @property
    def is_pending(self) -> bool:
        return self._due_ns != NEVER

    def start(self, now: Instant) -> None:
        self._test_ids.clear()
        self._due_ns = now.mono

    def clear(self) -> None:
        self._due_ns = NEVER

    def on_heartbeat(self, test_id: bytes) -> None:
        if test_id in self._test_ids:
            self.clear()

    def tick(self, session: Session, now: Instant) -> int:
        """Ask again, as an answer can be lost in a gap. Only a new session is as sure as one."""
        if now.mono >= self._due_ns:
            if len(self._test_ids) >= MAX_TRIES:
                session.log_out("no answer to the TestRequest after an unsubscribe", now)
                return now.mono
            self._test_ids.append(session.send_test_request(now))
            self._due_ns = now.mono + RETRY_NS
        return self._due_ns
