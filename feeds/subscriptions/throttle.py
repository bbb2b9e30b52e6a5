"""Keeps a feed's requests within `requests_per_second`, and slower if the venue complains."""

from collections import deque

from book.records import NEVER, SECOND, Instant
from feeds.fix.message import TagValue
from feeds.fix.session import Session

OutboundRequest = tuple[bytes, list[TagValue]]

SLOW_FOR_NS = 60 * SECOND
MIN_FIRST_SLOW_PACE = 5
MAX_COUNTED = 1000
# The rest go a moment later, so that a feed with many streams holds no other up.
MAX_SENT_AT_ONCE = 32


class Throttle:
    """No second holds more than the limit. What is in `queue` goes before any new subscription."""

    def __init__(self, per_second: int) -> None:
        self.queue: deque[OutboundRequest] = deque()
        self.last_seq_of: dict[bytes, int] = {}
        self._per_second = self._pace = per_second
        self._sent_ns: deque[int] = deque(maxlen=per_second or MAX_COUNTED)
        self._paused_until_ns = self._slow_until_ns = 0

    @property
    def next_slot_ns(self) -> int:
        full = 0 < self._pace <= len(self._sent_ns)
        return max(self._sent_ns[-self._pace] + SECOND if full else 0, self._paused_until_ns)

    def pause(self, until_ns: int) -> None:
        self._paused_until_ns = until_ns

    def slow_down(self, now: Instant) -> None:
        """Halve the pace for a minute. What comes during a pause is about the same burst."""
        if now.mono >= self._slow_until_ns:
            burst = sum(sent > self._sent_ns[-1] - SECOND for sent in self._sent_ns)
            pace = max(burst // 2, MIN_FIRST_SLOW_PACE)
            self._pace = min(pace, self._per_second or pace)
        elif now.mono >= self._paused_until_ns:
            self._pace = max(self._pace // 2, 1)
        self._slow_until_ns = now.mono + SLOW_FOR_NS

    def send(self, session: Session, request: OutboundRequest, now: Instant) -> int:
        """Send a request whose slot has come, and return its sequence number."""
        if now.mono >= self._slow_until_ns:
            self._pace = self._per_second
        self._sent_ns.append(now.mono)
        seq = self.last_seq_of[request[0]] = session.send(*request, now)
        return seq

    def drain(self, session: Session, now: Instant) -> int:
        """Send what the pace allows of the queue, and return when to go on."""
        for _ in range(min(len(self.queue), MAX_SENT_AT_ONCE)):
            if self.next_slot_ns <= now.mono:
                self.send(session, self.queue.popleft(), now)
        return self.next_slot_ns if self.queue else NEVER
