"""Keeps a feed's requests within `requests_per_second`."""

from collections import deque

from book.records import NEVER, SECOND, Instant
from feeds.fix.message import TagValue
from feeds.fix.session import Session

OutboundRequest = tuple[bytes, list[TagValue]]


class Throttle:
    """No second holds more than the limit. What is in `queue` goes before any new subscription."""

    def __init__(self, per_second: int) -> None:
        self.queue: deque[OutboundRequest] = deque()
        self.last_seq_of: dict[bytes, int] = {}
        self._sent_ns: deque[int] = deque(maxlen=per_second)
        self._paused_until_ns = 0

    @property
    def next_slot_ns(self) -> int:
        full = self._sent_ns and len(self._sent_ns) == self._sent_ns.maxlen
        return max(self._sent_ns[0] + SECOND if full else 0, self._paused_until_ns)

    def pause(self, until_ns: int) -> None:
        self._paused_until_ns = until_ns

    def send(self, session: Session, request: OutboundRequest, now: Instant) -> int:
        """Send a request whose slot has come, and return its sequence number."""
        self._sent_ns.append(now.mono)
        seq = self.last_seq_of[request[0]] = session.send(*request, now)
        return seq

    def drain(self, session: Session, now: Instant) -> int:
        """Send what the pace allows of the queue, and return when to go on."""
        while self.queue and self.next_slot_ns <= now.mono:
            self.send(session, self.queue.popleft(), now)
        return self.next_slot_ns if self.queue else NEVER
