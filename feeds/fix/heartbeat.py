"""Keeps a quiet session alive, and finds out when its peer has gone."""

from collections.abc import Iterable
from typing import Protocol

from book.records import Instant
from feeds.fix import msg_types
from feeds.fix.message import TagValue
from feeds.fix.outbox import Outbox


class _Sender(Protocol):
    heartbeat_ns: int
    outbox: Outbox

    def send(self, msg_type: bytes, fields: Iterable[TagValue], now: Instant) -> int: ...

    def send_test_request(self, now: Instant) -> bytes: ...


class Heartbeats:
    def __init__(self) -> None:
        self._tested_ns: int | None = None

    def tick(self, session: _Sender, heard_ns: int, now: Instant) -> int | None:
        """Send what is due. Return when to call again, or None if a TestRequest went unanswered."""
        interval = session.heartbeat_ns
        if self._tested_ns is not None and heard_ns >= self._tested_ns:
            self._tested_ns = None
        if self._tested_ns is None:
            silence_due = heard_ns + interval * 6 // 5
            if now.mono >= silence_due:
                session.send_test_request(now)
                self._tested_ns = now.mono
        if self._tested_ns is not None:
            silence_due = self._tested_ns + interval
            if now.mono >= silence_due:
                return None
        if now.mono >= session.outbox.last_sent_ns + interval:
            session.send(msg_types.HEARTBEAT, (), now)
        return min(silence_due, session.outbox.last_sent_ns + interval)
