"""One node's part in the cluster, with no I/O and no clock.

Theory of operation. Another node's prices are on show only while this node holds a lease on them.
Every node beats ten times a second. A beat carries a stamp from its sender's monotonic clock, and
echoes the latest stamp that the sender has had from each other node.

A beat that echoes our stamp was written after the moment of that stamp, and it vouches for all that
its node sent before it. So the lease runs to that stamp plus the deadline, less a margin, on our
own clock. No two clocks are compared, and a beat that arrives late earns no extra time. That is why
a remote price cannot outlive its origin's by more than the deadline.

A beat also counts what was sent for each pair. If anything was missed, the pair is withdrawn and
asked for again. When a lease lapses, all of that node's prices go until a beat renews it. The lapse
is looked for before every publication as well as by a timer, as a timer can be late.

Two nodes use the highest version that both read. Beats are the same in every version, and say which
those are.
"""

import logging
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Set
from functools import partial

import msgspec

from aggregator.channels.hub import Hub
from aggregator.cluster import messages
from aggregator.cluster.batches import Part
from aggregator.cluster.catalogues import MAX_NODES, Catalogues
from aggregator.cluster.change_writer import ChangeWriter
from aggregator.cluster.changes import Changes, Outgoing
from aggregator.cluster.exports import Exports
from aggregator.cluster.inbox import Inbox
from aggregator.cluster.messages import BadClusterMessage, Beat, Catalogue, PairUpdate, Switches
from aggregator.cluster.outbox import Outbox
from aggregator.cluster.peer import Peer
from aggregator.cluster.standby import Standby
from aggregator.cluster.switches import SharedSwitches
from aggregator.config.cluster import ClusterSettings
from aggregator.config.subjects import (
    CHANGES,
    IMAGES,
    VERSION,
    SubjectParts,
    Subjects,
    pair_token,
)
from aggregator.core.kill_switch import KillSwitch, Switch
from aggregator.core.market import ClusterMarket
from book.instrument import BookKey
from book.records import MILLISECOND, NEVER, SECOND, Instant
from feeds.prices.routing import Route
from feeds.streams.registry import Streams

BEAT_NS = 100 * MILLISECOND
MIN_BEAT_GAP_NS = 10 * MILLISECOND
# A lease ends this long before the deadline, to leave time for the timer and the writes.
MARGIN_NS = 100 * MILLISECOND
# And sooner by the time that it takes to withdraw many streams, up to a share of the deadline.
MARGIN_A_STREAM_NS = 10_000
MAX_MARGIN_PERCENT = 30
FORGET_AFTER_NS = 10 * SECOND

log = logging.getLogger("fxagg.cluster")


