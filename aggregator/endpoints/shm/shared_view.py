"""One view in one file: a channel for each book, and the heartbeat that vouches for them."""

import asyncio
import logging

from aggregator.channels.channel import Channel, ChannelKey
from aggregator.channels.outlet import Outlet
from aggregator.channels.pauses import MAX_PAUSE_NS
from aggregator.config.views import MAX_SHARED_NAME_BYTES, SharedViewSettings
from aggregator.core.node import Node
from aggregator.core.pacing import paced
from aggregator.endpoints.shm.view_file import ViewFile
from aggregator.endpoints.shm.writer import SlotWriter
from book.instrument import BookKey
from feeds.runtime import clock

BEAT_S = 0.1

log = logging.getLogger("fxagg.shm")


class SharedView(Outlet):
    """An outlet that is never behind. A deep view is served in slices, as a costly client is."""

    def __init__(self, node: Node, settings: SharedViewSettings) -> None:
        super().__init__(node.hub.dispatcher, asyncio.Transport())
        self.settings = settings
        self.file = ViewFile(settings)
        self._node = node
        self._writers: dict[BookKey, tuple[Channel, SlotWriter]] = {}
        self._too_large: set[BookKey] = set()
        self._offers_version = -1
        self._beat_ns = 0
        self._beating: asyncio.Task[None] | None = None

    @property
    def book_count(self) -> int:
        return len(self._writers)

    @property
    def trouble(self) -> str | None:
        """Say why it needs a new file, if it does."""
        if self.closed:
            return "an internal error"
        if self.file.mapped.is_damaged:
            return "something else cut its file short or wrote to it"
        return None if self.file.is_at_its_path else "its file was removed or replaced"

    async def open(self, before: "SharedView | None") -> None:
        await self.follow_offers()
        await self._beat()
        self.file.take_path(before.file if before else None)
        self._beating = asyncio.create_task(self._keep_beating(), name="shared view's heartbeat")

    async def close(self) -> None:
        self.forgive()
        if self._beating:
            self._beating.cancel()
        self.file.close()
        async for channel, writer in paced(list(self._writers.values())):
            writer.end()
            self._node.hub.unsubscribe(channel, self)

    async def follow_offers(self) -> None:
        """Add the books that have appeared. One that has gone stays, empty."""
        hub = self._node.hub
        if self._offers_version != hub.sourcing.version:
            self._offers_version = hub.sourcing.version
            async for key in paced(self.settings.books(hub.offered())):
                if key not in self._writers:
                    self._add(key)

    def retry_too_large(self) -> None:
        """A quiet book would otherwise stay empty after its file system has room again."""
        too_large = {key for key, (_, writer) in self._writers.items() if not writer.fits}
        for key in too_large:
            if key not in self._too_large:
                log.error("%s: no room for %s, which reads as empty", self.settings.label, key)
            self._writers[key][1].tell_again()
        self._too_large = too_large

    def on_book(self, channel: Channel) -> None:
        """Never called: each of its channels has a writer."""

    def count(self, event: str, times: int = 1) -> None:
        self._node.counts["shm", event] += times

    def drop(self, reason: str) -> None:
        self.on_failure()

    def on_failure(self) -> None:
        self.forgive()
        self.file.mapped.close()

    def _add(self, key: BookKey) -> None:
        view, hub, name = self.settings, self._node.hub, str(key.instrument)
        if len(name.encode()) > MAX_SHARED_NAME_BYTES:
            self.count("too_large")
            log.error("%s: %s is left out, since its name is too long", view.label, name)
            return
        wanted = ChannelKey(key, view.spec(), view.interval_ms, pool=view.pool or "")
        channel = hub.subscribe(wanted, self)
        channel.tell_through(self)
        try:
            self._writers[key] = channel, SlotWriter(self, channel, self.file.mapped, name)
        except BaseException:
            hub.unsubscribe(channel, self)
            raise

    async def _beat(self) -> None:
        # Read first, so that a pause from here on makes the heartbeat old too.
        now = clock.now()
        self._node.hub.publish_now()
        if now.mono - self._beat_ns > MAX_PAUSE_NS:
            # What a pause withdraws is published in slices, and readers must see none of it.
            async for channel, writer in paced(list(self._writers.values())):
                channel.freshen()
                writer.tell_again(now=True)
        if not self.file.mapped.is_damaged:
            self._beat_ns = now.mono
            self.file.mapped.beat(now.mono, now.wall)

    async def _keep_beating(self) -> None:
        try:
            while True:
                await asyncio.sleep(BEAT_S)
                await self._beat()
        except Exception:
            log.exception("internal error")
            self.on_failure()
