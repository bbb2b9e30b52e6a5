"""Whether another node's messages are being read long after it sent them.

Our monotonic clock less a message's stamp is the time that it took, plus an unknown offset. The
least such delay stands for "on time", as it does for a local feed. A feed is late once a message is
over the feed's `max_behind_ms`, and until one is within half of that.
"""

from book.records import NEVER, SECOND
from feeds.subscriptions.backlog import DRIFT


class Lateness:
    """`offset_ns` turns one of the node's stamps into our time. `feeds` are those that are late."""

    def __init__(self) -> None:
        self.offset_ns = NEVER
        self.late_ns = 0
        self.feeds: frozenset[str] = frozenset()
        self._limits: dict[str, int] = {}
        self._least_limit_ns = NEVER
        self._eased_ns = 0

    def set_limits(self, limits: dict[str, int]) -> None:
        """Take each feed's limit in nanoseconds, where 0 is off."""
        self._limits = {feed: limit for feed, limit in limits.items() if limit}
        self._least_limit_ns = min(self._limits.values(), default=NEVER)

    def on_beat(self, stamp: int, echo: int | None, now_ns: int) -> None:
        """Let the offset follow clocks that drift, or one that stood still while its host slept."""
        self.offset_ns += min(now_ns - self._eased_ns, SECOND) // DRIFT
        self._eased_ns = now_ns
        if echo is not None and echo <= now_ns:
            # The beat was written after the stamp that it echoes.
            self.offset_ns = max(self.offset_ns, echo - stamp)

    def on_message(self, stamp: int, now_ns: int) -> bool:
        """Time a message, and say whether `feeds` has changed."""
        self.offset_ns = min(self.offset_ns, now_ns - stamp)
        self.late_ns = late_ns = now_ns - stamp - self.offset_ns
        if late_ns <= self._least_limit_ns and not self.feeds:
            return False
        before = self.feeds
        self.feeds = frozenset(
            feed
            for feed, limit in self._limits.items()
            if late_ns > (limit // 2 if feed in before else limit)
        )
        return self.feeds != before
