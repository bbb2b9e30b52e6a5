"""Listens on `server.fix`."""

from aggregator.listeners import ListenError
from aggregator.node import Service


class FixEndpoint(Service):
    async def start(self) -> None:
        if self.node.config.server.fix:
            raise ListenError("server.fix: this version has no FIX endpoint; remove the key")
