"""What this node knows of one run of another node, and until when it may believe that."""

from collections import deque

from aggregator.cluster.batches import Assembly, Part
from aggregator.cluster.change_reader import ChangeReader
from aggregator.cluster.lateness import Lateness
from aggregator.cluster.messages import BadClusterMessage, Beat, Catalogue, PairUpdate, check_image
from aggregator.cluster.remote_stream import RemotePair, RemoteStream
from aggregator.cluster.standby import Standby
from aggregator.config.subjects import CHANGES_VERSION, VERSION, is_token, pair_token
from book.instrument import BOOK_KINDS, BookKey
from book.records import MILLISECOND, Instant

MAX_STREAMS = 100_000
CLOCK_SAMPLES = 10
CLOCK_TOLERANCE_NS = 20 * MILLISECOND
# No more than about this many are asked for at once, so that a beat never waits long behind them.
MAX_ASKED_STREAMS = 400


class Peer:
    """Every copy that it keeps is the latest, as of the last message from the peer.

    So on any doubt a pair's copies go, and the pair is `wanted` again. They are on show only while
    the peer is `live`, which ends at `lease_ns` on this node's monotonic clock. `version` is the
    one that its streams come in. `gaps` and `late` count up until the owner takes them.
    """

    def __init__(self, name: str, process: str, standby: Standby, now: Instant) -> None:
        self.name = name
        self.process = process
        self.version = VERSION
        self.takes: frozenset[str] | None = None
        self.live = False
        self.left = False
        self.lease_ns = 0
        self.met_ns = self.heard_ns = now.mono
        self.stamp = -1
        self.ahead_ns = 0
        self.streams = self.gaps = self.late = 0
        self.unanswered: int | None = 0  # beats while we ask, until its first record comes
        self.wanted: set[str] = set()
        self.switches_merged = ""
        self.catalogue = Catalogue()
        self.raw_catalogue = b""
        self.lateness = Lateness()
        self._standby = standby
        self._pairs: dict[str, RemotePair] = {}
        self._taken: frozenset[str] | None = None
        self._asked: list[RemotePair] = []
        self._assembly = Assembly()
        self._reader = ChangeReader(self, self._pairs)
        self._clock_samples: deque[int] = deque(maxlen=CLOCK_SAMPLES)

    def set_live(self, live: bool) -> None:
        if live != self.live:
            self.live = live
            self._unsettle_all(withdrawing=not live)

    def revoke_lease(self) -> None:
        """Show nothing of it until a later beat renews the lease."""
        self.lease_ns = 0
        self.set_live(False)

    def set_version(self, version: int) -> None:
        """Each version counts for itself, so nothing carries over."""
        self.withdraw_all()
        self._pairs.clear()
        self.wanted.clear()
        self.version = version

    def time_message(self, stamp: int, now: Instant) -> bool:
        """Withdraw the feeds that a message shows to be late; say whether those have changed."""
        if not self.lateness.on_message(stamp, now.mono):
            return False
        self._standby.set_late(self, self.lateness.feeds)
        self._unsettle_all(withdrawing=bool(self.lateness.feeds))
        return True

    def last_seq(self, token: str) -> int:
        return self._pairs[token].seq if token in self._pairs else 0

    def apply(self, token: str, update: PairUpdate) -> None:
        """Take an update of version 1, or raise BadClusterMessage before any of it is taken."""
        if pair_token(update.symbol) != token:
            raise BadClusterMessage("its symbol is not that of its subject")
        for image in update.streams:
            check_image(image)
        pair = self._pairs.get(token) or self._pairs.setdefault(token, RemotePair())
        self._check_room(sum(image.id not in pair.streams for image in update.streams))
        pair.seq = update.seq
        for stream_id in update.closed:
            self.close_stream(pair, stream_id)
        for image in update.streams:
            slot = self._standby.put(self, BookKey(update.symbol, image.tenor, image.kind), image)
            if pair.streams.get(image.id) is not (copy := slot.copies[self][image.id]):
                self.close_stream(pair, image.id)
                self._keep(pair, image.id, copy)

    def read(self, part: Part, now: Instant) -> list[BadClusterMessage]:
        """Take a message of version 2, and return what was wrong with any of its records."""
        self.unanswered = None
        sent_ns = max(part.stamp + self.lateness.offset_ns, 0)
        return self._reader.read(self._assembly.add(part), sent_ns, now.wall, now.mono)

    def compare(self, beat: Beat, taken: frozenset[str] | None) -> int:
        """Check what we hold against what a beat says was sent; return how many pairs had a gap."""
        sent = beat.changes if self.version == CHANGES_VERSION else beat.pairs
        gaps, self._taken = 0, taken
        for token in self._pairs.keys() - sent.keys():
            self.withdraw(token)
            self.wanted.discard(token)
            del self._pairs[token]
        for token, (seq, streams) in sent.items():
            if taken is not None and token not in taken:
                continue
            pair = self._pairs.get(token) or self._pairs.setdefault(token, RemotePair(seq))
            if pair.seq != seq or len(pair.streams) > streams:
                gaps += bool(pair.streams)
                self.withdraw(token)
            pair.seq, pair.expected = seq, min(streams, MAX_STREAMS)
            if pair.lacking:
                self.wanted.add(token)
        return gaps

    def ask(self) -> list[str]:
        """Return the pairs to ask for now."""
        tokens, streams = [], 0
        for token in sorted(self.wanted):
            if streams >= MAX_ASKED_STREAMS:
                break
            if self._pairs[token].lacking:
                tokens.append(token)
                streams += self._pairs[token].expected
            else:
                self.wanted.remove(token)
        self._asked = [self._pairs[token] for token in tokens]
        if self.version == VERSION:
            # Such a node sends a pair each time that it is asked, so wait for its next beat.
            self.wanted.clear()
        return tokens

    @property
    def may_ask_more(self) -> bool:
        return len(self.wanted) > len(self._asked) and not any(p.lacking for p in self._asked)

    @property
    def lacking(self) -> int:
        return sum(pair.lacking for pair in self._pairs.values())

    def withdraw(self, token: str) -> None:
        if pair := self._pairs.get(token):
            self.streams -= len(pair.streams)
            self._standby.unsettle_books(pair.retire(), withdrawing=True)
            self.wanted.add(token)

    def withdraw_all(self) -> None:
        for token in self._pairs:
            self.withdraw(token)

    def close(self) -> None:
        self.live = False
        self.withdraw_all()
        self._standby.set_late(self, ())
        del self._reader  # a cycle, which the collector may never look at

    def read_clock(self, wall_ns: int, now: Instant) -> None:
        """Follow how far the peer's wall clock is ahead, so that its prices expire on time here.

        Delay only ever makes it seem behind, so the highest of the last few readings is the best.
        """
        self._clock_samples.append(wall_ns - now.wall)
        best = max(self._clock_samples)
        if abs(best - self.ahead_ns) > CLOCK_TOLERANCE_NS:
            self.ahead_ns = best
            self._unsettle_all(withdrawing=False)

    # The ChangeReader calls these.

    def pair_at(self, token: str, seq: int, is_image: bool) -> RemotePair | None:
        """Return the pair for a record that does not simply follow the last, or None to skip it."""
        if self._taken is not None and token not in self._taken:
            return None
        if token not in self._pairs:
            if len(self._pairs) >= MAX_STREAMS:
                raise BadClusterMessage(f"a node cannot have over {MAX_STREAMS} pairs", "limit")
            return self._pairs.setdefault(token, RemotePair())
        pair = self._pairs[token]
        if seq < pair.seq + (not is_image):
            self.late += 1
            return None
        self.gaps += bool(pair.streams)
        self.withdraw(token)
        return pair

    def open_stream(
        self, token: str, stream_id: int, symbol: str, tenor: str, kind: str, feed: str
    ) -> RemoteStream:
        if pair_token(symbol) != token or not is_token(tenor) or kind not in BOOK_KINDS:
            raise BadClusterMessage("a stream has no proper symbol, tenor or kind of book")
        if not feed.isprintable() or ":" in feed:
            raise BadClusterMessage("a stream has no proper feed")
        pair, key = self._pairs[token], BookKey(symbol, tenor, kind)
        self.close_stream(pair, stream_id)
        self._check_room(1)
        copy = self._standby.open(self, key, feed, stream_id)
        self._keep(pair, stream_id, copy)
        return copy

    def close_stream(self, pair: RemotePair, stream_id: int) -> None:
        if copy := pair.streams.pop(stream_id, None):
            self._standby.drop(self, copy.slot, stream_id)
            self.streams -= 1

    def on_holds(self, copy: RemoteStream) -> None:
        self._standby.unsettle(copy.slot)

    def _keep(self, pair: RemotePair, stream_id: int, copy: RemoteStream) -> None:
        pair.streams[stream_id] = copy
        pair.books.add(copy.slot.key)
        self.streams += 1

    def _check_room(self, new_streams: int) -> None:
        if self.streams + new_streams > MAX_STREAMS:
            raise BadClusterMessage(f"a node cannot have more than {MAX_STREAMS} streams", "limit")

    def _unsettle_all(self, *, withdrawing: bool) -> None:
        for pair in self._pairs.values():
            self._standby.unsettle_books(pair.books, withdrawing=withdrawing)
