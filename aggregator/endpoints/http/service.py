"""Listens on `server.http`."""

import logging

from aiohttp import web
from aiohttp.http import HttpProcessingError

from aggregator.config.config import Config
from aggregator.core.node import Service
from aggregator.endpoints.http import books, operations, websocket
from aggregator.endpoints.http.access import check_request
from aggregator.endpoints.http.connection import HttpConnection
from aggregator.endpoints.http.keys import NODE, SESSIONS
from aggregator.endpoints.listeners import Listener
from aggregator.endpoints.subscribe.sessions import SubscriberSessions


def _is_our_mistake(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with its bytes, and those can hold a token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log = logging.getLogger("fxagg.http")
log.addFilter(_is_our_mistake)


class HttpEndpoint(Service):
    async def start(self) -> None:
        node, server = self.node, self.node.config.server
        self._sessions = SubscriberSessions()
        app = web.Application(middlewares=[check_request], client_max_size=server.max_request_bytes)
        app[NODE], app[SESSIONS] = node, self._sessions
        for module in (operations, books, websocket):
            app.add_routes(module.routes)
        self._runner = web.AppRunner(
            app,
            access_log=None,
            logger=log,
            shutdown_timeout=1,
            keepalive_timeout=server.hello_timeout_ms / 1000,
            auto_decompress=False,
        )
        await self._runner.setup()
        handlers = self._runner.server
        assert handlers
        connections: set[HttpConnection] = set()
        self._listener = await Listener.open(
            "http", server, lambda: HttpConnection(node, handlers, connections), node
        )
        node.addresses["http"] = self._listener.address

    async def reload(self, old: Config) -> None:
        self._sessions.reauthorize()

    async def stop(self) -> None:
        self._listener.close()
        await self._sessions.stop()
        await self._runner.cleanup()
