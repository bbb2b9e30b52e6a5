"""Brings channels up to date with what no tick tells them of."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator

from aggregator.config.config import Config
from aggregator.core.node import Node, Service
from aggregator.core.pacing import paced

LOOK_EVERY_S = 0.5
# This keeps the explaining of empty books to a small share of the core.
MAX_EXPLAINED_A_SECOND = 1000

log = logging.getLogger("fxagg.channels")


class ChannelUpkeep(Service):
    """A new pool, cross or offer changes a channel's plan. Time changes why it is empty."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._changed = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        self.node.hub.sourcing.listeners.append(self._changed.set)
        self._tasks = [
            asyncio.create_task(self._keep_planned(), name="channels' plans"),
            asyncio.create_task(self._keep_explained(), name="channels' reasons"),
        ]

    async def reload(self, old: Config) -> None:
        await self.replan()

    async def stop(self) -> None:
        self.node.hub.sourcing.listeners.remove(self._changed.set)
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)

    async def replan(self) -> None:
        async for channel in paced(list(self.node.hub.channels.values())):
            with _logged():
                self.node.hub.replan(channel)
        self.node.hub.note_upkeep("plans")

    async def _keep_planned(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            await self.replan()

    async def _keep_explained(self) -> None:
        while True:
            empty = 0
            async for channel in paced(list(self.node.hub.channels.values())):
                if channel.reason:
                    empty += 1
                    with _logged():
                        self.node.hub.explain_again(channel)
            self.node.hub.note_upkeep("reasons")
            await asyncio.sleep(max(LOOK_EVERY_S, empty / MAX_EXPLAINED_A_SECOND))


@contextlib.contextmanager
def _logged() -> Iterator[None]:
    try:
        yield
    except Exception:
        log.exception("internal error")
