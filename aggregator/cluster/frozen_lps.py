"""Keeps a remote LP frozen through a repair or a reconnect, which replaces its stream's copy.

This node's verdict is a hold on the copy. The LPs that crossed it may have moved back since, so the
new copy could not be judged afresh, and the old price would return.
"""

from aggregator.cluster.remote_stream import RemoteStream
from book.guards.ages import aged_lps
from book.holds import Hold
from book.stream import Stream

# Those of streams that never return are pushed out by newer ones.
MAX_STREAMS = 100_000


class FrozenLps(dict[tuple[str, int], dict[str, int]]):
    """By process and stream id, a digest of each frozen LP's prices."""

    def remember(self, process: str, stream_id: int, copy: RemoteStream) -> None:
        if lps := [lp for lp, holds, _ in aged_lps(copy.stream) if holds & Hold.FROZEN]:
            if len(self) >= MAX_STREAMS:
                del self[next(iter(self))]
            self[process, stream_id] = {lp: _digest(copy.stream, lp) for lp in lps}

    def restore(self, process: str, stream_id: int, copy: RemoteStream) -> None:
        """Hold those whose prices are the same in a new copy."""
        for lp, digest in self.pop((process, stream_id), {}).items():
            if digest == _digest(copy.stream, lp):
                copy.hold_frozen(lp)


def _digest(stream: Stream, lp: str) -> int:
    return hash(frozenset((e.side, e.price, e.size) for e in stream.dump() if e.lp == lp))
