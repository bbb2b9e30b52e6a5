"""What this node knows of one run of another node, and until when it may believe that."""

from collections import deque
from dataclasses import dataclass, field

from aggregator.cluster.messages import BadClusterMessage, Beat, Catalogue, PairUpdate, check_image
from aggregator.cluster.standby import Slot, Standby
from aggregator.config.subjects import pair_token
from book.instrument import BookKey
from book.records import MILLISECOND, Instant

MAX_STREAMS = 100_000
CLOCK_SAMPLES = 10
CLOCK_TOLERANCE_NS = 20 * MILLISECOND


@dataclass(slots=True)
class _PeerPair:
    seq: int = 0
    slots: dict[int, Slot] = field(default_factory=dict)


class Peer:
    """Every image that it keeps is the latest, as of the last message from the peer.

    So on any doubt a pair's images go, and the pair is `wanted` again. They are on show only while
    the peer is `live`, which ends at `lease_ns` on this node's monotonic clock.
    """

    def __init__(self, name: str, process: str, standby: Standby, now: Instant) -> None:
        self.name = name
        self.process = process
        self.live = False
        self.left = False
        self.lease_ns = 0
        self.met_ns = self.heard_ns = now.mono
        self.stamp = -1
        self.ahead_ns = 0
        self.streams = 0
        self.wanted: set[str] = set()
        self.switches_merged = ""
        self.catalogue = Catalogue()
        self.raw_catalogue = b""
        self._standby = standby
        self._pairs: dict[str, _PeerPair] = {}
        self._clock_samples: deque[int] = deque(maxlen=CLOCK_SAMPLES)

    def set_live(self, live: bool) -> None:
        self.live = live
        self._unsettle_all()

    def last_seq(self, token: str) -> int:
        return self._pairs[token].seq if token in self._pairs else 0

    def apply(self, token: str, update: PairUpdate) -> None:
        """Take an update, or raise BadClusterMessage before any of it is taken."""
        if pair_token(update.symbol) != token:
            raise BadClusterMessage("its symbol is not that of its subject")
        for image in update.streams:
            check_image(image)
        pair = self._pairs.get(token) or self._pairs.setdefault(token, _PeerPair())
        new = sum(image.id not in pair.slots for image in update.streams)
        if self.streams + new > MAX_STREAMS:
            raise BadClusterMessage(f"a node cannot have more than {MAX_STREAMS} streams", "limit")
        pair.seq = update.seq
        for stream_id in update.closed:
            self._drop(pair, stream_id)
        for image in update.streams:
            slot = self._standby.put(self, BookKey(update.symbol, image.tenor, image.kind), image)
            if pair.slots.get(image.id) is not slot:
                self._drop(pair, image.id)
                pair.slots[image.id] = slot
                self.streams += 1

    def compare(self, beat: Beat, taken: frozenset[str] | None) -> int:
        """Check what we hold against what a beat says was sent; return how many pairs had a gap."""
        gaps = 0
        for token in self._pairs.keys() - beat.pairs.keys():
            self.withdraw(token)
            del self._pairs[token]
        for token, (seq, streams) in beat.pairs.items():
            if taken is not None and token not in taken:
                continue
            pair = self._pairs.get(token) or self._pairs.setdefault(token, _PeerPair(seq))
            if pair.seq != seq or len(pair.slots) > streams:
                gaps += 1
                self.withdraw(token)
                pair.seq = seq
            if len(pair.slots) < streams:
                self.wanted.add(token)
        return gaps

    def withdraw(self, token: str) -> None:
        if pair := self._pairs.get(token):
            for stream_id in list(pair.slots):
                self._drop(pair, stream_id)
            self.wanted.add(token)

    def withdraw_all(self) -> None:
        for token in self._pairs:
            self.withdraw(token)

    def read_clock(self, wall_ns: int, now: Instant) -> None:
        """Follow how far the peer's wall clock is ahead, so that its prices expire on time here.

        Delay only ever makes it seem behind, so the highest of the last few readings is the best.
        """
        self._clock_samples.append(wall_ns - now.wall)
        best = max(self._clock_samples)
        if abs(best - self.ahead_ns) > CLOCK_TOLERANCE_NS:
            self.ahead_ns = best
            self._unsettle_all()

    def _drop(self, pair: _PeerPair, stream_id: int) -> None:
        if slot := pair.slots.pop(stream_id, None):
            self._standby.drop(self, slot, stream_id)
            self.streams -= 1

    def _unsettle_all(self) -> None:
        for pair in self._pairs.values():
            for slot in pair.slots.values():
                self._standby.unsettle(slot)
