"""Other nodes' streams on their way in, and what becomes of a message that cannot be read."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping

from aggregator.cluster.batches import Part
from aggregator.cluster.messages import BadClusterMessage, PairUpdate
from aggregator.cluster.peer import Peer
from aggregator.cluster.standby import Standby
from aggregator.config.subjects import CHANGES_VERSION, IMAGES, STREAMS, VERSION, SubjectParts
from book.instrument import BookKey
from book.market import Market
from book.records import MILLISECOND, SECOND, Instant
from feeds.fix.errors import printable

COMPLAIN_EVERY_NS = 10 * SECOND
MAX_UNANSWERED_BEATS = 50

log = logging.getLogger("fxagg.cluster")


class Inbox:
    """`peers` are by process. `beat_soon` is called when there is something to ask them for."""

    def __init__(
        self,
        peers: Mapping[str, Peer],
        standby: Standby,
        market: Market,
        counts: Counter[str],
        beat_soon: Callable[[], None],
    ) -> None:
        self._peers = peers
        self._standby = standby
        self._market = market
        self._counts = counts
        self._beat_soon = beat_soon
        self._quiet_until_ns = 0

    def on_part(self, heading: SubjectParts, part: Part, now: Instant) -> None:
        peer = self._peers.get(part.process)
        if peer is None or peer.left or peer.version != CHANGES_VERSION:
            # Its first beat will say what we lack.
            self._counts["late" if peer and peer.left else "early"] += 1
            return
        self.time_message(peer, part.stamp, now)
        errors = peer.read(part, now)
        for error in errors:
            self._complain(heading, error, now)
        if peer.gaps or (heading.kind == IMAGES and not errors and peer.may_ask_more):
            self._beat_soon()
        if peer.gaps or peer.late:
            self._counts.update(gaps=peer.gaps, late=peer.late)
            peer.gaps = peer.late = 0

    def on_update(self, heading: SubjectParts, update: PairUpdate, now: Instant) -> None:
        peer = self._peers.get(update.process)
        if peer is None:
            self._counts["early"] += 1
            return
        if peer.version != VERSION:
            return
        missed = update.seq - peer.last_seq(heading.pair) - 1
        if missed < 0 or peer.left:
            self._counts["late"] += 1
            return
        if missed:
            self._counts["gaps"] += 1
            peer.withdraw(heading.pair)
            self._beat_soon()
        peer.apply(heading.pair, update)
        self._standby.settle([], now)
        if update.withdrew and peer.live:
            for image in update.streams:
                if book := self._market.books.get(BookKey(update.symbol, image.tenor, image.kind)):
                    book.withdrew = True

    def time_message(self, peer: Peer, stamp: int, now: Instant) -> None:
        was_late = bool(peer.lateness.feeds)
        if not peer.time_message(stamp, now) or was_late == bool(peer.lateness.feeds):
            return
        if was_late:
            log.info('caught up with node "%s"', peer.name)
        else:
            self._counts["behind"] += 1
            late_ms = peer.lateness.late_ns // MILLISECOND
            log.warning('%d ms behind node "%s", over max_behind_ms', late_ms, peer.name)

    def check_answered(self, peer: Peer) -> None:
        """A route or an export that leaves out a version's subjects gives no error of its own."""
        if peer.live and peer.wanted and peer.version != VERSION and peer.unanswered is not None:
            peer.unanswered += 1
            if peer.unanswered == MAX_UNANSWERED_BEATS:
                log.error(
                    'the beats of node "%s" arrive, and its prices do not; '
                    "let NATS carry the v2 subjects, or set cluster.protocol = 1",
                    peer.name,
                )

    def on_unreadable(self, heading: SubjectParts, error: BadClusterMessage, now: Instant) -> None:
        self._complain(heading, error, now)
        for peer in self._peers.values():
            if peer.name == heading.node and heading.kind == STREAMS:
                peer.withdraw(heading.pair)
            elif peer.name == heading.node:
                peer.revoke_lease()

    def _complain(self, heading: SubjectParts, error: BadClusterMessage, now: Instant) -> None:
        self._counts[error.reason] += 1
        if now.mono >= self._quiet_until_ns:
            self._quiet_until_ns = now.mono + COMPLAIN_EVERY_NS
            node, problem = printable(heading.node.encode(), 64), printable(str(error).encode())
            log.warning('dropped a %s message from node "%s": %s', heading.kind, node, problem)
