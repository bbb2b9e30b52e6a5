"""One node's part in the cluster, with no I/O and no clock.

Theory of operation. Another node's prices are on show only while this node holds a lease on them.
Every node beats ten times a second. A beat carries a stamp from its sender's monotonic clock, and
echoes the latest stamp that the sender has had from each other node.

A beat that echoes our stamp was written after the moment of that stamp, and it vouches for all that
its node sent before it. So the lease runs to that stamp plus the deadline, less a margin, on our
own clock. No two clocks are compared, and a beat that arrives late earns no extra time. That is why
a remote price cannot outlive its origin's by more than the deadline.

A beat also counts the updates sent for each pair. If one was missed, the pair is withdrawn and
asked for again. When a lease lapses, all of that node's prices go until a beat renews it. The lapse
is looked for before every publication as well as by a timer, as a timer can be late.
"""

import logging
import secrets
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial

import msgspec

from aggregator.channels.hub import Hub
from aggregator.cluster import messages
from aggregator.cluster.catalogues import MAX_NODES, Catalogues
from aggregator.cluster.exports import Exports
from aggregator.cluster.messages import BadClusterMessage, Beat, Catalogue, PairUpdate, Switches
from aggregator.cluster.peer import Peer
from aggregator.cluster.standby import Standby
from aggregator.cluster.switches import SharedSwitches
from aggregator.config.cluster import ClusterSettings
from aggregator.config.subjects import STREAMS, VERSION, SubjectParts, Subjects, pair_token
from aggregator.core.kill_switch import KillSwitch, Switch
from aggregator.core.market import ClusterMarket
from book.holds import Hold
from book.instrument import BookKey
from book.merged import MergedBook
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.fix.errors import printable
from feeds.prices.routing import Route
from feeds.streams.registry import Streams

BEAT_NS = 100 * MILLISECOND
MIN_BEAT_GAP_NS = 10 * MILLISECOND
# A lease ends this long before the deadline, to leave time for the timer and the writes.
MARGIN_NS = 100 * MILLISECOND
FORGET_AFTER_NS = 10 * SECOND
COMPLAIN_EVERY_NS = 10 * SECOND

Outgoing = list[tuple[str, bytes]]

log = logging.getLogger("fxagg.cluster")


