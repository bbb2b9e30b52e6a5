"""Runs the configured feeds, and changes only those that a reload changes."""

import asyncio

import msgspec

from aggregator.config.config import Config, feed_books
from aggregator.core.node import Node, Service
from aggregator.core.pacing import paced
from book.records import Instant
from feeds.feed import Feed
from feeds.settings.feed import FeedSettings
from feeds.transport.connector import Connector
from feeds.transport.read_scheduler import ReadScheduler
from feeds.transport.sequence_store import SequenceStore

# What can change without a new logon.
_WANTS = ("symbols", "tenors", "books", "subscribe_lps", "sizes", "pair")


class FeedSet(Service):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._connectors: dict[str, Connector] = {}
        self._scheduler = ReadScheduler(node.hub)
        self._stores: dict[str, SequenceStore] = {}
        # Before any endpoint listens, or a client that is quick would be refused its pairs.
        node.hub.offers.replace("feeds", {f.name: feed_books(f) for f in node.config.feeds})

    async def start(self) -> None:
        self._open_stores(self.node.config)
        self.node.hub.pauses.listen(self._on_pause)
        await self._add_missing()

    def prepare(self, config: Config) -> None:
        """Do the part of a reload that can fail, while the old config can still stay."""
        self._open_stores(config)

    async def reload(self, old: Config) -> None:
        wanted = {settings.name: settings for settings in self.node.config.feeds}
        # First, so that a pair is known by the time that an LP is asked for it.
        books = {each.name: feed_books(each) async for each in paced(wanted.values())}
        self.node.hub.offers.replace("feeds", books)
        leaving = []
        same_guards = old.guards == self.node.config.guards
        async for name, connector in paced(list(self._connectors.items())):
            feed = connector.feed
            if same_guards and wanted.get(name) == feed.settings:
                continue
            if name in wanted and _same_session(feed.settings, wanted[name]):
                feed.reconfigure(wanted[name], self.node.hub.now())
                connector.tick()
            else:
                leaving.append(name)
        await self._remove_all(leaving, "reconfigured")
        await self._add_missing()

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

    async def _add_missing(self) -> None:
        node = self.node
        async for settings in paced(node.config.feeds):
            if settings.name not in self._connectors:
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
    requests = msgspec.structs.replace(old.requests, **wants)
    # A preset's rules can follow the books and sizes, and only `fxagg check` reads them.
    rules = {"requires": new.requires, "pair_requires": new.pair_requires}
    return msgspec.structs.replace(old, requests=requests, guards=new.guards, **rules) == new
