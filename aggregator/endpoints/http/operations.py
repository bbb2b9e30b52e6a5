"""The routes for those who run the daemon."""

import asyncio
import contextlib
from typing import Literal, TypeVar

import msgspec
from aiohttp import web

from aggregator.core.pacing import paced
from aggregator.endpoints.console.files import console_file
from aggregator.endpoints.http.keys import ENTITLEMENT, NODE
from aggregator.monitoring.feed_orders import Pair, WholeFeed, reconnect, resubscribe
from aggregator.monitoring.metrics.families import CONTENT_TYPE
from aggregator.monitoring.metrics.scrape import Scrape
from aggregator.monitoring.metrics.service import Monitoring
from aggregator.monitoring.status import StatusReport, unready_reason
from aggregator.monitoring.switching import Scope, SwitchError, switch
from book.instrument import symbol_name

T = TypeVar("T", bound=msgspec.Struct)

routes = web.RouteTableDef()


class StatusQuery(msgspec.Struct):
    symbol: str | None = None
    streams: Literal["all", "troubled"] = "all"


@routes.get("/")
@routes.get("/console/{file}")
async def console(request: web.Request) -> web.Response:
    return console_file(request.match_info.get("file", "index.html"))


@routes.get("/healthz")
async def healthz(request: web.Request) -> web.Response:
    return web.Response(text="ok\n")


@routes.get("/readyz")
async def readyz(request: web.Request) -> web.Response:
    reason = unready_reason(request.app[NODE])
    return web.Response(text=f"{reason or 'ok'}\n", status=503 if reason else 200)


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.StreamResponse:
    monitoring = Monitoring.of(request.app[NODE])
    async with monitoring.reporting:
        chunks = await Scrape(monitoring.node, monitoring.scorecards).render()
    return await _send(request, chunks, CONTENT_TYPE)


@routes.get("/api/status")
async def status(request: web.Request) -> web.StreamResponse:
    try:
        query = msgspec.convert(dict(request.query), StatusQuery)
    except msgspec.ValidationError:
        return _error(400, "bad_request", 'streams must be "all" or "troubled"')
    node, caller = request.app[NODE], request[ENTITLEMENT]
    symbol = symbol_name(query.symbol) if query.symbol else None
    if symbol and symbol not in (key.symbol for key in node.hub.sourcing.real_books(caller)):
        return _error(404, "unknown_symbol", f'no feed has "{symbol}"')
    monitoring = Monitoring.of(node)
    troubled = query.streams == "troubled"
    report = StatusReport(
        node,
        monitoring.scorecards,
        monitoring.outages,
        caller,
        symbol=symbol,
        troubled=troubled,
        troubles=monitoring.troubles,
    )
    async with monitoring.reporting:
        chunks = await report.render()
    return await _send(request, chunks, "application/json")


@routes.post("/api/lps/{name:.+}/{verb:disable|enable}")
async def kill_switch(request: web.Request) -> web.Response:
    node = request.app[NODE]
    try:
        answer = await switch(
            node,
            request[ENTITLEMENT],
            request.match_info["name"],
            await _scope(request, Scope),
            disabled=request.match_info["verb"] == "disable",
            seen=Monitoring.of(node).scorecards.cards,
        )
    except SwitchError as error:
        return _error(error.status, error.code, str(error))
    return _json(msgspec.json.encode(answer))


@routes.post("/api/feeds/{name:.+}/{verb:resubscribe|reconnect}")
async def feed_order(request: web.Request) -> web.Response:
    node, caller, name = request.app[NODE], request[ENTITLEMENT], request.match_info["name"]
    try:
        if request.match_info["verb"] == "resubscribe":
            answer = resubscribe(node, caller, name, await _scope(request, Pair))
        else:
            await _scope(request, WholeFeed)
            answer = reconnect(node, caller, name)
    except SwitchError as error:
        return _error(error.status, error.code, str(error))
    return _json(msgspec.json.encode(answer))


async def _scope(request: web.Request, kind: type[T]) -> T:
    """Read the query and the JSON body strictly: a key that went unread would widen the order."""
    wait_ms = request.app[NODE].config.server.hello_timeout_ms
    try:
        data = await asyncio.wait_for(request.read(), wait_ms / 1000)
        body = msgspec.json.decode(data.strip() or b"{}", type=dict[str, object])
        given = [*request.query.items(), *body.items()]
        if len(dict(given)) < len(given):
            raise ValueError("a key is given twice")
        return msgspec.convert(dict(given), kind, strict=False)
    except TimeoutError:
        problem = f"the body did not all come within server.hello_timeout_ms ({wait_ms})"
        raise SwitchError(408, "timeout", problem) from None
    except web.HTTPRequestEntityTooLarge:
        problem = f"the body is over server.max_request_bytes ({request.client_max_size})"
        raise SwitchError(413, "limit", problem) from None
    except (ValueError, RecursionError) as error:
        keys = " and ".join(kind.__struct_fields__)
        takes = f"{keys}, in the query or as a JSON object" if keys else "no keys"
        problem = f"{error}; this takes {takes}"
        raise SwitchError(400, "bad_request", problem) from None


async def _send(request: web.Request, chunks: list[bytearray], kind: str) -> web.StreamResponse:
    response = web.StreamResponse(headers={"Content-Type": kind, "Cache-Control": "no-store"})
    response.content_length = sum(map(len, chunks))
    with contextlib.suppress(ConnectionError):
        await response.prepare(request)
        async for chunk in paced(() if request.method == "HEAD" else chunks):
            await response.write(chunk)
    return response


def _error(status: int, code: str, message: str) -> web.Response:
    message = message.encode(errors="replace").decode()
    body = msgspec.json.encode({"type": "error", "code": code, "message": message})
    response = _json(body, status)
    if code == "timeout":
        response.force_close()
    return response


def _json(body: bytes, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store"}
    return web.Response(body=body, status=status, content_type="application/json", headers=headers)