class Member:
    """Its owner publishes the hub after `receive`, `disconnect` and `tick`.

    `tick` is due at `next_lapse_ns`, and `outgoing` at `next_send_ns`. `wake` is called when that
    may have come closer.
    """

    def __init__(
        self,
        settings: ClusterSettings,
        hub: Hub,
        kill_switch: KillSwitch,
        wake: Callable[[], None] = lambda: None,
    ) -> None:
        assert isinstance(hub.market, ClusterMarket)
        shard = settings.shard()
        self.name = settings.node
        self.process = secrets.token_hex(8)
        self.subjects = Subjects(settings.subject_prefix, settings.node)
        self.pairs = None if shard is None else frozenset(map(pair_token, shard))
        self.counts: Counter[str] = Counter()
        self.peers: dict[str, Peer] = {}
        self.standby = Standby(hub.market, self.counts)
        self.switches = SharedSwitches(kill_switch, self.process)
        self.wake = wake
        self.next_lapse_ns = NEVER
        self._market = hub.market
        self._exports = Exports(self.process, self.counts)
        self._catalogues = Catalogues(hub, hub.market, shard)
        self._catalogue = msgspec.Raw(messages.encode(Catalogue()))
        self._lease_ns = settings.deadline_ms * MILLISECOND - MARGIN_NS
        self._interval_ns = settings.interval_ms * MILLISECOND
        self._last_beat_ns = self._next_beat_ns = self._next_update_ns = self._quiet_until_ns = 0
        hub.market.review_listeners.append(self._before_review)
        hub.market.hold_listeners.append(self._on_holds)
        kill_switch.listeners.append(self._on_switches)

    def share(self, streams: Streams) -> None:
        """Publish a feed's streams. It must have none open yet."""
        streams.watchers.append(partial(self._on_stream, streams.settings.name))

    def describe(self, books: Iterable[BookKey]) -> None:
        """Tell the others which books this node's feeds have, and the guards that it now has."""
        policy = self._market.policy
        catalogue = Catalogue(books=sorted(set(books)), guards=policy.common, feeds=policy.feeds)
        self._catalogue = msgspec.Raw(messages.encode(catalogue))
        self._beat_soon()

    @property
    def next_send_ns(self) -> int:
        if not self._exports.waiting:
            return self._next_beat_ns
        return 0 if self._exports.urgent else min(self._next_update_ns, self._next_beat_ns)

    def outgoing(self, now: Instant, max_payload: int) -> Outgoing:
        """Return the subjects and payloads to publish now, in this order."""
        if now.mono < self.next_send_ns:
            return []
        self._next_update_ns = now.mono + self._interval_ns
        updates = self._exports.take(max_payload)
        outgoing = [(self.subjects.streams(pair), payload) for pair, payload in updates]
        if now.mono >= self._next_beat_ns:
            outgoing += ((self.subjects.switches, s) for s in self.switches.take(max_payload))
            outgoing.append((self.subjects.beat, self._beat(now)))
        return outgoing

    def leaving_messages(self, now: Instant, max_payload: int) -> Outgoing:
        """Return the last messages of this run, on which standbys take over at once."""
        switches = [(self.subjects.switches, each) for each in self.switches.take(max_payload)]
        return [*switches, (self.subjects.beat, self._beat(now, leaving=True))]

    def receive(self, subject: str, payload: bytes, now: Instant) -> None:
        heading = self.subjects.read(subject)
        try:
            message = messages.decode(heading, payload)
            if isinstance(message, PairUpdate):
                self._on_update(heading, message)
            elif isinstance(message, Beat):
                self._on_beat(heading, message, now)
            else:
                self._on_their_switches(message)
        except BadClusterMessage as error:
            self._on_unreadable(heading, error, now)

    def disconnect(self) -> None:
        """Withdraw every remote price, and keep nothing that a new connection could bring back."""
        for peer in list(self.peers.values()):
            self._forget(peer)
        self.next_lapse_ns = NEVER
        self._next_beat_ns = 0

    def tick(self, now: Instant) -> None:
        for peer in list(self.peers.values()):
            if peer.live and now.mono >= peer.lease_ns:
                self.counts["lapses"] += 1
                self._end_lease(peer, "was not heard from in time")
            if not peer.live and now.mono >= peer.heard_ns + FORGET_AFTER_NS:
                self._forget(peer)
        self.next_lapse_ns = min((p.lease_ns for p in self.peers.values() if p.live), default=NEVER)

    def _before_review(self, changed: list[MergedBook], now: Instant) -> None:
        """All that the cluster adds to a tick."""
        if now.mono >= self.next_lapse_ns:
            # After a stall, a local tick can come before the timer that would have done this.
            self.tick(now)
        self._exports.mark(changed)
        self.standby.settle(changed, now)
        if now.mono >= self.next_send_ns or self._exports.waiting:
            self.wake()

    def _on_holds(self, book: MergedBook, lp: str, before: int, after: int) -> None:
        """An LP is found stale or frozen during the review, which is after `_before_review`."""
        if after & ~before & (Hold.STALE | Hold.FROZEN):
            self._exports.mark([book])
            self.wake()

    def _on_stream(self, feed: str, route: Route, opened: bool) -> None:
        if opened:
            self._exports.add(feed, route.stream)
            self.standby.add_local(feed, route.stream)
        else:
            self._exports.remove(route.stream)
            self.standby.remove_local(feed, route.stream)

    def _on_switches(self, _: list[Switch]) -> None:
        self.switches.on_change()
        self._beat_soon()

    def _beat_soon(self) -> None:
        self._next_beat_ns = min(self._next_beat_ns, self._last_beat_ns + MIN_BEAT_GAP_NS)
        self.wake()

    def _beat(self, now: Instant, *, leaving: bool = False) -> bytes:
        self._last_beat_ns, self._next_beat_ns = now.mono, now.mono + BEAT_NS
        peers = [peer for peer in self.peers.values() if not peer.left]
        beat = Beat(
            v=VERSION,
            process=self.process,
            stamp=now.mono,
            wall_ns=now.wall,
            echoes={peer.process: peer.stamp for peer in peers},
            pairs=self._exports.summary(),
            wants={peer.process: sorted(peer.wanted) for peer in peers if peer.wanted},
            switches=self.switches.digest,
            catalogue=self._catalogue,
            leaving=leaving,
        )
        for peer in peers:
            peer.wanted.clear()
        return messages.encode(beat)

    def _on_update(self, heading: SubjectParts, update: PairUpdate) -> None:
        peer = self.peers.get(update.process)
        if peer is None:
            # Its first beat will say what we lack.
            self.counts["early"] += 1
            return
        missed = update.seq - peer.last_seq(heading.pair) - 1
        if missed < 0 or peer.left:
            self.counts["late"] += 1
            return
        if missed:
            self.counts["gaps"] += 1
            peer.withdraw(heading.pair)
            self._beat_soon()
        peer.apply(heading.pair, update)
        if update.withdrew and peer.live:
            for image in update.streams:
                if book := self._market.books.get(BookKey(update.symbol, image.tenor, image.kind)):
                    book.withdrew = True

    def _on_beat(self, heading: SubjectParts, beat: Beat, now: Instant) -> None:
        if beat.process == self.process:
            return  # one of ours, sent before a reconnect
        peer = self.peers.get(beat.process) or self._meet(heading.node, beat.process, now)
        if peer.left or (beat.stamp <= peer.stamp and not beat.leaving):
            self.counts["late"] += 1
            return
        peer.stamp, peer.heard_ns = beat.stamp, now.mono
        if beat.leaving:
            peer.left = True
            self._end_lease(peer, "has left")
            peer.withdraw_all()
            return
        self._read_catalogue(peer, bytes(beat.catalogue))
        peer.read_clock(beat.wall_ns, now)
        self.counts["gaps"] += peer.compare(beat, self.pairs)
        for pair in beat.wants.get(self.process, ()):
            self._exports.send_again(pair)
        self.switches.to_send |= beat.switches != self.switches.digest
        # A node's prices wait for its kill switches, or one that it holds could show here.
        if beat.switches in ("", self.switches.digest, peer.switches_merged):
            self._renew(peer, beat.echoes.get(self.process), now)

    def _renew(self, peer: Peer, echo: int | None, now: Instant) -> None:
        if echo is None:
            return
        if echo > now.mono:
            raise BadClusterMessage("it echoes a stamp that this node has not sent")
        peer.lease_ns = max(peer.lease_ns, echo + self._lease_ns)
        if not peer.live and now.mono < peer.lease_ns:
            peer.set_live(True)
            self._beat_soon()
            if peer.name == self.name:
                log.warning('another node is also named "%s"; give each its own', peer.name)
            log.info('node "%s" is live', peer.name)
        self.tick(now)

    def _meet(self, name: str, process: str, now: Instant) -> Peer:
        if len(self.peers) >= MAX_NODES:
            raise BadClusterMessage(f"a cluster cannot have more than {MAX_NODES} nodes", "limit")
        peer = self.peers[process] = Peer(name, process, self.standby, now)
        self._beat_soon()
        return peer

    def _read_catalogue(self, peer: Peer, raw: bytes) -> None:
        if raw != peer.raw_catalogue:
            peer.catalogue, peer.raw_catalogue = messages.decode_catalogue(raw), raw
            self._catalogues.learn(peer.name, peer.catalogue)

    def _on_their_switches(self, message: Switches) -> None:
        self.switches.merge(message)
        if message.digest and (peer := self.peers.get(message.process)):
            peer.switches_merged = message.digest

    def _on_unreadable(self, heading: SubjectParts, error: BadClusterMessage, now: Instant) -> None:
        self.counts[error.reason] += 1
        if now.mono >= self._quiet_until_ns:
            self._quiet_until_ns = now.mono + COMPLAIN_EVERY_NS
            node, problem = printable(heading.node.encode(), 64), printable(str(error).encode())
            log.warning('dropped a %s message from node "%s": %s', heading.kind, node, problem)
        for peer in self.peers.values():
            if peer.name == heading.node and heading.kind == STREAMS:
                peer.withdraw(heading.pair)
            elif peer.name == heading.node:
                peer.lease_ns = 0
                peer.set_live(False)

    def _end_lease(self, peer: Peer, why: str) -> None:
        if peer.live:
            peer.set_live(False)
            level = logging.INFO if peer.left else logging.WARNING
            log.log(level, 'node "%s" %s; its prices are withdrawn', peer.name, why)

    def _forget(self, peer: Peer) -> None:
        peer.live = False
        peer.withdraw_all()
        del self.peers[peer.process]
