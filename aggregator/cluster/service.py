"""Joins the cluster, if the config names one."""

from __future__ import annotations

from typing import TYPE_CHECKING

from aggregator.config.config import Config
from aggregator.core.node import Node, Service

if TYPE_CHECKING:
    from aggregator.cluster.supervisor import Supervisor


class Cluster(Service):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.supervisor: Supervisor | None = None
        if node.config.cluster:
            # Only here, as the NATS client is an extra. And now, before any feed has a stream.
            from aggregator.cluster import supervisor

            self.supervisor = supervisor.Supervisor(node, node.config.cluster)

    async def start(self) -> None:
        if self.supervisor:
            self.supervisor.start()

    async def reload(self, old: Config) -> None:
        if self.supervisor:
            self.supervisor.describe_feeds()

    async def stop(self) -> None:
        if self.supervisor:
            await self.supervisor.stop()
