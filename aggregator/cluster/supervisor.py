"""Keeps a link to NATS up, and moves messages between it and the member."""

import asyncio
import contextlib
import logging
import random
from itertools import cycle

from aggregator.cluster.changes import Outgoing
from aggregator.cluster.link import LinkError, NatsLink
from aggregator.cluster.member import Member
from aggregator.cluster.report import Report
from aggregator.cluster.sender import ChangeSender
from aggregator.cluster.views import Views
from aggregator.config.cluster import ClusterSettings
from aggregator.config.subjects import VERSION
from aggregator.core.node import Node
from book.instrument import Instrument, pair_name
from book.records import MILLISECOND, NEVER, SECOND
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
    """Sends at most once a turn. While the link is full, changes only add to the member's marks."""

    def __init__(self, node: Node, settings: ClusterSettings) -> None:
        self._node = node
        self._settings = settings
        self._shard = settings.shard()
        self._leaving = False
        self._link: NatsLink | None = None
        self._said: set[str] = set()
        self._send_due_ns = NEVER
        self._sending = False
        self._send_timer: asyncio.TimerHandle | None = None
        self._saving: asyncio.Task[None] | None = None
        self._sender = ChangeSender(node.hub.pauses, self._send_soon)
        self.member = Member(settings, node.hub, node.kill_switch, self._wake, self._sender.wake)
        self._views = Views(settings.view, node.hub, self.member.subjects, self._send_soon)
        self._report = Report(self.member, lambda: self._link)
        node.feed_listeners.append(self._on_feed)
        node.status_sections["cluster"] = self._report.status
        node.fault_sources.append(self._report.faults)
        node.collectors.append(self._report)
        node.hub.expected.append(self._may_come)

    def start(self) -> None:
        self.describe_feeds()
        self._node.hub.pauses.listen(self.member.on_pause)
        self._task = asyncio.create_task(self._stay_connected())
        self._tick()

    async def stop(self) -> None:
        self._leaving, self._sender.link = True, None
        if link := self._link:
            member, now = self.member, self._node.hub.now()
            last = member.leaving_messages(now, link.max_payload) + self._views.leaving_messages()
            self._publish(link, last)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(link.drain(), LEAVE_TIMEOUT_S)
        self._task.cancel()
        await asyncio.wait([self._task])
        if self._send_timer:
            self._send_timer.cancel()
        self._tick_timer.cancel()
        self._views.close()
        if self._saving:
            await self._saving

    def describe_feeds(self) -> None:
        books = {feed.name: feed.requests.book_keys() for feed in self._node.config.feeds}
        self.member.describe(set().union(*books.values()), books)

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
            await self._use(NatsLink(self._settings, url, self._on_messages, self._send_soon))
            if self._leaving:
                return
            if loop.time() - began > HEALTHY_AFTER_S:
                failures = 0
            wait = backoff(FIRST_RETRY_S, failures, MAX_RETRY_S)
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            failures += 1

    async def _use(self, link: NatsLink) -> None:
        try:
            await link.open(self.member.subjects.wanted(self.member.pairs))
            # Some refusals come after the greeting, and those are no connection either.
            await link.drain()
            if not link.ended.done():
                self._on_connected(link)
                await link.watch()
            self._on_trouble(link, link.ended.result())
        except (LinkError, SettingError) as error:
            self._on_trouble(link, str(error))
        except Exception:
            log.exception("internal error")
        finally:
            link.end("closed")
            self._link = self._sender.link = None
            self.member.disconnect()
            self._node.hub.publish_now()
            if link.is_trusted:
                self._fall_back_if_refused(link.ended.result())

    def _on_connected(self, link: NatsLink) -> None:
        self._link = self._sender.link = link
        self._said.clear()
        self._report.reason = ""
        self.member.counts["connects"] += 1
        log.info("connected to %s", link.url)
        self._send_soon()

    def _fall_back_if_refused(self, reason: str) -> None:
        """A NATS user that was set up for version 1 may have leave to use only its subjects."""
        root = self.member.subjects.changes_root
        if "permissions violation" in reason and f'"{root}.'.lower() in reason:
            log.warning("may not use %s.>, so uses version 1 until a restart; it costs more", root)
            self.member.use_protocol(VERSION)

    def _on_trouble(self, link: NatsLink, reason: str) -> None:
        if self._leaving:
            return
        self._report.reason = trouble = printable(f"{link.url}: {reason}".encode(), 300)
        if link is self._link:
            log.warning("lost %s; the other nodes' prices are withdrawn", trouble)
        elif trouble not in self._said and len(self._said) < 100:
            self._said.add(trouble)
            log.warning("cannot connect to %s; will keep trying", trouble)

    def _send(self) -> None:
        link, hub = self._link, self._node.hub
        try:
            if link is None or link.is_full or self._leaving:
                return
            now = hub.now()
            if now.mono >= hub.pauses.overdue_ns:
                hub.publish_now()  # so that the holds which follow a pause go out before a beat
                now = hub.now()
            messages = self.member.outgoing(now, link.max_payload)
            if self._settings.view:
                messages += self._views.outgoing(now)
            self._publish(link, messages)
        except Exception:
            log.exception("internal error")
            if link:
                link.end("an internal error; see the log")
            return
        finally:
            self._sending = False
        self._send_at(min(self.member.next_send_ns, self._views.next_send_ns))

    def _publish(self, link: NatsLink, messages: Outgoing) -> None:
        counts, fitting = self.member.counts, []
        for message in messages:
            if len(message[1]) > link.max_payload:
                counts["too_big"] += 1
            else:
                counts["sent"] += 1
                counts["sent_bytes"] += len(message[1])
                fitting.append(message)
        link.write(fitting)

    def _wake(self) -> None:
        if self._link and not self._sending:
            self._send_at(self.member.next_send_ns)

    def _send_soon(self) -> None:
        if not self._sending:
            self._sending = True
            asyncio.get_running_loop().call_soon(self._send)

    def _send_at(self, due_ns: int) -> None:
        if due_ns >= self._send_due_ns:
            return
        wait_ns = due_ns - self._node.hub.now().mono
        if wait_ns <= 0:
            self._send_soon()
            return
        if self._send_timer:
            self._send_timer.cancel()
        self._send_due_ns = due_ns
        wait = max(wait_ns, MILLISECOND) / SECOND
        self._send_timer = asyncio.get_running_loop().call_later(wait, self._on_send_timer)

    def _on_send_timer(self) -> None:
        self._send_timer, self._send_due_ns = None, NEVER
        if not self._sending:
            self._sending = True
            self._send()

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
        """End leases on time. A timer of its own, since sending waits while the link is full."""
        hub = self._node.hub
        now = hub.now()
        self.member.tick(now)
        wait_ns = min(max(self.member.next_lapse_ns - now.mono, MILLISECOND), MAX_WAIT_NS)
        self._tick_timer = asyncio.get_running_loop().call_later(wait_ns / SECOND, self._tick)
        hub.publish(now)
