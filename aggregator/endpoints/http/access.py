"""What every HTTP request must get past: the Host and Origin checks, and the token."""

import contextlib

import msgspec
from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from aggregator.config.listeners import UNIX, is_local
from aggregator.core.node import Node
from aggregator.endpoints.http.connection import HttpConnection
from aggregator.endpoints.http.keys import ENTITLEMENT, NODE
from aggregator.endpoints.subscribe.requests import RequestRefused
from feeds.runtime.address import host_and_port

_STATUSES = {"unauthorized": 401, "forbidden": 403, "unknown_symbol": 404}
# About what aiohttp spends on a request, where that cannot be timed.
REQUEST_NS = 150_000


@web.middleware
async def check_request(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A handler can raise RequestRefused too, and it goes out as an `error` message."""
    node = request.app[NODE]
    try:
        try:
            _check_host(request, node)
            _check_origin(request, node)
            if request.path.startswith(("/api/", "/metrics")):
                _authorize(request, node)
        finally:
            await _wait_for_turn(request, node)
        return await handler(request)
    except RequestRefused as refusal:
        node.counts["http", refusal.code] += 1
        return web.Response(
            status=_STATUSES.get(refusal.code, 400),
            body=msgspec.json.encode(refusal.message()) + b"\n",
            content_type="application/json",
            headers={hdrs.WWW_AUTHENTICATE: "Bearer"} if refusal.code == "unauthorized" else None,
        )


def connection_of(request: web.Request) -> HttpConnection | None:
    connection = request.transport.get_protocol() if request.transport else None
    return connection if isinstance(connection, HttpConnection) else None


def bearer_token(request: web.Request) -> bytes:
    scheme, _, token = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    return token.strip().encode(errors="surrogateescape") if scheme.lower() == "bearer" else b""


async def _wait_for_turn(request: web.Request, node: Node) -> None:
    """An operator's order withdraws prices, so it waits for nothing."""
    if not (connection := connection_of(request)):
        return
    if ENTITLEMENT in request:
        connection.identify(request[ENTITLEMENT].name)
    if request.method != hdrs.METH_POST or ENTITLEMENT not in request:
        dispatcher, budget = node.hub.dispatcher, connection.budget
        # One of many that were sent together goes behind whoever is waiting.
        turn = dispatcher.next_turn(budget) if connection.has_unread else dispatcher.admit(budget)
        if turn:
            connection.hold_input(True)
            await turn
        dispatcher.start_clock()
        dispatcher.charge(budget, REQUEST_NS)
    connection.hold_input(False)


def _authorize(request: web.Request, node: Node) -> None:
    entitlement = node.access.by_token(bearer_token(request))
    if entitlement is None:
        raise RequestRefused(
            "unauthorized", "send a client's token, as Authorization: Bearer TOKEN"
        )
    if request.path.startswith("/metrics") and not entitlement.unrestricted:
        problem = "metrics name every LP and pair, so they need a client with no restrictions"
        raise RequestRefused("forbidden", problem)
    if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD) and not entitlement.operator:
        raise RequestRefused("forbidden", "this client may not operate; give it operator = true")
    request[ENTITLEMENT] = entitlement


def _check_host(request: web.Request, node: Node) -> None:
    """With no token to ask for, a page could point its own name at loopback and pass as ours."""
    server, host = node.config.server, request.headers.get(hdrs.HOST, "").lower()
    if not node.access.is_open or not host or server.http.startswith(UNIX):
        return
    name = host.removesuffix(":")
    with contextlib.suppress(ValueError):
        name = name.removesuffix(f":{host_and_port(name)[1]}")
    if not (_is_loopback(name) or name in map(str.lower, server.allowed_hosts)):
        raise RequestRefused("forbidden", f"the host {name} is not in server.allowed_hosts")


def _is_loopback(name: str) -> bool:
    return not f"{name}:".startswith(UNIX) and is_local(f"{name}:0")


def _check_origin(request: web.Request, node: Node) -> None:
    """Browsers send Origin with every WebSocket and POST. Other programs send none."""
    origin = request.headers.get(hdrs.ORIGIN)
    if origin is None:
        return
    host = request.headers.get(hdrs.HOST, "")
    # A proxy in front may add TLS, but a plain page is never ours when we serve TLS.
    ours = [f"https://{host}"] if request.secure else [f"https://{host}", f"http://{host}"]
    allowed = (each.lower().rstrip("/") for each in (*ours, *node.config.server.allowed_origins))
    if origin.lower() not in allowed:
        raise RequestRefused("forbidden", f"the origin {origin} is not in server.allowed_origins")