class Member:
    """Its owner publishes the hub after `receive`, `disconnect` and `tick`.

    `tick` is due at `next_lapse_ns`, and `outgoing` at `next_send_ns`. `wake` is called when that
    may have come closer, unless that is for changes alone and `on_changes` will send them.
    """

    def __init__(
        self,
        settings: ClusterSettings,
        hub: Hub,
        kill_switch: KillSwitch,
        wake: Callable[[], None] = lambda: None,
        on_changes: Callable[[ChangeWriter], None] | None = None,
    ) -> None:
        assert isinstance(hub.market, ClusterMarket)
        shard = settings.shard()
        self.name = settings.node
        self.process = secrets.token_hex(8)
        self.pairs = None if shard is None else frozenset(map(pair_token, shard))
        self.counts: Counter[str] = Counter()
        self.peers: dict[str, Peer] = {}
        self.standby = Standby(hub.market, self.counts)
        self.switches = SharedSwitches(kill_switch, self.process)
        self.wake = wake
        self._prefix = settings.subject_prefix
        self._market = hub.market
        interval_ns = settings.interval_ms * MILLISECOND
        subjects = Subjects(self._prefix, self.name)
        on_changes = on_changes or (lambda _: self.wake())
        changes = Changes(self.process, subjects, self.counts, interval_ns, on_changes)
        exports = Exports(self.process, self.counts)
        self._outbox = Outbox(hub.market, changes, exports, subjects, interval_ns, self._wake)
        self._inbox = Inbox(self.peers, self.standby, hub.market, self.counts, self._beat_soon)
        self._catalogues = Catalogues(hub, hub.market, shard)
        self._catalogue = msgspec.Raw(messages.encode(Catalogue()))
        self._deadline_ns = settings.deadline_ms * MILLISECOND
        self._last_beat_ns = self._next_beat_ns = self._woke_ns = 0
        self._senders_of_changes: set[str] = set()
        self.use_protocol(settings.protocol)
        hub.market.lapse_listeners.append(self.tick)
        kill_switch.listeners.append(self._on_switches)

    @property
    def next_lapse_ns(self) -> int:
        return self._market.lapse_ns

    @next_lapse_ns.setter
    def next_lapse_ns(self, mono_ns: int) -> None:
        self._market.lapse_ns = mono_ns

    def use_protocol(self, protocol: int) -> None:
        """Read and write no version above this one. The node must not be connected."""
        self.protocol = protocol
        self.subjects = Subjects(self._prefix, self.name, protocol)
        self._on_readers()

    def share(self, streams: Streams) -> None:
        """Publish a feed's streams. It must have none open yet."""
        streams.watchers.append(partial(self._on_stream, streams.settings.name))

    def describe(
        self, books: Iterable[BookKey], by_feed: Mapping[str, Set[BookKey]] | None = None
    ) -> None:
        """Tell the others which books this node's feeds have, and the guards that it now has."""
        policy = self._market.policy
        bits = {key: 1 << place for place, key in enumerate(sorted(set(books)))}
        holders = {
            feed: sum(map(bits.__getitem__, keys)).to_bytes(-(-len(bits) // 8), "little")
            for feed, keys in (by_feed or {}).items()
        }
        catalogue = Catalogue(
            books=list(bits), guards=policy.common, feeds=policy.feeds, holders=holders
        )
        self._catalogue = msgspec.Raw(messages.encode(catalogue))
        self._beat_soon()

    @property
    def next_send_ns(self) -> int:
        return min(self._outbox.next_send_ns, self._next_beat_ns)

    def outgoing(self, now: Instant, max_payload: int) -> Outgoing:
        """Return the subjects and payloads to publish now, in this order."""
        if now.mono < self.next_send_ns:
            return []
        outgoing = self._outbox.take(now.mono, max_payload)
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
            if heading.kind in (CHANGES, IMAGES):
                self._inbox.on_part(heading, Part(payload), now)
                return
            if heading.pair and heading.node in self._senders_of_changes:
                return  # it is for the readers of version 1
            message = messages.decode(heading, payload)
            if isinstance(message, PairUpdate):
                self._inbox.on_update(heading, message, now)
            elif isinstance(message, Beat):
                self._on_beat(heading, message, now)
            else:
                self._on_their_switches(message)
        except BadClusterMessage as error:
            self._inbox.on_unreadable(heading, error, now)

    def disconnect(self) -> None:
        """Withdraw every remote price, and keep nothing that a new connection could bring back."""
        for peer in list(self.peers.values()):
            self._forget(peer)
        self.next_lapse_ns = NEVER
        self._next_beat_ns = 0

    def on_pause(self, now: Instant) -> None:
        """What waited through a pause is old, so end each lease until a new beat is echoed."""
        self._woke_ns = now.mono
        for peer in self.peers.values():
            peer.revoke_lease()
        self._beat_soon()

    def tick(self, now: Instant) -> None:
        for peer in list(self.peers.values()):
            if peer.live and now.mono >= peer.lease_ns:
                self.counts["lapses"] += 1
                self._end_lease(peer, "was not heard from in time")
            if not peer.live and now.mono >= peer.heard_ns + FORGET_AFTER_NS:
                self._forget(peer)
        self.next_lapse_ns = min((p.lease_ns for p in self.peers.values() if p.live), default=NEVER)

    def _wake(self) -> None:
        self.wake()

    def _on_stream(self, feed: str, route: Route, opened: bool) -> None:
        stream = route.stream
        may_have_standby = self.pairs is None or pair_token(stream.book.key.symbol) in self.pairs
        if not opened:
            self._outbox.remove(stream)
            if may_have_standby:
                self.standby.remove_local(feed, stream)
        elif may_have_standby:
            slot = self.standby.add_local(feed, stream)
            self._outbox.add(feed, stream, partial(self.standby.unsettle, slot))
        else:
            self._outbox.add(feed, stream, None)

    def _on_readers(self) -> None:
        peers = self.peers.values()
        self._outbox.set_readers(peers, always_whole=self.protocol == VERSION)
        self._senders_of_changes = {peer.name for peer in peers}
        self._senders_of_changes -= {peer.name for peer in peers if peer.version == VERSION}

    def _on_switches(self, _: list[Switch]) -> None:
        self.switches.on_change()
        self._beat_soon()

    def _beat_soon(self) -> None:
        self._next_beat_ns = min(self._next_beat_ns, self._last_beat_ns + MIN_BEAT_GAP_NS)
        self.wake()

    def _beat(self, now: Instant, *, leaving: bool = False) -> bytes:
        self._last_beat_ns, self._next_beat_ns = now.mono, now.mono + BEAT_NS
        peers = [peer for peer in self.peers.values() if not peer.left]
        asked = {peer: peer.ask() for peer in peers if peer.wanted}
        beat = Beat(
            v=VERSION,
            process=self.process,
            stamp=now.mono,
            wall_ns=now.wall,
            echoes={peer.process: peer.stamp for peer in peers},
            pairs=self._outbox.summary(),
            wants={p.process: pairs for p, pairs in asked.items() if p.version == VERSION},
            switches=self.switches.digest,
            catalogue=self._catalogue,
            leaving=leaving,
            reads=tuple(range(VERSION, self.protocol + 1)),
            takes=self.pairs,
            changes=self._outbox.changes.summary() if self.protocol > VERSION else {},
            asks={p.process: pairs for p, pairs in asked.items() if p.version != VERSION},
        )
        return messages.encode(beat)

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
            self._on_readers()
            return
        self._read_versions(peer, beat)
        self._read_catalogue(peer, bytes(beat.catalogue))
        echo, policy = beat.echoes.get(self.process), self._market.policy
        peer.read_clock(beat.wall_ns, now)
        peer.lateness.set_limits({f: policy.limits(f).max_behind_ns for f in peer.catalogue.feeds})
        peer.lateness.on_beat(beat.stamp, echo, now.mono)
        self._inbox.time_message(peer, beat.stamp, now)
        if gaps := peer.compare(beat, self.pairs):
            self.counts["gaps"] += gaps
            self._beat_soon()
        self._inbox.check_answered(peer)
        self._answer(peer, beat, echo or 0)
        self.switches.to_send |= beat.switches != self.switches.digest
        # A node's prices wait for its kill switches, or one that it holds could show here.
        if beat.switches in ("", self.switches.digest, peer.switches_merged):
            self._renew(peer, echo, now)

    def _read_versions(self, peer: Peer, beat: Beat) -> None:
        version = self.protocol if self.protocol in beat.reads else VERSION
        is_new = peer.met_ns == peer.heard_ns
        if is_new or (version, beat.takes) != (peer.version, peer.takes):
            if version != peer.version:
                peer.set_version(version)
            peer.takes = beat.takes
            self._on_readers()

    def _answer(self, peer: Peer, beat: Beat, echo: int) -> None:
        if peer.version == VERSION and (wants := beat.wants.get(self.process)):
            self._outbox.want(wants, echo)
            self.wake()
        elif peer.version != VERSION and (asks := beat.asks.get(self.process)):
            self._outbox.changes.ask(peer.name, asks, echo)
            self.wake()

    def _renew(self, peer: Peer, echo: int | None, now: Instant) -> None:
        if echo is None or echo < self._woke_ns:
            return
        if echo > now.mono:
            raise BadClusterMessage("it echoes a stamp that this node has not sent")
        streams = sum(each.streams for each in self.peers.values())
        margin_ns = MARGIN_NS + streams * MARGIN_A_STREAM_NS
        margin_ns = min(margin_ns, self._deadline_ns * MAX_MARGIN_PERCENT // 100)
        peer.lease_ns = max(peer.lease_ns, echo + self._deadline_ns - margin_ns)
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

    def _end_lease(self, peer: Peer, why: str) -> None:
        if peer.live:
            peer.set_live(False)
            level = logging.INFO if peer.left else logging.WARNING
            log.log(level, 'node "%s" %s; its prices are withdrawn', peer.name, why)

    def _forget(self, peer: Peer) -> None:
        peer.close()
        del self.peers[peer.process]
        self._on_readers()
