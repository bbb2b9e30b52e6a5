"""Keeps a link to NATS up, and moves messages between it and the member."""

import asyncio
import logging
import random
from itertools import cycle

from aggregator.cluster.link import LinkError, NatsLink
from aggregator.cluster.member import Member, Outgoing
from aggregator.cluster.report import Report
from aggregator.cluster.views import Views
from aggregator.config.cluster import ClusterSettings
from aggregator.core.node import Node
from book.instrument import Instrument, pair_name
from book.records import MILLISECOND, SECOND
from feeds.feed import Feed
from feeds.fix.errors import printable
from feeds.runtime.backoff import backoff
from feeds.runtime.reading import SettingError

FIRST_RETRY_S = 0.02
MAX_RETRY_S = 0.5
HEALTHY_AFTER_S = 5
LEAVE_TIMEOUT_S = 0.5
MAX_WAIT_NS = 100 * MILLISECOND

log = logging.getLogger("fxagg.cluster")


class Supervisor:
    """One task sends. While it waits on the server, changes only add to the member's marks."""

    def __init__(self, node: Node, settings: ClusterSettings) -> None:
        self._node = node
        self._settings = settings
        self._shard = settings.shard()
        self._woken = asyncio.Event()
        self._leaving = False
        self._link: NatsLink | None = None
        self._said: set[str] = set()
        self._send_due_ns = 0
        self._send_timer: asyncio.TimerHandle | None = None
        self._saving: asyncio.Task[None] | None = None
        self.member = Member(settings, node.hub, node.kill_switch, self._wake)
        self._views = Views(settings.view, node.hub, self.member.subjects, self._woken.set)
        self._report = Report(self.member, lambda: self._link)
        node.feed_listeners.append(self._on_feed)
        node.status_sections["cluster"] = self._report.status
        node.collectors.append(self._report)
        node.hub.expected.append(self._may_come)

    def start(self) -> None:
        self.describe_feeds()
        self._task = asyncio.create_task(self._stay_connected())
        self._tick()

    async def stop(self) -> None:
        self._leaving = True
        self._woken.set()
        if self._link:
            await asyncio.wait([self._task], timeout=LEAVE_TIMEOUT_S)
        # The client swallows a cancellation that comes while it waits for room to write.
        while not self._task.done():
            self._task.cancel()
            await asyncio.wait([self._task], timeout=LEAVE_TIMEOUT_S)
        self._tick_timer.cancel()
        self._views.close()
        if self._saving:
            await self._saving

    def describe_feeds(self) -> None:
        self.member.describe(self._node.config.books())

    def _on_feed(self, feed: Feed, added: bool) -> None:
        if added:
            self.member.share(feed.streams)

    def _may_come(self, instrument: Instrument) -> bool:
        """Until the other nodes have had time to say what they have, any pair might be theirs."""
        if self._shard is not None:
            return instrument.symbol in self._shard
        now_ns = self._node.hub.now().mono
        peers = self.member.peers.values()
        informed = any(p.live and p.catalogue.feeds and now_ns > p.met_ns + SECOND for p in peers)
        return not informed and pair_name(instrument.symbol) is not None

    async def _stay_connected(self) -> None:
        loop = asyncio.get_running_loop()
        failures = 0
        for url in cycle(self._settings.servers):
            began = loop.time()
            await self._use(NatsLink(self._settings, url, self._on_messages))
            if self._leaving:
                return
            if loop.time() - began > HEALTHY_AFTER_S:
                failures = 0
            wait = backoff(FIRST_RETRY_S, failures, MAX_RETRY_S)
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            failures += 1

    async def _use(self, link: NatsLink) -> None:
        tasks: list[asyncio.Task[None]] = []
        try:
            await link.open(self.member.subjects.wanted(self.member.pairs))
            # Some refusals come after the greeting, and those are no connection either.
            await link.drain()
            if not link.ended.done():
                self._on_connected(link)
                tasks = [asyncio.create_task(link.watch()), asyncio.create_task(self._send(link))]
            self._on_trouble(link, await asyncio.shield(link.ended))
        except (LinkError, SettingError) as error:
            self._on_trouble(link, str(error))
        except Exception:
            log.exception("internal error")
        finally:
            link.end("closed")
            self._link = None
            self.member.disconnect()
            self._node.hub.publish_now()
            for task in tasks:
                task.cancel()
            await link.close()

    def _on_connected(self, link: NatsLink) -> None:
        self._link = link
        self._said.clear()
        self._report.reason = ""
        self.member.counts["connects"] += 1
        log.info("connected to %s", link.url)

    def _on_trouble(self, link: NatsLink, reason: str) -> None:
        if self._leaving:
            return
        self._report.reason = trouble = printable(f"{link.url}: {reason}".encode(), 300)
        if link is self._link:
            log.warning("lost %s; the other nodes' prices are withdrawn", trouble)
        elif trouble not in self._said and len(self._said) < 100:
            self._said.add(trouble)
            log.warning("cannot connect to %s; will keep trying", trouble)

    async def _send(self, link: NatsLink) -> None:
        member, views, clock = self.member, self._views, self._node.hub.now
        try:
            while not (link.ended.done() or self._leaving):
                self._woken.clear()
                now = clock()
                await self._publish(link, member.outgoing(now, link.max_payload))
                await self._publish(link, views.outgoing(clock()))
                self._wake_at(min(member.next_send_ns, views.next_repeat_ns))
                await self._woken.wait()
            if self._leaving:
                last = member.leaving_messages(clock(), link.max_payload) + views.leaving_messages()
                await self._publish(link, last)
                await link.drain()
                link.end("shutting down")
        except Exception:
            log.exception("internal error")
            link.end("an internal error; see the log")

    async def _publish(self, link: NatsLink, messages: Outgoing) -> None:
        if not messages:
            return
        counts = self.member.counts
        fitting = [each for each in messages if len(each[1]) <= link.max_payload]
        counts["too_big"] += len(messages) - len(fitting)
        counts["sent"] += len(fitting)
        counts["sent_bytes"] += sum(len(payload) for _, payload in fitting)
        await link.send(fitting)

    def _wake(self) -> None:
        if self._link:
            self._wake_at(self.member.next_send_ns)

    def _wake_at(self, due_ns: int) -> None:
        wait_ns = due_ns - self._node.hub.now().mono
        if wait_ns <= 0:
            self._woken.set()
        elif self._send_timer is None or due_ns < self._send_due_ns:
            if self._send_timer:
                self._send_timer.cancel()
            self._send_due_ns = due_ns
            wait = max(wait_ns, MILLISECOND) / SECOND
            self._send_timer = asyncio.get_running_loop().call_later(wait, self._on_send_timer)

    def _on_send_timer(self) -> None:
        self._send_timer = None
        self._woken.set()

    def _on_messages(self, batch: list[tuple[bytes, bytes]]) -> None:
        member, hub = self.member, self._node.hub
        now = hub.now()
        member.counts["received"] += len(batch)
        try:
            for subject, payload in batch:
                member.counts["received_bytes"] += len(payload)
                member.receive(subject.decode(errors="replace"), payload, now)
            hub.publish(now)
        except Exception:
            log.exception("internal error")
            member.disconnect()
            hub.publish_now()
        if member.switches.to_save and not self._saving:
            self._saving = asyncio.create_task(self._save_switches())

    async def _save_switches(self) -> None:
        while self.member.switches.to_save:
            self.member.switches.to_save = False
            try:
                await self._node.kill_switch.save()
            except OSError as error:
                log.error("cannot save the kill switches: %s", error)
        self._saving = None

    def _tick(self) -> None:
        """End leases on time. A timer of its own, since the sending task can be kept waiting."""
        hub = self._node.hub
        now = hub.now()
        self.member.tick(now)
        wait_ns = min(max(self.member.next_lapse_ns - now.mono, MILLISECOND), MAX_WAIT_NS)
        self._tick_timer = asyncio.get_running_loop().call_later(wait_ns / SECOND, self._tick)
        hub.publish(now)
