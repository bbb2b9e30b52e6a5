"""Listens on `server.fix`."""

import asyncio
import contextlib

from aggregator.config.config import Config
from aggregator.core.node import Node, Service
from aggregator.endpoints.fix.connection import FixConnection, FixSessions
from aggregator.endpoints.listeners import Listener

LOGOUT_WAIT_S = 1


class FixEndpoint(Service):
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.sessions = FixSessions()
        self._listener: Listener | None = None

    async def start(self) -> None:
        server = self.node.config.server
        if server.fix:
            self._listener = await Listener.open("fix", server, self.new_connection, self.node)
            self.node.addresses["fix"] = self._listener.address

    def new_connection(self) -> FixConnection:
        return FixConnection(self.node, self.sessions)

    async def reload(self, old: Config) -> None:
        for connection in self._connections():
            connection.check_access()

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        connections = self._connections()
        for connection in connections:
            connection.log_out("shutting down")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LOGOUT_WAIT_S):
                for connection in connections:
                    await connection.ended.wait()
        for connection in self._connections():
            connection.abort("shutting down")

    def _connections(self) -> list[FixConnection]:
        return [each for each in self.node.connections if isinstance(each, FixConnection)]
