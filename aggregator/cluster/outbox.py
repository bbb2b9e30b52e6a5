"""When this node's streams are sent, and in which versions.

Version 1 costs several times as much, so it is sent only while some node reads nothing else.

It then makes a turn of about 0.15 s if 10,000 streams change at once. With streams of 20 entries, a
mixed cluster carried 5,000 snapshots a second from one node on the benchmarks' machine, and leases
lapsed at 10,000. A whole stream must fit the server's `max_payload`, which is about 20,000 entries
at the default 1 MB.

Version 1 carries no ages. So only the sender judges `stale`, and a price that an LP repeats is no
update for `frozen` or `uncross`.
"""

from collections.abc import Callable, Iterable

from aggregator.cluster.changes import Changes, Outgoing
from aggregator.cluster.exports import Exports
from aggregator.cluster.peer import Peer
from aggregator.config.subjects import VERSION, Subjects
from book.holds import Hold
from book.market import Market
from book.merged import MergedBook
from book.records import MILLISECOND, Instant
from book.stream import Stream

# A reader of version 1 asks for everything at once, and takes about half of this for a stream.
WHOLE_STREAM_NS = 200_000

_AGE_HOLDS = int(Hold.STALE | Hold.FROZEN)


class Outbox:
    """`take` is due at `next_send_ns`, and `wake` is called when that may have come closer."""

    def __init__(
        self,
        market: Market,
        changes: Changes,
        exports: Exports,
        subjects: Subjects,
        interval_ns: int,
        wake: Callable[[], None],
    ) -> None:
        self.changes = changes
        self.sends_whole_streams = False
        self._market = market
        self._interval_ns = interval_ns
        self._wake = wake
        self._exports = exports
        self._subjects = subjects
        self._wanted: dict[str, None] = {}
        self._resent_ns: dict[str, int] = {}
        self._next_update_ns = self._next_resend_ns = 0
        market.hold_listeners.append(self._on_holds)

    @property
    def next_send_ns(self) -> int:
        due_ns = self.changes.due_ns
        if self.sends_whole_streams:
            if self._exports.waiting:
                due_ns = min(due_ns, 0 if self._exports.urgent else self._next_update_ns)
            if self._wanted:
                due_ns = min(due_ns, self._next_resend_ns)
        return due_ns

    def add(self, feed: str, stream: Stream, on_health: Callable[[], None] | None) -> None:
        self.changes.add(feed, stream, on_health)
        self._exports.add(feed, stream)

    def remove(self, stream: Stream) -> None:
        self.changes.remove(stream)
        self._exports.remove(stream)

    def set_readers(self, peers: Iterable[Peer], *, always_whole: bool) -> None:
        peers = [peer for peer in peers if not peer.left]
        self.changes.set_readers((p.name, p.takes) for p in peers if p.version != VERSION)
        whole = always_whole or any(p.version == VERSION and p.takes != frozenset() for p in peers)
        listeners = self._market.review_listeners
        if whole and not self.sends_whole_streams:
            self._exports.start_afresh()
            listeners.append(self._mark)
        elif not whole and self._mark in listeners:
            listeners.remove(self._mark)
        self.sends_whole_streams = whole

    def want(self, tokens: Iterable[str], heard_ns: int) -> None:
        """A reader of version 1 that had heard our beat of `heard_ns` lacks these pairs."""
        for token in self.summary().keys() & tokens:
            if self._resent_ns.get(token, 0) <= heard_ns:
                self._wanted[token] = None

    def summary(self) -> dict[str, tuple[int, int]]:
        return self._exports.summary() if self.sends_whole_streams else {}

    def take(self, now_ns: int, max_payload: int) -> Outgoing:
        """Return all changes so far, and a slice of what was asked for."""
        outgoing = self.changes.take(now_ns, max_payload)
        if self.sends_whole_streams:
            self._next_update_ns = now_ns + self._interval_ns
            self._resend(now_ns)
            updates = self._exports.take(max_payload)
            outgoing += ((self._subjects.streams(token), payload) for token, payload in updates)
        return outgoing

    def _resend(self, now_ns: int) -> None:
        if not self._wanted or now_ns < self._next_resend_ns:
            return
        self._next_resend_ns, pairs = now_ns - MILLISECOND, self._exports.summary()
        while self._wanted and self._next_resend_ns <= now_ns:
            token = next(iter(self._wanted))
            del self._wanted[token]
            self._exports.send_again(token)
            self._resent_ns[token] = now_ns
            self._next_resend_ns += pairs[token][1] * WHOLE_STREAM_NS

    def _mark(self, changed: list[MergedBook], _: Instant) -> None:
        self._exports.mark(changed)
        if self._exports.waiting:
            self._wake()

    def _on_holds(self, book: MergedBook, lp: str, before: int, after: int) -> None:
        """An LP is found stale or frozen in a review, with no change to any stream."""
        if (before ^ after) & _AGE_HOLDS:
            self.changes.on_ages(book, lp.partition(":")[0])
            if self.sends_whole_streams:
                self._exports.mark([book])
                self._wake()
