"""Joins the cluster, if the config names one."""

from __future__ import annotations

from typing import TYPE_CHECKING

from aggregator.config.config import Config, feed_books
from aggregator.core.node import Node, Service
from aggregator.core.pacing import paced

if TYPE_CHECKING:
    from aggregator.cluster.supervisor import Supervisor


class Cluster(Service):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.supervisor: Supervisor | None = None
        if node.config.cluster:
            # Only here, to spare a lone node the load. And now, before any feed has a stream.
            from aggregator.cluster import supervisor

            self.supervisor = supervisor.Supervisor(node, node.config.cluster)

    async def start(self) -> None:
        if self.supervisor:
            self.supervisor.start()

    async def reload(self, old: Config) -> None:
        if self.supervisor:
            books = {feed.name: feed_books(feed) async for feed in paced(self.node.config.feeds)}
            self.supervisor.member.describe(set().union(*books.values()), books)

    async def stop(self) -> None:
        if self.supervisor:
            await self.supervisor.stop()
