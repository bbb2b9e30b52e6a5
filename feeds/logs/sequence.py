"""Follows one direction's sequence numbers through a log."""

from collections import deque

REMEMBERED_MESSAGES = 1024
REMEMBERED_GAPS = 64


class SequenceTracker:
    def __init__(self) -> None:
        self.expected = 0
        self._recent: list[int | None] = [None] * REMEMBERED_MESSAGES
        self._gaps: deque[range] = deque(maxlen=REMEMBERED_GAPS)

    def restart(self, expected: int) -> None:
        self.expected = expected
        self._gaps.clear()

    def is_repeat(self, seq: int, raw: bytes) -> bool:
        """Say whether this very message has just been seen, as when a logger prints it twice."""
        slot, digest = seq % REMEMBERED_MESSAGES, hash(raw)
        repeat = self._recent[slot] == digest and seq < self.expected
        self._recent[slot] = digest
        return repeat

    def had(self, seq: int) -> bool:
        """Say whether a resent message had come the first time."""
        return seq < self.expected and not any(seq in gap for gap in self._gaps)

    def follow(self, seq: int) -> str:
        """Move on to a message, and return what is wrong with its number, if anything."""
        expected, self.expected = self.expected, seq + 1
        if seq == expected or not expected:
            return ""
        self._gaps.append(range(expected, seq))
        return f"expected MsgSeqNum(34) {expected}, found {seq}"
