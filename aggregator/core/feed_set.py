"""Runs the configured feeds, and changes only those that a reload changes."""

import asyncio
import logging
from collections.abc import Mapping, Set

from msgspec.structs import replace

from aggregator.config.config import Config, feed_books
from aggregator.core.kill_switch import MAX_SWITCHES
from aggregator.core.node import Node, Service
from aggregator.core.pacing import paced
from book.records import Instant
from feeds.feed import Feed
from feeds.runtime.reading import SettingError
from feeds.settings.feed import FeedSettings
from feeds.transport.connector import Connector
from feeds.transport.read_scheduler import ReadScheduler
from feeds.transport.sequence_store import SequenceStore

# What can change without a new logon, besides the guards and `lp_names`.
_WANTS = ("symbols", "tenors", "books", "subscribe_lps", "sizes", "pair", "symbol_map")

log = logging.getLogger("fxagg.kill_switch")


class FeedSet(Service):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._connectors = node.connectors
        self._scheduler = ReadScheduler(node.hub)
        self._stores: dict[str, SequenceStore] = {}
        # Before any endpoint listens, or a client that is quick would be refused its pairs.
        node.hub.offers.replace("feeds", {f.name: feed_books(f) for f in node.config.feeds})

    async def start(self) -> None:
        self._open_stores(self.node.config)
        self.node.hub.pauses.listen(self._on_pause)
        await self._add_missing({})
        await self._save_switches()

    def prepare(self, config: Config) -> None:
        """Do the part of a reload that can fail, while the old config can still stay."""
        for feed in config.feeds:
            if not self.node.kill_switch.can_follow(feed.name, feed.dialect.lp_names):
                problem = f"its disabled LPs would need more than {MAX_SWITCHES} kill switches"
                raise SettingError(f'feed "{feed.name}".lp_names', f"{problem}; enable them first")
        self._open_stores(config)

    async def reload(self, old: Config) -> None:
        wanted = {settings.name: settings for settings in self.node.config.feeds}
        # First, so that a pair is known by the time that an LP is asked for it.
        books = {each.name: feed_books(each) async for each in paced(wanted.values())}
        self.node.hub.offers.replace("feeds", books)
        leaving: dict[str, Set[str]] = {}
        same_guards = old.guards == self.node.config.guards
        async for name, connector in paced(list(self._connectors.items())):
            feed = connector.feed
            if same_guards and wanted.get(name) == feed.settings:
                continue
            new = wanted.get(name)
            if new and _same_session(feed.settings, new) and feed.can_remap(new.requests):
                # In one turn, so that nothing is published between the old names and the new.
                feed.reconfigure(new, self.node.hub.now())
                self._move_switches(new, feed.streams.originators)
                connector.tick()
            else:
                leaving[name] = feed.streams.originators
        await self._remove_all(list(leaving), "reconfigured")
        await self._add_missing(leaving)
        await self._save_switches()

    async def stop(self) -> None:
        await self._remove_all(list(self._connectors), "shutting down")
        for store in self._stores.values():
            await asyncio.to_thread(store.close)

    def _on_pause(self, now: Instant) -> None:
        for connector in self._connectors.values():
            connector.feed.on_pause(now)

    def _open_stores(self, config: Config) -> None:
        for feed in config.feeds:
            if (path := config.sequence_path(feed)) and feed.name not in self._stores:
                self._stores[feed.name] = SequenceStore(path)

    def _move_switches(self, settings: FeedSettings, heard: Set[str]) -> None:
        # An LP that is asked for by name is there, whether or not it has quoted yet.
        originators = {*heard, *settings.requests.subscribe_lps} if heard else heard
        names, shared = settings.dialect.lp_names, self.node.config.cluster is not None
        self.node.kill_switch.follow(settings.name, names, originators, shared=shared)

    async def _save_switches(self) -> None:
        try:
            if self.node.kill_switch.names_unsaved:
                await self.node.kill_switch.save()
        except OSError as error:
            log.error("the kill switches follow lp_names, but cannot be saved: %s", error)

    async def _add_missing(self, originators: Mapping[str, Set[str]]) -> None:
        """`originators` has what each feed's venue sent in the session that a reload ended."""
        node = self.node
        async for settings in paced(node.config.feeds):
            if settings.name not in self._connectors:
                self._move_switches(settings, originators.get(settings.name, set()))
                feed = node.feeds[settings.name] = Feed(settings, node.market)
                for listener in node.feed_listeners:
                    listener(feed, True)
                store = None if settings.link.reset_on_logon else self._stores.get(feed.name)
                self._connectors[feed.name] = Connector(feed, self._scheduler, store)
                self._connectors[feed.name].start()

    async def _remove_all(self, names: list[str], reason: str) -> None:
        """Their Logouts go out a turn apart, and the answers are waited for together."""
        removals = []
        for name in names:
            removals.append(asyncio.create_task(self._remove(name, reason)))
            await asyncio.sleep(0)
        await asyncio.gather(*removals)

    async def _remove(self, name: str, reason: str) -> None:
        await self._connectors[name].stop(reason)
        del self._connectors[name]
        feed = self.node.feeds.pop(name)
        for listener in self.node.feed_listeners:
            listener(feed, False)


def _same_session(old: FeedSettings, new: FeedSettings) -> bool:
    wants = {key: getattr(new.requests, key) for key in _WANTS}
    return new == replace(
        old,
        requests=replace(old.requests, **wants),
        dialect=replace(old.dialect, lp_names=new.dialect.lp_names),
        guards=new.guards,
        # A preset's rules can follow the books and sizes, and no session reads them.
        requires=new.requires,
        pair_requires=new.pair_requires,
    )
