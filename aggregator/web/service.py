"""Listens on `server.http`."""

from aiohttp import web
from aiohttp.typedefs import Handler

from aggregator.listeners import Listener
from aggregator.node import Service
from aggregator.web import operations
from aggregator.web.keys import ENTITLEMENT, NODE


@web.middleware
async def authenticate(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.path.startswith("/api/"):
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        entitlement = request.app[NODE].access.by_token(token.encode(errors="surrogateescape"))
        if entitlement is None:
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": "Bearer"})
        request[ENTITLEMENT] = entitlement
    return await handler(request)


class HttpEndpoint(Service):
    async def start(self) -> None:
        server = self.node.config.server
        app = web.Application(middlewares=[authenticate], client_max_size=server.max_request_bytes)
        app[NODE] = self.node
        app.add_routes(operations.routes)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await self._runner.setup()
        assert self._runner.server
        self._listener = await Listener.open("http", server, self._runner.server)
        self.node.addresses["http"] = self._listener.address

    async def stop(self) -> None:
        self._listener.close()
        await self._runner.cleanup()
