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
            feeds = paced(self.node.config.feeds)
            self.supervisor.member.describe({key async for f in feeds for key in feed_books(f)})

    async def stop(self) -> None:
        if self.supervisor:
            await self.supervisor.stop()
